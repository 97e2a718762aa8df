"""What only a card can decide. These are read at each call, and `python -m bench.card sweep` tries others for each."""

THREAD_DEGREE = 16  # entries up to which one thread takes a row
SIGNAL_DEGREE = 64  # the same for a network's signals, whose 32 sums are costly to join across a warp
LANE_CANDIDATES = 2  # that a lane of the neighbour search holds in registers against its warp's queries
SUMMED_ITEMS = 16  # for each thread of a kernel that sums in shared memory first, so that few sums reach global memory
SCANNED_ROUNDS = 2  # of moves in which every node is tested. Later ones take a list of the nodes without a lead.
BLOCK_BYTES = 256 << 20  # of a row block, at most
STAGED_BYTES = 16 << 20  # of each of the two pinned buffers that large transfers pass through
LASSO_WARPS = 20  # on a multiprocessor: what the registers of `solve_columns` allow. Each has its own scratch.
LASSO_CHUNKS = 6  # turns in a sweep: fewer need more sweeps, and more leave warps idle
LASSO_BLOCK = 1024  # variables up to which components are packed together, since smaller blocks cost their launches
