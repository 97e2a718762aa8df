// The local lasso: the twin of _backend/cpu/local.py. A warp takes a node, and a lane one of its candidates.

static_assert(LANES == 32, "one candidate a lane");

// (1 - x / 64)^64, which stands for exp(-x) on [0, 4].
__device__ inline float gaussian(float x) {
    float y = 1 - x * (1.0f / 64);
    for (int squaring = 0; squaring < 6; squaring++) y *= y;
    return y;
}

// All penalties share one Gram block. The candidates' offsets from the node pass through a shared tile, 32 columns at a
// time, and the tile then holds the block.
KERNEL local_lasso(const float* Z, int width, i64 first, i64 rows, const i64* indptr, const int* indices,
                   const float* priors, const float* rho, int penalties, float ridge, float least_bandwidth,
                   float tolerance, float* out) {
    SHARED(float, tiles, WARPS * 32 * 33);
    float* tile = tiles + warp_in_block() * 32 * 33;
    const int lane = lane_id();
    for (i64 row = warp_id(); row < rows; row += warp_count())
        for (i64 start = indptr[row], node = first + row; start < indptr[row + 1]; start += 32) {
            bool present = start + lane < indptr[row + 1];
            int other = present ? indices[start + lane] : (int)node;
            float gram[32], distance = 0;
#pragma unroll
            for (int t = 0; t < 32; t++) gram[t] = 0;
            for (int left = 0; left < width; left += 32) {
                int columns = width - left < 32 ? width - left : 32;
                float own = lane < columns ? Z[node * width + left + lane] : 0.0f;
                for (int t = 0; t < 32; t++) {
                    i64 candidate = __shfl_sync(ALL_LANES, other, t);
                    if (lane < columns) tile[t * 33 + lane] = Z[candidate * width + left + lane] - own;
                }
                __syncwarp();
                for (int u = 0; u < columns; u++) {
                    float mine = tile[lane * 33 + u];
                    distance += mine * mine;
#pragma unroll
                    for (int t = 0; t < 32; t++) gram[t] += mine * tile[t * 33 + u];
                }
                __syncwarp();
            }
            int size = __popc(__ballot_sync(ALL_LANES, present));
            float farthest = distance > 1e-30f ? distance : 1e-30f, mean = warp_sum(distance) / size;
            for (int apart = 16; apart; apart >>= 1) {
                float theirs = __shfl_xor_sync(ALL_LANES, farthest, apart);
                farthest = theirs > farthest ? theirs : farthest;
            }
            float scale = 1 / (least_bandwidth == 0 ? farthest : mean > least_bandwidth ? mean : least_bandwidth);
            float prior = present ? priors[start + lane] : 0.0f;
#pragma unroll
            for (int t = 0; t < 32; t++)  // a lane reads back only its own column
                tile[t * 33 + lane] = gaussian((__shfl_sync(ALL_LANES, distance, t) + distance - 2 * gram[t]) * scale);
            for (int r = 0; r < penalties; r++) {
                float inverse = 1 / (1 + ridge), beta = 0, residual = gaussian(distance * scale) - rho[r];
                for (int pass = 0; pass < MAX_PASSES; pass++) {
                    int draw = mix(mix(pass) + node), at = draw & 31, stride = ((draw >> 8) | 1) & 31;
                    float progress = 0;
                    for (int visit = 0; visit < 32; visit++) {
                        at = (at + stride) & 31;
                        if (at >= size) continue;
                        float wish = (residual - ridge * beta) * inverse;
                        float step = __shfl_sync(ALL_LANES, wish > -beta ? wish : -beta, at);
                        residual -= step * tile[at * 33 + lane];
                        if (lane == at) beta += step;
                        progress += step * step;
                    }
                    if (!(progress > tolerance)) break;
                }
                float before = warp_sum(prior), after = warp_sum(prior * beta);
                if (present) out[r * indptr[rows] + start + lane] = after > 0 ? prior * beta * (before / after) : 0.0f;
            }
            __syncwarp();
        }
}
