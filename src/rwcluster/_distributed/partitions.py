"""Stage 1: the rows are shuffled into partitions, where equal ones become one particle."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from .._arrays.basics import invert, take
from .._arrays.typing import HostArray
from .._prepare.checks import least_weight, raised_to
from .._prepare.errors import counting_from
from .._prepare.frame import FARTHEST
from .._settings import Settings
from .blocks import Blocks
from .common import Common, Tools, download
from .exchange import Mail, Post
from .plan import LEAST_SAMPLE, SAMPLE_ROWS, Plan, make_plan
from .records import added, rows_of, spread
from .sizes import Sizes
from .survey import Survey, add_surveys, survey_block
from .tasks import Parts, each, field, fold, inline, keep


class Rows(NamedTuple):
    """Distinct points, of a block or of a partition."""

    points: HostArray
    weight: HostArray
    # The first of the caller's rows at each, as int64. Once all particles are known, it counts only
    # such rows, and so is the `rank` of a local fit.
    row: HostArray


class Copies(NamedTuple):
    """Which of a partition's particles are in which halo."""

    to: HostArray
    particle: HostArray


class Arrivals(NamedTuple):
    """The distinct rows of all blocks that came to one partition."""

    row: HostArray
    particle: HostArray

    def first_rows(self) -> HostArray:
        return self.row[np.unique(self.particle, return_index=True)[1]]


class _Settled(NamedTuple):
    own: Rows
    arrivals: Arrivals
    copies: Copies  # that the plan asks for
    totals: tuple[int, float, int]  # particles, their weight, and those whose weight is not 1


class _Sent(NamedTuple):
    """`Mail`, and what its block needs in order to read the replies."""

    to: HostArray
    content: tuple[Rows, HostArray]  # with `Route.copies`
    of_row: HostArray  # each row's place in the mail, or -1 for a row of weight 0


@dataclass(frozen=True)
class Ledger:
    """Where each of the caller's rows went."""

    blocks: Blocks
    of_row: Parts  # for each block, `_Sent.of_row`
    arrivals: Parts  # for each partition
    has_absent: bool

    def to_rows(self, values: Parts) -> Parts:
        """Give each block its rows' values, from a record for each partition's particles.

        A row of weight 0 gets zeros.
        """
        replies = each(_reply, self.arrivals, values, starts=self.blocks.starts)
        return each(_for_rows, Post(len(self.of_row)).deliver(replies), self.of_row)


class Partitions(NamedTuple):
    own: Parts  # `Rows`
    copies: Parts  # that the plan asks for
    plan: Parts
    ledger: Ledger
    common: Common


def prepare(
    blocks: Blocks, sample_weight: Any, settings: Settings, sizes: Sizes, verbose: bool
) -> Partitions:
    weights, rows = blocks.weights(sample_weight), blocks.shape[0]
    share = max(SAMPLE_ROWS / sizes.partition, LEAST_SAMPLE / rows)
    surveys = each(
        survey_block, blocks.rows, weights, blocks.firsts, share=share, metric=settings.metric
    )
    surveys, total = keep(surveys, fold(add_surveys, surveys), remark="checking rows" * verbose)
    whole: Survey = total.value()
    least = least_weight(whole.weight, rows)
    common = Common(settings, sizes, *whole.frame(settings.metric), verbose)
    (plan,) = keep(make_plan(surveys, whole, common))
    count = each(_count_partitions, plan).value()

    sent = each(_send, blocks.rows, weights, blocks.firsts, least=least, plan=plan, common=common)
    settled = each(_settle, Post(count).deliver(sent), common=common)
    # Narrow rows are stored apart from the rest. For wide ones a second copy would cost more.
    stored, arrivals, copies, of_row, totals = keep(
        field("own", settled) if common.narrow else settled,
        field("arrivals", settled),
        field("copies", settled),
        field("of_row", sent),
        fold(added, field("totals", settled)),
        remark=common.remark(f"shuffling rows into {count:,} partitions"),
    )
    particles, weight, uneven = totals.value()
    # Normalised weights would leave no whole particle.
    unit = min(1.0, weight / particles)
    common = replace(
        common, particles=particles, weight=weight / unit, weight_unit=unit, weighted=uneven > 0
    )
    own = stored if common.narrow else inline(attrgetter("own"), stored)
    if particles < rows:
        own = inline(_with_ranks, own, _ranks_of(arrivals, blocks))
    return Partitions(
        own, copies, plan, Ledger(blocks, of_row, arrivals, whole.kept < rows), common
    )


