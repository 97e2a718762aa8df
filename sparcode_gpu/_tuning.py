"""The default method's named constants.

Its labels also depend on the paper's grid, the solvers' tolerances, and some literals in the stages' formulas.

`python -m bench.constants` halves and doubles each, and reports the effect. Stages read them when they run.
"""

# Reading the input
NETWORK_DENSITY = 0.1  # with fewer pairs linked than this, a matrix's zeros mean "no edge", not "a low similarity"
COSINE_COLUMNS = 20  # from here up, rows are compared by direction; in a few dimensions their length matters too
CORRELATED = 0.25  # a column's squared correlations with the others, beyond chance; principal components have none
CLIPPED = 8  # entries at each end of a matrix's row; more would flatten a small community with the wild entries

# The embedding
WIDTH = 64  # columns of the eigensolver; an embedding keeps the leading half
PRODUCTS = 2  # with a dense matrix: the start comes from its greatest entries, so few are needed
SMOOTHING = 0.8  # times log(n) products with a sparse graph: fewer leave noise, and more blur the communities
SAMPLE = 1024  # nodes on which partitions are scored; four times as many fit a table's axes and compare partitions

# The sparse graph
NEIGHBOURS = 32  # a node's candidates, one for each lane of a warp
SEARCHED = 4096  # nodes among which its neighbours are sought: all, in a smaller input
RIDGE = 1.0  # keeps a node from explaining itself by one or two near-copies
EXACT_UP_TO = 64  # nodes for which "auto" takes the exact solver, which then costs a few milliseconds

# The partitions
FINEST, COARSEST, RESOLUTIONS = 20.0, 0.005, 18  # the range of resolutions, and their number
REPEATS = 4  # descents through the resolutions, all but the first with randomly reweighted edges
LARGE = 600_000  # entries above which two descents do: a larger graph averages out its own chance
ROUNDS = 4  # of moves at a time; later rounds move few nodes
STABILITY_POWER = 2.0  # merit = modularity x stability**this; with less, curved clusters are cut across
SHARPNESS = 8.0  # a partition votes with its merit**this, so that one within 10% of the best has about half a vote
NOISE = 0.04  # the least evidence for a split; random networks and matrices reach 0.035
FEW_DIMENSIONS = 10.0  # neighbours in so few dimensions are alike by chance, which doubles the evidence of noise

# Outliers
OUTLYING = 0.3  # the greatest typicality of an outlier, where that of a member is near 1
VALLEY = 0.55  # two modes of typicality are apart if the density between them falls under this share of the lower one's
FENCE = 2.5  # or else an outlier lies this many spreads below the members


def neighbours(n: int) -> int:
    """In a small input, NEIGHBOURS would span several communities."""
    return min(NEIGHBOURS, n - 1, max(n // 4, CLIPPED))
