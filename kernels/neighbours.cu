// Searches among points, with the scan and the selection fused. See `Backend.nearest` and `Backend.ranked`.

#define PER_WARP 8                   // queries; a block's 32 share each tile of candidates
#define TILE (32 * LANE_CANDIDATES)  // candidates at a time
#define STRIDE 65                    // of a tile's rows, which have at most 64 columns
static_assert(PER_WARP * WARPS == 32, "a tile of queries");

// One column of a warp's queries, which two loads bring to all its lanes.
struct alignas(16) Queries {
    float of[PER_WARP];
};

// A block's search for the rows top..end of Q, 32 at most. A lane holds the distances of its candidates to all of its
// warp's queries in registers, so that a load from shared memory serves many products.
struct Search {
    Queries* queries;
    float* candidates;
    i64 top, end;
    int width, count;
    Ranking<float> nearest[PER_WARP];

    __device__ Search(const float* Q, i64 top, i64 end, int width, int count)
        : top(top), end(end), width(width), count(count) {
        SHARED(Queries, columns, 64 * WARPS);
        SHARED(float, tile, TILE* STRIDE);
        queries = columns + 64 * warp_in_block();
        candidates = tile;
#pragma unroll
        for (int q = 0; q < PER_WARP; q++) {
            nearest[q] = {-3.4e38f, -3.4e38f, -1};
            for (int u = lane_id(); u < width; u += 32)
                queries[u].of[q] = query(q) < end ? Q[query(q) * width + u] : 0.0f;
        }
    }

    __device__ i64 query(int q) const { return top + PER_WARP * warp_in_block() + q; }

    // Offers the rows start..stop of Z. If they are the queries' `own` array, none is its own neighbour.
    __device__ void scan(const float* Z, i64 start, i64 stop, bool own) {
        for (; start < stop; start += TILE) {
            __syncthreads();  // the tile has been read
            for (int t = warp_in_block(); t < TILE; t += WARPS)
                for (int u = lane_id(); u < width; u += 32)
                    candidates[t * STRIDE + u] = start + t < stop ? Z[(start + t) * width + u] : 0.0f;
            __syncthreads();
            float distances[LANE_CANDIDATES][PER_WARP] = {};
            for (int u = 0; u < width; u++) {
                const Queries theirs = queries[u];
#pragma unroll
                for (int c = 0; c < LANE_CANDIDATES; c++) {
                    const float mine = candidates[(32 * c + lane_id()) * STRIDE + u];
#pragma unroll
                    for (int q = 0; q < PER_WARP; q++)
                        distances[c][q] += (mine - theirs.of[q]) * (mine - theirs.of[q]);
                }
            }
#pragma unroll
            for (int c = 0; c < LANE_CANDIDATES; c++)
#pragma unroll
                for (int q = 0; q < PER_WARP; q++) {
                    const i64 candidate = start + 32 * c + lane_id();
                    const bool valid = query(q) < end && candidate < stop && !(own && candidate == query(q));
                    nearest[q].offer(valid ? -distances[c][q] : -3.4e38f, start + 32 * c, count);
                }
        }
    }

    __device__ void write(int* out, i64 first) const {
#pragma unroll
        for (int q = 0; q < PER_WARP; q++)
            if (query(q) < end && lane_id() < count) out[(query(q) - first) * count + lane_id()] = nearest[q].item;
    }
};

// A block takes 32 nodes of a cell: block b has the piece b % pieces of the cell b / pieces.
KERNEL nearest(const float* Z, int width, const i64* bounds, const int* probes, int most, int pieces, int count,
               i64 first_node, int* out) {
    const int* cells = probes + (i64)(blockIdx.x / pieces) * most;
    const i64 top = bounds[cells[0]] + blockIdx.x % pieces * 32, end = bounds[cells[0] + 1];
    if (top >= end) return;
    Search search(Z, top, end, width, count);
    for (int probe = 0; probe < most && cells[probe] >= 0; probe++)
        search.scan(Z, bounds[cells[probe]], bounds[cells[probe] + 1], true);
    search.write(out, first_node);
}

// A block takes 32 rows, and no distance reaches global memory.
KERNEL nearest_centre(const float* Z, i64 rows, int width, const float* centres, i64 count, int* out) {
    Search search(Z, (i64)blockIdx.x * 32, rows, width, 1);
    search.scan(centres, 0, count, false);
    search.write(out, 0);
}

// A warp takes a row, and reads each of its listed rows in whole lines.
KERNEL list_distances(const float* X, const int* lists, i64 rows, int width, int count, float* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count())
        for (int t = 0; t < count; t++) {
            const float *own = X + i * width, *other = X + (i64)lists[i * count + t] * width;
            float total = 0;
            for (int u = lane_id(); u < width; u += 32)
                total += (own[u] - other[u]) * (own[u] - other[u]);
            total = warp_sum(total);
            if (lane_id() == 0) out[i * count + t] = total;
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
