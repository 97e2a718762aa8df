// The local lasso: the twin of _backend/cpu/local.py. A warp takes a node, and a lane one of its candidates.

static_assert(LANES == 32, "one candidate a lane");

// (1 - x / 64)^64, which stands for exp(-x) on [0, 4].
__device__ inline float gaussian(float x) {
    float y = 1 - x * (1.0f / 64);
    for (int squaring = 0; squaring < 6; squaring++)
        y *= y;
    return y;
}

// Fills the warp's tile with the kernel between the node's `size` candidates, and returns the kernel between the node
// and the lane's own. The candidates' offsets from the node pass through the tile first, 32 columns at a time.
__device__ inline float load_kernel(const float* Z, int width, i64 node, int candidate, int size, float least_bandwidth,
                                    float* tile) {
    const int lane = lane_id();
    float gram[32], distance = 0;
#pragma unroll
    for (int t = 0; t < 32; t++)
        gram[t] = 0;
    for (int left = 0; left < width; left += 32) {
        int columns = width - left < 32 ? width - left : 32;
        float own = lane < columns ? Z[node * width + left + lane] : 0.0f;
        for (int t = 0; t < (size + 7) / 8 * 8; t++) {
            i64 other = __shfl_sync(ALL_LANES, candidate, t);
            if (lane < columns) tile[t * 33 + lane] = Z[other * width + left + lane] - own;
        }
        __syncwarp();
        for (int u = 0; u < columns; u++) {
            float mine = lane < size ? tile[lane * 33 + u] : 0.0f;
            distance += mine * mine;
#pragma unroll
            for (int eight = 0; eight < 32; eight += 8) {  // a node with few candidates skips most of the block
                if (eight >= size) break;
#pragma unroll
                for (int t = eight; t < eight + 8; t++)
                    gram[t] += mine * tile[t * 33 + u];
            }
        }
        __syncwarp();
    }
    float farthest = distance > 1e-30f ? distance : 1e-30f, mean = warp_sum(distance) / size;
    for (int apart = 16; apart; apart >>= 1) {
        float theirs = __shfl_xor_sync(ALL_LANES, farthest, apart);
        farthest = theirs > farthest ? theirs : farthest;
    }
    float scale = 1 / (least_bandwidth == 0 ? farthest : mean > least_bandwidth ? mean : least_bandwidth);
#pragma unroll
    for (int t = 0; t < 32; t++) {  // a lane reads back only its own column
        if (t >= size) break;
        tile[t * 33 + lane] = gaussian((__shfl_sync(ALL_LANES, distance, t) + distance - 2 * gram[t]) * scale);
    }
    return gaussian(distance * scale);
}

// Coordinate descent in a random order, from the lane's `beta` and `residual` so far.
__device__ inline void descend(const float* tile, int size, i64 node, float ridge, float tolerance, float& beta,
                               float& residual) {
    const float inverse = 1 / (1 + ridge);
    for (int pass = 0; pass < MAX_PASSES; pass++) {
        int draw = mix(mix(pass) + node), at = draw & 31, stride = ((draw >> 8) | 1) & 31;
        float progress = 0;
        for (int visit = 0; visit < 32; visit++) {
            at = (at + stride) & 31;
            if (at >= size) continue;
            float wish = (residual - ridge * beta) * inverse;
            float step = __shfl_sync(ALL_LANES, wish > -beta ? wish : -beta, at);
            residual -= step * tile[at * 33 + lane_id()];
            if (lane_id() == at) beta += step;
            progress += step * step;
        }
        if (!(progress > tolerance)) break;
    }
}

// A regression takes 32 of a node's candidates. A warp solves those that start within its window of 32 entries, so a
// hub is shared among many warps. All penalties share one kernel block, and each starts from the one before.
KERNEL local_lasso(const float* Z, int width, i64 first, i64 rows, const i64* indptr, const int* indices,
                   const float* priors, const float* rho, int penalties, float ridge, float least_bandwidth,
                   float fading, float tolerance, float* weights, u8* masks) {
    SHARED(float, tiles, WARPS * 32 * 33);
    float* tile = tiles + warp_in_block() * 32 * 33;
    for (i64 window = 32 * warp_id(); window < indptr[rows]; window += 32 * warp_count())
        for (i64 row = row_holding(indptr, rows, window); row < rows && indptr[row] < window + 32; row++) {
            i64 start = indptr[row] < window ? window + (indptr[row] - window) % 32 : indptr[row];
            if (start < window) start += 32;
            if (start >= indptr[row + 1]) continue;
            int size = indptr[row + 1] - start < 32 ? (int)(indptr[row + 1] - start) : 32;
            bool present = lane_id() < size;
            i64 node = first + row, entry = start + lane_id();
            float residual =
                load_kernel(Z, width, node, present ? indices[entry] : (int)node, size, least_bandwidth, tile);
            float prior = present ? priors[entry] : 0.0f, near = residual * residual;
            float beta = 0, weight = 0;
            int mask = 0;
            for (int r = 0; r < penalties; r++) {
                residual -= rho[r] - (r ? rho[r - 1] : 0.0f);
                descend(tile, size, node, ridge, tolerance, beta, residual);
                if (r) {
                    mask |= (mask << 1) & ((beta > 0) << r);
                    continue;
                }
                float before = warp_sum(prior), after = warp_sum(prior * beta);
                weight = after > 0 ? prior * beta * (before / after) : 0.0f;
                if (least_bandwidth != 0 && weight > 0) weight = prior * (1 - fading + fading * near * near);
                mask = weight > 0;
            }
            if (present) {
                weights[entry] = weight;
                masks[entry] = (u8)mask;
            }
            __syncwarp();
        }
}
