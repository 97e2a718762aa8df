// Searches among points, with the scan and the selection fused. See `Backend.nearest` and `Backend.ranked`.

#define PER_WARP 8  // queries; a block's 32 share each tile of candidates
#define STRIDE 65   // of a tile's rows, which have at most 64 columns
static_assert(PER_WARP * WARPS == 32, "a tile of queries");

// Rows first.. of Z, up to `stop` and 32 at most, as the rows of a tile.
__device__ inline void load_rows(const float* Z, int width, i64 first, i64 stop, float* tile) {
    __syncthreads();  // the tile has been read
    for (int t = warp_in_block(); t < 32; t += WARPS)
        for (int u = lane_id(); u < width; u += 32)
            tile[t * STRIDE + u] = first + t < stop ? Z[(first + t) * width + u] : 0.0f;
    __syncthreads();
}

// A block takes 32 nodes of a cell: block b has the piece b % pieces of the cell b / pieces. A lane takes a candidate.
KERNEL nearest(const float* Z, int width, const i64* bounds, const int* probes, int most, int pieces, int count,
               i64 first_node, int* out) {
    SHARED(float, queries, 32 * STRIDE);
    SHARED(float, candidates, 32 * STRIDE);
    const int* cells = probes + (i64)(blockIdx.x / pieces) * most;
    const i64 top = bounds[cells[0]] + blockIdx.x % pieces * 32, end = bounds[cells[0] + 1];
    if (top >= end) return;
    load_rows(Z, width, top, end, queries);

    const float none = -3.4e38f;
    const int my_queries = PER_WARP * warp_in_block();
    Ranking<float> nearest[PER_WARP];
#pragma unroll
    for (int q = 0; q < PER_WARP; q++)
        nearest[q] = {none, none, -1};
    for (int probe = 0; probe < most && cells[probe] >= 0; probe++)
        for (i64 start = bounds[cells[probe]], stop = bounds[cells[probe] + 1]; start < stop; start += 32) {
            load_rows(Z, width, start, stop, candidates);
            float distances[PER_WARP] = {};
            for (int u = 0; u < width; u++) {
                float mine = candidates[lane_id() * STRIDE + u];
#pragma unroll
                for (int q = 0; q < PER_WARP; q++) {
                    float offset = mine - queries[(my_queries + q) * STRIDE + u];
                    distances[q] += offset * offset;
                }
            }
#pragma unroll
            for (int q = 0; q < PER_WARP; q++) {
                i64 query = top + my_queries + q, candidate = start + lane_id();
                if (query < end)
                    nearest[q].offer(candidate < stop && candidate != query ? -distances[q] : none, start, count);
            }
        }
#pragma unroll
    for (int q = 0; q < PER_WARP; q++) {
        i64 query = top + my_queries + q;
        if (query < end && lane_id() < count) out[(query - first_node) * count + lane_id()] = nearest[q].item;
    }
}

// A block takes a point, and sorts its distances to the others of its set. `columns` is (sets, width, rows), and a row
// of `plans` holds a set's size and then its ranks. See `Backend.ranked`.
KERNEL ranked(const float* columns, int rows, int width, int ranks, const int* plans, int* out) {
    SHARED(int, keys, MOST_RANKED);
    const int set = blockIdx.x / rows, own = blockIdx.x % rows, *plan = plans + (i64)set * (ranks + 1);
    const float* points = columns + (i64)set * width * rows;
    int padded = 1, low_bits = 1;
    while (padded < plan[0])
        padded *= 2;
    while (low_bits < rows)
        low_bits = 2 * low_bits + 1;

    // Floats that are not negative sort as their bits do, and the row rides along in the lowest of those.
    for (int other = threadIdx.x; other < padded; other += 32 * WARPS) {
        float distance = 0;
        for (int u = 0; u < width && other < plan[0]; u++) {
            float offset = points[u * rows + other] - points[u * rows + own];
            distance += offset * offset;
        }
        keys[other] = other < plan[0] ? (__float_as_int(distance) & ~low_bits) | other : 0x7fffffff;
    }
    for (int run = 2; run <= padded; run *= 2)  // Batcher's bitonic network
        for (int gap = run / 2; gap; gap /= 2) {
            __syncthreads();
            for (int pair = threadIdx.x; pair < padded / 2; pair += 32 * WARPS) {
                int low = 2 * pair - (pair & (gap - 1)), a = keys[low], b = keys[low + gap];
                bool swap = (a > b) == !(low & run);
                keys[low] = swap ? b : a;
                keys[low + gap] = swap ? a : b;
            }
        }
    __syncthreads();
    for (int t = threadIdx.x; t < ranks; t += 32 * WARPS)
        out[(i64)blockIdx.x * ranks + t] = keys[plan[1 + t]] & low_bits;
}
