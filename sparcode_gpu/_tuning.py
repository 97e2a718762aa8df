"""The constants that affect the default method's labels. `python -m bench.constants` halves and doubles each.

Stages read them when they run. What is not here only sets the accuracy of a computation: a solver's tolerance, the
cells of the approximate neighbour search, and the paper's own grid of penalties.
"""

# Reading the input
NETWORK_DENSITY = 0.1  # with fewer pairs linked than this, a matrix's zeros mean "no edge", not "a low similarity"
COSINE_COLUMNS = 20  # from here up, rows are compared by direction; in a few dimensions their length matters too
CORRELATED = 0.25  # a column's squared correlations with the others, beyond chance; principal components have none
CLIPPED = 8  # entries at each end of a matrix's row; more would flatten a small community with the extreme entries
EXTREME = 3  # of a row's greatest entries get no more weight as edges than the next

# Sizes at which a costly step takes a sample
SMALL = 64  # nodes on which dense lassos take milliseconds: rho is chosen on so many, and "auto" solves them exactly
RANKED = 1024  # nodes among which every pair is ranked, to score the partitions
SAMPLE = 4096  # nodes that fit a table's axes, that compare partitions, and among which a node's neighbours are sought
LARGE = 600_000  # entries above which a single reweighted descent does: a larger graph averages out its own chance

# The embedding
WIDTH = 64  # columns of the eigensolver; an embedding keeps the leading half
PRODUCTS = 2  # with a dense matrix: the start comes from its greatest entries, so few are needed
SMOOTHING = 0.8  # times log(n) products with a sparse graph: fewer leave noise, and more blur the communities

# The sparse graph
NEIGHBOURS = 32  # a node's candidates, one for each lane of a warp
NEIGHBOUR_SHARE = 0.25  # of a small input, in which NEIGHBOURS would span several communities
RIDGE = 1.0  # keeps a node from explaining itself by one or two near-copies

# The partitions
FINEST = 20.0  # the first resolution
COARSEST = 0.005  # the last
RESOLUTIONS = 18  # their number
REPEATS = 4  # descents through the resolutions, all but the first with randomly reweighted edges
ROUNDS = 4  # of moves at a time; later rounds move few nodes
STABILITY_POWER = 2.0  # merit = modularity x stability**this; with less, curved clusters are cut across
SHARPNESS = 8.0  # a partition votes with its merit**this, so that one within 10% of the best has about half a vote
NOISE = 0.12  # the least evidence for a split; noise seldom reaches it, and the weakest real data has 0.17

# Outliers
VALLEY = 0.55  # two modes are apart if the density between them falls under this share of the lower one's
BANDWIDTH = 0.03  # of that density in a matrix, where a member is near 1: the width of the outliers' mode at 0


def neighbours(n: int) -> int:
    """The number of candidates of each of n nodes. It is never less than clipping needs."""
    return min(NEIGHBOURS, n - 1, max(int(NEIGHBOUR_SHARE * n), CLIPPED))
