"""Assigning rows that took no part in the fit, by their nearest particle.

A row goes as a query to the partition that would own it. Among boxes, that partition forwards it to
every other box that may hold a nearer particle. All answers go to the row's block, which keeps the
nearest.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._groups.membership import Membership
from .._model.placing import place_near
from .._nearest import closest_particles
from .._prepare.errors import counting_from
from .._prepare.frame import FARTHEST
from .blocks import Blocks
from .context import FitContext, download
from .groups import NOISE_CODE, Assignment, assignment_of
from .partitions import RowValues
from .plan import Boxes, Plan
from .records import argmin_by, joined, rows_of, scatter_rows
from .regions import Region
from .shuffle import MessageCounts, Messages, Shuffle, count_messages
from .tasks import Parts, each, field, keep


class _Query(NamedTuple):
    """Rows that look for their nearest particle."""

    points: HostArray  # (queries, columns), in the particles' frame
    row: HostArray  # (queries,): the number of each in its input


class _Answer(NamedTuple):
    """The nearest particle that one region has for each query. Each has shape (queries,)."""

    squared: HostArray  # the squared distance in float32, so that ties are as in `Neighbours`
    global_id: HostArray  # of the particle
    assignment: Assignment  # of the query, if no other region has a nearer particle


class _Answered(NamedTuple):
    """What a region makes of some queries. The first two fields are `Messages` to other boxes."""

    to: HostArray
    content: _Query
    answers: Messages  # to the blocks: `RowValues` of `_Answer`


@dataclass(frozen=True)
class SearchIndex:
    """The fitted particles, which stay on the workers as an index for nearest-neighbour queries."""

    plan: Parts  # a single `Plan`
    regions: Parts  # per partition: `Region`
    memberships: Parts  # per partition: the `Membership` of its region
    context: FitContext

    def assign(self, blocks: Blocks, of_row: Parts | None = None) -> Parts:
        """Return per block the `Assignment` of its rows.

        Given `RowMap.of_row`, only the rows of weight 0 are assigned, and the others get zeros.
        """
        chosen = of_row or [None] * len(blocks.rows)
        shared: dict[str, Any] = {"plan": self.plan, "context": self.context}
        queries, found = each(_queries, blocks.rows, chosen, blocks.firsts, **shared), []
        for forward in (True, False):
            queries, counts = keep(queries, count_messages(queries, len(self.regions)))
            owner, batches = self._deliver(queries, counts.value())
            if owner:
                queries = each(
                    _answer, batches, self.regions.pick(owner), self.memberships.pick(owner), owner,
                    forward=forward, starts=blocks.starts, **shared,
                )  # fmt: skip
                (queries,) = keep(queries)
                found.append(Shuffle(len(blocks.rows)).deliver(field("answers", queries)))
        return each(_nearest, blocks.firsts, blocks.heights, *found)

    def _deliver(self, queries: Parts, counts: MessageCounts) -> tuple[list[int], Parts]:
        """Shuffle the queries into batches, and return each batch's partition and its `_Query`.

        A partition that gets q queries has ``ceil(q / sizes.partition)`` batches.
        """
        batches = -(-counts.rows // self.context.sizes.partition)
        owner = np.repeat(np.arange(len(batches)), batches).tolist()
        queries = each(_to_batches, queries, batches=batches)
        return owner, Shuffle(max(len(owner), 1)).deliver(queries)


def _queries(
    rows: HostArray, of_row: HostArray | None, first: int, plan: Plan, context: FitContext
) -> Messages:
    """Address a block's rows, or those whose `of_row` is -1, to the partitions that they lie in."""
    far = FARTHEST[context.dtype]  # beyond it squares overflow, and all particles are equally far
    with context.device() as device, counting_from(first):
        query = _Query(context.frame.enter(rows, context.dtype, 1), first + np.arange(len(rows)))
        np.clip(query.points, -far, far, out=query.points)
        query = query if of_row is None else rows_of(query, np.flatnonzero(of_row < 0))
        return Messages(plan.route(query.points, device).owner, query)


def _to_batches(queries: Messages, batches: HostArray) -> Messages:
    """Address each query to one of its partition's `batches`, evenly by Fibonacci hashing."""
    first, hashes = np.cumsum(batches) - batches, queries.content.row * 0.6180339887498949 % 1
    batch = first[queries.to] + (hashes * batches[queries.to]).astype(np.int64)
    return Messages(batch, queries.content)


def _answer(
    query: _Query,
    region: Region,
    membership: Membership,
    owner: int,
    forward: bool,
    starts: HostArray,
    plan: Plan,
    context: FitContext,
) -> _Answered:
    """Answer a batch of queries from the region of partition `owner`.

    With `forward`, a query also goes on to each box that is nearer than the particle found here.
    """
    noise = bool(context.settings.noise)
    particle, distance = np.empty(0, np.int32), np.empty(0)
    if len(query.row):
        with context.device() as device:
            finder, points = region.finder(device, context), device.put(query.points)
            found = download(closest_particles(finder, points, device.engine.prepare))
        particle, distance = found.other[:, 0], found.distance[:, 0].astype(np.float64)
    _, outlying, probability = place_near(particle, distance, membership, noise)
    assert probability is not None
    code = assignment_of(membership, noise).code[particle]
    code = code if outlying is None else np.where(outlying, NOISE_CODE, code)
    squared = (distance.clip(None, 1.7e19) ** 2).astype(np.float32)
    answer = _Answer(squared, region.global_id[particle], Assignment(code, probability))
    index = to = np.empty(0, np.int32)
    if forward and isinstance(plan, Boxes):
        index, to = plan.boxes_within(query.points, owner, distance)
    return _Answered(to, rows_of(query, index), RowValues(query.row, answer).to_blocks(starts))


def _nearest(first: int, height: int, *answers: RowValues) -> Assignment:
    """Keep the nearest answer for each of a block's `height` rows, numbered from `first`."""
    row, answer = joined(*answers)
    best = argmin_by(row, answer.squared, answer.global_id)
    return scatter_rows(rows_of(answer.assignment, best), row[best] - first, height)
