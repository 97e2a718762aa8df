"""The constants that affect the default method's labels.

Stages read them when they run. The fixed forms of the formulas, and a few bounds that one stage alone has, stand in
their modules. So does what only sets the accuracy of a computation: a solver's tolerance and rounds, the rows that axes
are fitted on, the cells of the approximate neighbour search, and the paper's own penalties.
"""

import math
from typing import Any

# Embed
NETWORK_DENSITY = 0.05  # with fewer pairs linked than this, a matrix's zeros mean "no edge", not "a low similarity"
WILD = 3.0  # usual ranges of its column, beyond which a cell does not count in fitting the axes
CORRELATED = 0.25  # a column's squared correlations with the others, beyond chance; principal components have none
BY_DIRECTION = (12, 24)  # dimensions, over which a row's length goes from counting in full to not at all
CLIPPED = 8  # entries at either end of a matrix's row, against heavy tails
WIDTH = 64  # columns of the eigensolver; a matrix keeps the leading half, and a table from half to all
PRODUCTS = 4  # of the eigensolver, so that its random start is forgotten; half as many with a matrix above SAMPLE nodes
SKETCH = 256  # columns in which a wider table's true distances are measured, to about 4%
SMOOTHING = 0.8  # times log(n) steps of a walk on a sparse graph: fewer leave noise, and more blur the communities
LARGE_NETWORK = (512, 2048)  # nodes, over which its signals go from a linear filter to directions
SAMPLE = 4096  # nodes among which a node's neighbours are sought
NEIGHBOURS = 32  # a node's candidates, one for each lane of a warp
NEIGHBOUR_SHARE = 0.25  # of a small input, in which NEIGHBOURS would span several communities
LEAST_NEIGHBOURS = 8  # even so, to reach beyond a group of a few

# Graph
GAP = 9.0  # times the median spacing of distances, which chance reaches in one step of 500
NEARER = 8.0  # near-copies lie so many times as near as other nodes do to their nearest, in the square
REACH = 0.3  # times a table's dimensions and the root of its rows: a row's candidates, if those are under NEIGHBOURS
VALLEY = 0.55  # two modes are apart if the density between them falls under this share of the lower one's
ATYPICAL = 0.4  # of the typicality around it, under which a node of a matrix may be an outlier
BANDWIDTH = 0.05  # of that density in a matrix, where a member is near 1: the width of the outliers' mode at 0
SPARSER = 8.0  # an outlier of a table lies where rows are at least so many times as sparse as around it
RIDGE = 1.0  # keeps a node from explaining itself by one or two near-copies

# Ensemble
LARGE = 600_000  # entries, at least NEIGHBOURS a node, at which two descents are left: chance then averages out
FINEST = 20.0  # the first resolution, unless the graph needs a higher one
STEP = 1.63  # the ratio of each resolution to the next
REPEATS = 16  # descents through the resolutions, at most, all but the first with randomly reweighted edges
ROUNDS = 4  # of moves at a time; later rounds move few nodes
STABILITY_POWER = 2.0  # of a community's agreement with the repeats, in merit and in evidence
ENTROPY_POWER = 0.25  # in merit: with less, one giant remainder wins, and with more, crumbs outvote two or three groups
SHARPNESS = 8.0  # a partition votes with its merit**this, so that one within 10% of the best has about half a vote

# Hierarchy
POLARIZATION = 4.0  # of its Fiedler vector, at which a community is split; within one cloud of any shape it is about 2
GROUP = 12  # nodes: chance often sets fewer apart, so they are no side of such a split and no test of a cloud

# Select
FIRM = 0.5  # evidence, under which communities are compared with a null; one long cloud can nearly reach it
NULL_SCORE = 1.5  # standard errors by which rows must be nearer than their null's; about 1% of single clouds are
DEPTH = 0.2  # of the logarithm of the density at the borders, which the cuts of an even shape do not reach
NULL_GAIN = 0.8  # in modularity over a rewired copy, times the root of the edges; random networks have under 0.6
EVIDENCE = 0.1  # that a split needs to be a finer level

# From earlier labels, and in a batch
MARGIN = 2.0  # by which a change must win
BLURRED = 0.6  # of the weight that chance would put between two halves of one community, at which two are one
BATCHED = 4  # repeats at least, however large the batch is, since each of its inputs may be small


def neighbours(n: int) -> int:
    """The number of candidates of each of n nodes."""
    return min(NEIGHBOURS, n - 1, max(int(NEIGHBOUR_SHARE * n), LEAST_NEIGHBOURS))


def steps(n: int) -> int:
    """The length of a walk among n nodes."""
    return max(round(SMOOTHING * math.log(n)), 1)


def power(dimensions: Any) -> Any:
    """Of stability. Arbitrary cuts agree the better, the fewer dimensions they have to differ in."""
    return STABILITY_POWER * (1 + 12 / dimensions**2)