def _ranks_of(arrivals: Parts, blocks: Blocks) -> Parts:
    """Number the particles in the order of their rows. Each block numbers those that it holds."""
    claims = each(_claims, arrivals, range(len(arrivals)), starts=blocks.starts)
    (claims,) = keep(Post(len(blocks.rows)).deliver(claims))
    firsts = np.cumsum([0, *each(_count_claims, claims).fetch()[:-1]]).tolist()
    ranks = Post(len(arrivals)).deliver(each(_ranks, claims, firsts))
    return keep(each(_in_their_order, arrivals, ranks))[0]


def _claims(arrivals: Arrivals, number: int, starts: HostArray) -> Mail:
    row = arrivals.first_rows()
    return to_blocks(row, np.full(len(row), number, np.int32), starts)


def _count_claims(claims: tuple[HostArray, HostArray]) -> int:
    return len(claims[0])


def _ranks(claims: tuple[HostArray, HostArray], first: int) -> Mail:
    row, partition = claims
    return Mail(partition[np.argsort(row)], first + np.arange(len(row)))


def _in_their_order(arrivals: Arrivals, ranks: HostArray) -> HostArray:
    return np.sort(ranks)[invert(np.argsort(arrivals.first_rows()))]


def _with_ranks(own: Rows, ranks: HostArray) -> Rows:
    return own._replace(row=ranks)


def _count_partitions(plan: Plan) -> int:
    return plan.partitions


def _distinct(rows: Rows, tools: Tools) -> tuple[Rows, HostArray, HostArray]:
    """Return the first of each kind of equal rows with the weight of all, where it is, and each
    row's kind."""
    if not len(rows.row):
        return rows, np.empty(0, np.int32), np.empty(0, np.int32)
    points = tools.put(rows.points)
    first, kind = download(tools.engine.prepare.distinct_rows(points, tools.resources.threads))
    if len(first) < len(kind):
        rows = rows_of(rows, first)._replace(weight=np.bincount(kind, rows.weight))
    return rows, first, kind


def _send(
    rows: HostArray, weight: HostArray | None, first: int, least: float, plan: Plan, common: Common
) -> _Sent:
    with common.tools() as tools, counting_from(first):
        points = common.frame.enter(rows, common.dtype, tools.resources.threads)
        if max(points.max(), -points.min()) >= FARTHEST[common.dtype]:
            common.frame.hold(rows, 1)  # which names the row
        weight = np.ones(len(rows)) if weight is None else raised_to(weight, least)
        found = Rows(points, weight, first + np.arange(len(rows)))
        (kept,), of_row = np.nonzero(weight), np.full(len(rows), -1, np.int32)
        found, _, of_row[kept] = _distinct(found if weight.all() else rows_of(found, kept), tools)
        home, copies = plan.route(found.points, tools)
    return _Sent(home, (found, copies), of_row)


def _settle(arrived: tuple[Rows, HostArray], common: Common) -> _Settled:
    rows, copies = rows_of(arrived, np.argsort(arrived[0].row, kind="stable"))
    with common.tools() as tools:
        own, first, kind = _distinct(rows, tools)
        order = in_spatial_order(own.points, tools)
    copies = copies[first[order]]
    particle, column = np.nonzero(copies >= 0)
    return _Settled(
        rows_of(own, order),
        Arrivals(rows.row, take(invert(order), kind)),
        Copies(copies[particle, column], particle),
        (len(order), float(own.weight.sum()), int(np.count_nonzero(own.weight != 1))),
    )


def in_spatial_order(points: HostArray, tools: Tools) -> HostArray:
    if not len(points):
        return np.empty(0, np.int32)
    return download(tools.engine.prepare.spatial_order(tools.put(points), tools.resources.threads))


def to_blocks(row: HostArray, values: Any, starts: HostArray) -> Mail:
    """Address the values of some rows to the blocks that hold those."""
    return Mail((np.searchsorted(starts, row, side="right") - 1).astype(np.int32), (row, values))


def _reply(arrivals: Arrivals, values: Any, starts: HostArray) -> Mail:
    return to_blocks(arrivals.row, rows_of(values, arrivals.particle), starts)


def _for_rows(replies: tuple[HostArray, Any], of_row: HostArray) -> Any:
    row, values = replies
    (kept,) = np.nonzero(of_row >= 0)
    found = rows_of(values, np.argsort(row, kind="stable")[of_row[kept]])
    return found if len(kept) == len(of_row) else spread(found, kept, len(of_row))
