"""Placing other rows: each asks its home partition, and then any box that may hold a nearer one."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays.typing import HostArray
from .._groups.membership import Membership
from .._model.predict import place_near
from .._nearest import closest_particles
from .._prepare.errors import counting_from
from .._prepare.frame import FARTHEST
from .blocks import Blocks
from .common import Common, download
from .exchange import Mail, Post, Traffic, traffic
from .groups import OUTSIDE, Marks, marks_of
from .partitions import to_blocks
from .plan import Boxes, Plan
from .records import joined, rows_of, spread
from .regions import Region
from .tasks import Parts, each, keep


class _Query(NamedTuple):
    points: HostArray
    row: HostArray


class _Answer(NamedTuple):
    squared: HostArray  # the distance, rounded as `Neighbours` says
    particle: HostArray  # by its first row
    marks: Marks


class _Answered(NamedTuple):
    """`Mail` for the other boxes, and the answers of this one."""

    to: HostArray
    content: _Query
    answers: Mail


@dataclass(frozen=True)
class Atlas:
    """What the workers keep of a fit, in order to place rows."""

    plan: Parts
    regions: Parts
    memberships: Parts
    common: Common

    def place(self, blocks: Blocks, of_row: Parts | None = None) -> Parts:
        """Return the `Marks` of each block's rows, or only of those whose `of_row` is -1."""
        chosen = of_row or [None] * len(blocks.rows)
        shared: dict[str, Any] = {"plan": self.plan, "common": self.common}
        mail, found = each(_queries, blocks.rows, chosen, blocks.firsts, **shared), []
        for at_home in (True, False):
            mail, counted = keep(mail, traffic(mail, len(self.regions)))
            home, inbox = self._deliver(mail, counted.value())
            if home:
                mail = each(
                    _answer, inbox, self.regions.pick(home), self.memberships.pick(home), home,
                    onward=at_home, starts=blocks.starts, **shared,
                )  # fmt: skip
                (mail,) = keep(mail)
                found.append(Post(len(blocks.rows)).deliver(each(_answers, mail)))
        return each(_nearest, blocks.firsts, blocks.heights, *found)

    def _deliver(self, mail: Parts, counted: Traffic) -> tuple[list[int], Parts]:
        """Return batches of queries and the partition of each. A popular one gets several."""
        batches = -(-counted.rows // self.common.sizes.partition)
        home = np.repeat(np.arange(len(batches)), batches).tolist()
        return home, Post(max(len(home), 1)).deliver(each(_in_batches, mail, batches=batches))


def _queries(
    rows: HostArray, of_row: HostArray | None, first: int, plan: Plan, common: Common
) -> Mail:
    far = FARTHEST[common.dtype]  # near and far are alike out there
    with common.tools() as tools, counting_from(first):
        query = _Query(common.frame.enter(rows, common.dtype, 1), first + np.arange(len(rows)))
        np.clip(query.points, -far, far, out=query.points)
        query = query if of_row is None else rows_of(query, np.flatnonzero(of_row < 0))
        return Mail(plan.route(query.points, tools).home, query)


def _in_batches(mail: Mail, batches: HostArray) -> Mail:
    first, turn = np.cumsum(batches) - batches, mail.content.row * 0.6180339887498949 % 1
    return Mail(first[mail.to] + (turn * batches[mail.to]).astype(np.int64), mail.content)


def _answer(
    query: _Query,
    region: Region,
    membership: Membership,
    home: int,
    onward: bool,
    starts: HostArray,
    plan: Plan,
    common: Common,
) -> _Answered:
    noise = bool(common.settings.noise)
    particle, distance = np.empty(0, np.int32), np.empty(0)
    if len(query.row):
        with common.tools() as tools:
            finder, points = region.finder(tools, common), tools.put(query.points)
            found = download(closest_particles(finder, points, tools.engine.prepare))
        particle, distance = found.other[:, 0], found.distance[:, 0].astype(np.float64)
    _, outlying, probability = place_near(particle, distance, membership, noise)
    assert probability is not None
    kind = marks_of(membership, noise).kind[particle]
    marks = Marks(kind if outlying is None else np.where(outlying, OUTSIDE, kind), probability)
    squared = (distance.clip(None, 1.7e19) ** 2).astype(np.float32)
    answers = to_blocks(query.row, _Answer(squared, region.row[particle], marks), starts)
    index = to = np.empty(0, np.int32)
    if onward and isinstance(plan, Boxes):
        index, to = plan.near(query.points, home, distance)
    return _Answered(to, rows_of(query, index), answers)


def _answers(answered: _Answered) -> Mail:
    return answered.answers


def _nearest(first: int, height: int, *answers: tuple[HostArray, _Answer]) -> Marks:
    row, answer = joined(*answers)
    order = np.lexsort((answer.particle, answer.squared, row))
    best = order[np.diff(row[order], prepend=-1) != 0]
    return spread(rows_of(answer.marks, best), row[best] - first, height)
