"""Every number that shapes the default result, with its reason. docs/merge.md gives the design.

Those marked *fitted* were set together on simulated single groups, simulated mixtures and two
thirds of the labelled sets. The rest follow from their reasons.
"""

from typing import NamedTuple

# The walk under stop="auto".
SHORT_WALK = 3  # steps, for the merges that need clumps; later ones cost more and change little
MOST_GROWTH = 2.0  # of the mean degree, since a step's cost follows it
FEW_PAIRS = 2**26  # so many pairs are always affordable,
MOST_CROWDING = 64  # and so many for each neighbour asked for; past both, a step hardly moves

# search="approximate".
SKETCH_COLUMNS = 64  # leading principal components cluster as well as all the columns
CELL_ROWS = 512  # the smallest block that a matrix product handles at full speed
PROBES = 8  # cells searched for each row; enough for the labels to score as the exact search's
SHORTLIST = 2  # times the neighbours wanted, to be ranked by their true distances

# Ties between particles.
NEAREST = 16  # a particle and fifteen others: a connected graph in a body, and one SIMD row
SCALE_NEIGHBOUR = 12  # far enough to know the density within 30%, and short of the table's edge
CORE_NEIGHBOUR = 4  # the furthest that is still inside a cluster of five
WALKED_SHARE = 0.3  # of a tie's length that is taken after the step (fitted)
SHARPNESS = 2.0  # a tie fades to e^-2 at the local scale (fitted)
FAINT = 1e-4  # what a long tie keeps, so that even a stray has a strongest one
TIE = 0.2  # the strength of one close tie, out of the 1 that a particle shares among them

# Groups.
MOST_GROUPS = 2**12  # the serial work on so many takes milliseconds
CLOSE = 3.0  # spacings; chance leaves hardly any wider hole inside a body
REPEAT = 30.0  # rows this much closer than is typical are copies of one measurement
POINT = 300.0  # a piece this much smaller than the gaps around it is a point

# Gaps.
GAP_CHANCE = 7.5  # chance leaves a hole as wide as a gap in one of e^7.5 groups
MOST_DIMENSION = 8.0  # that a gap relies on; one group's estimate of a higher one is mostly noise
HIGHEST_DIMENSION = 30.0  # a dozen neighbours cannot tell higher ones apart


class Prices(NamedTuple):
    """The exponents in the cost of a join (fitted)."""

    smaller: float = 1.0  # strength for each unit of the smaller side, so small ones go first
    larger: float = 1.0  # less SURFACE over the dimension
    valley: float = 1.5  # a border that is sparser than both sides holds them apart
    empty: float = 2.0  # strays join across the narrowest space


PRICES = Prices()
SURFACE = 0.6  # in few dimensions only the surface of a body has ties to offer (fitted)
SMALL_CLUSTERS = 2.0  # `smaller` among whole clusters, so a count is not spent on specks (fitted)
CLEAR_GAP = 40.0  # GAP_CHANCE among them: only a gap that anyone would see outranks size

# Votes on the borders.
VOTED_LEVELS = 8  # cuts at 1, 2, 4, ... 128 splits; finer borders are all edge
SWEEPS = 5  # a border moves one group in each, and has settled by then

# Dips.
DIP_GROUPS = 8  # fewer give no centre
DIP_WIDTH = 0.6  # of the narrower side's spread, which smooths chance away and keeps a dip


class Worth(NamedTuple):
    """What each sign adds to the evidence for a split (fitted).

    The last three draw the line that chance reaches in single groups of each size and dimension.
    """

    neck: float = 1.2
    valley: float = 0.56
    dip: float = 0.42
    flatness: float = 3.2
    fewness: float = 3.0
    base: float = 0.84


WORTH = Worth()
LOSS = 0.15  # the most that a split without evidence costs, so it can lead to good ones (fitted)
FEE = 0.18  # the share of a piece that its splits must win, so a bump does not split it (fitted)
SUGGESTIONS = 4  # as many counts as a person will try

# Noise, in logs of the volume that a row has to itself.
OUTLYING = 3.5  # over its cluster's mean; about 1% of a Gaussian is that sparse
BACKGROUND = 0.6  # the half-width of an even background: twice the error of a row's density
CONTRAST = 2.0  # a cluster is seven times as dense as its background; lines cross at two to four
