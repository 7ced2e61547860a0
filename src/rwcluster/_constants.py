"""The numbers that shape the default result, each with its reason. docs/merge.md gives the design.

The cut and the noise are chosen by the networks in `_groups/models`, which `training` fits.
"""

from typing import Any, NamedTuple

# The walk under stop="auto".
SHORT_WALK = 3  # steps, for the merges that need clumps; later ones cost more and change little
MOST_GROWTH = 2.0  # of the mean degree, since a step's cost follows it
FEW_PAIRS = 2**26  # so many pairs are always affordable,
MOST_CROWDING = 64  # and so many for each neighbour asked for; past both, a step hardly moves

# search="approximate".
SKETCH_COLUMNS = 64  # leading principal components cluster as well as all the columns
ROUNDED_COLUMNS = 192  # of them in 8 bits take less time than those in float32, and find more
ROUNDED_LEVELS = 63  # every processor's 8-bit product is exact within this
MOST_ROUNDING = 0.25  # of a row's distance to its neighbours; more would shuffle their order
CELL_ROWS = 512  # the smallest block that a matrix product handles at full speed
PROBES = 8  # cells searched for each row; enough for the labels to score as the exact search's
SHORTLIST = 2  # times the neighbours wanted, to be ranked by their true distances

# Edges between particles.
NEAREST = 16  # a particle and fifteen others: a connected graph in a body, and one SIMD row
SCALE_NEIGHBOUR = 12  # far enough to know the density within 30%, and short of the table's edge
CORE_NEIGHBOUR = 4  # the furthest that is still inside a cluster of five
WALKED_SHARE = 0.3  # of an edge's length that is taken after the step
SHARPNESS = 2.0  # an edge's weight fades to e^-2 at the local scale
FAINT = 1e-4  # what a long edge keeps, so that even an outlier has a heaviest one
CLOSE_EDGE = 0.2  # the weight of one short edge, out of the 1 that a particle shares among them
HUB_IN_DEGREE = 8  # rows whose nearest is one row; the plane allows 6, so more make it a hub
EVEN_STEP = 1.35  # distances within this factor count as equal steps along a curve
EVEN_RUN = 7  # rows, of which all but one step evenly; chance does so for one row in 20,000

# Groups.
MOST_GROUPS = 2**12  # the serial work on so many takes milliseconds
CLOSE = 3.0  # spacings; chance leaves hardly any wider hole inside a body
REPEAT = 30.0  # rows this much closer than is typical are copies of one measurement
MOST_PILES = 2**11  # a pile with one part in so many of all weight is a group of its own
LONE = 0.1  # of the data's spread; a pile whose neighbours are further may be a cluster
FAR = 300.0  # a row this much sparser than its neighbours says nothing of their density

# Dimensions and gaps.
GAP_CHANCE = 7.5  # chance leaves a hole as wide as a gap in one of e^7.5 groups
MOST_DIMENSION = 8.0  # that a density relies on; an estimate of a higher one is mostly noise
HIGHEST_DIMENSION = 30.0  # a dozen neighbours cannot tell higher ones apart


class JoinCost(NamedTuple):
    """The exponents in the cost of a join. They gave the best trees on simulated inputs."""

    min_weight: float  # lighter clusters join before all others
    larger: float  # 1, less SURFACE over the dimension
    smaller: float = 1.0  # cut weight for each unit of the smaller side, so small ones go first
    valley: float = 1.5  # a border that is sparser than both sides holds them apart
    contrast: float = 0.5  # so does a difference in density,
    gap: float = 5.0  # and any empty space
    gaps_last: bool = True


SURFACE = 0.6  # in few dimensions only the surface of a body has edges to offer
# Among whole clusters size counts for more, so that a count is spent on the large ones.
AMONG_CLUSTERS: dict[str, Any] = {
    "smaller": 2.0, "valley": 3.0, "contrast": 0.0, "gaps_last": False,
}  # fmt: skip
VOTED_LEVELS = 8  # borders are voted on at 1, 2, 4, ... 128 splits; finer ones are all edge
SWEEPS = 5  # a border moves one group in each, and has converged by then
SMOOTHING_STEPS = 0, 3, 18  # of a random walk; they show the density at three scales

# The cut.
ROUNDING = 1 - 1e-9  # weights that sum to `min_cluster_size` but for rounding reach it
TRAINED_ROWS = 10**6  # the most that the join model has seen; more rows make chance dips look real
DOUBTFUL = 0.55  # the highest p that is cut; any higher split more of the simulated single groups
CLEAR = 3.0  # log odds; a split at 20 to 1 is well supported
UNLIKELY = 0.01  # a split with less support is hardly better than any other
TINY_SHARE = 0.05  # of the largest well supported split; a lighter cluster is given up first
LEVELS = 5  # as many counts as a person will try
LEVEL_STEP = 1.25  # the least ratio of two counts that are clearly different
SURELY_CLUSTERED = 1.0  # log odds against noise; about three to one
KNOT_ROWS = 2000  # rows of noise that double the odds which a cluster among them needs
KEPT_SPLIT = 0.5  # a split with this much support stands when the noise has been taken out
BACKGROUND = 2.0  # log density ratio; a cluster so much sparser than one inside it is less firm
OUTLYING = 3.5  # log volume of a row over its cluster's mean; about 1% of a Gaussian is that sparse

# Consensus.
FOLDS = 32  # each walk leaves out one; on simulated inputs, steadier than 8, 20 or 64
SPARE_NEIGHBOURS = 2  # then 98% of the rows still have their fifteen
