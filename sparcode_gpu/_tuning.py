"""The constants that affect the default method's labels. `python -m bench.constants` halves and doubles each.

Stages read them when they run. The fixed forms of the formulas, and a few bounds that one stage alone has, stand in
their modules. So does what only sets the accuracy of a computation: a solver's tolerance and rounds, the rows that axes
are fitted on, the cells of the approximate neighbour search, and the paper's own penalties.
"""

import math
from typing import Any

# Reading the input
NETWORK_DENSITY = 0.1  # with fewer pairs linked than this, a matrix's zeros mean "no edge", not "a low similarity"
COSINE_COLUMNS = 20  # from here up, rows are compared by direction; in a few dimensions their length matters too
CORRELATED = 0.25  # a column's squared correlations with the others, beyond chance; principal components have none
FEW = 8  # nodes that may stand out by chance: so many of a row's entries are clipped, and so many equal rows are a pile

# Sizes at which a costly step is cut short
SMALL = 64  # nodes on which dense lassos take milliseconds, so that "auto" solves them exactly
SAMPLE = 4096  # nodes among which a node's neighbours are sought
LARGE = 600_000  # entries, at least NEIGHBOURS a node, at which two descents are left: chance then averages out

# The embedding
WIDTH = 64  # columns of the eigensolver; a matrix keeps the leading half, and a table from half to all
PRODUCTS = 4  # of the eigensolver, so that its random start is forgotten; half as many with a matrix above SAMPLE nodes
SMOOTHING = 0.8  # times log(n) steps of a walk on a sparse graph: fewer leave noise, and more blur the communities

# The sparse graph
NEIGHBOURS = 32  # a node's candidates, one for each lane of a warp
NEIGHBOUR_SHARE = 0.25  # of a small input, in which NEIGHBOURS would span several communities
RIDGE = 1.0  # keeps a node from explaining itself by one or two near-copies

# The partitions
FINEST = 20.0  # the first resolution
STEP = 1.63  # the ratio of each resolution to the next
REPEATS = 16  # descents through the resolutions, at most, all but the first with randomly reweighted edges
ROUNDS = 4  # of moves at a time; later rounds move few nodes
STABILITY_POWER = 2.0  # evidence = assortativity x stability**this
ENTROPY_POWER = 0.25  # in merit: with less, one giant remainder wins, and with more, crumbs outvote two or three groups
SHARPNESS = 8.0  # a partition votes with its merit**this, so that one within 10% of the best has about half a vote
NOISE = 0.1  # the least evidence for a split, which noise seldom reaches
GAP = 4.0  # the polarisation at which a community is split; within one cloud of any shape it is about 2
GROUP = 12  # nodes with which a side of such a split counts in full; fewer are often a thread of near-copies

# Outliers
VALLEY = 0.55  # two modes are apart if the density between them falls under this share of the lower one's
BANDWIDTH = 0.03  # of that density in a matrix, where a member is near 1: the width of the outliers' mode at 0


def neighbours(n: int) -> int:
    """The number of candidates of each of n nodes. It is never less than clipping needs."""
    return min(NEIGHBOURS, n - 1, max(int(NEIGHBOUR_SHARE * n), FEW))


def steps(n: int) -> int:
    """The length of a walk among n nodes."""
    return max(round(SMOOTHING * math.log(n)), 1)


def power(dimensions: Any) -> Any:
    """Of stability. Arbitrary cuts agree the better, the fewer dimensions they have to differ in."""
    return STABILITY_POWER * (1 + (4 / dimensions) ** 2)
