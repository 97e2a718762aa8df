// The local solver: twins of _backend/cpu/local.py. A warp takes a node, and a lane one of its 32 neighbours.

static_assert(NEIGHBOURS == 32 && WIDTH % 32 == 0, "one neighbour a lane");

// Merges a row of scores into the node's list, which the lanes hold in falling order.
KERNEL keep_best(const real* scores, const int* nodes, const int* columns, i64 items, int height, int width,
                 int* best, real* values) {
    const int lane = lane_id();
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        int node = nodes[item], id = best[item * 32 + lane];
        if (node < 0) continue;
        real top = values[item * 32 + lane], bar = __shfl_sync(ALL_LANES, top, 31);
        for (int first = 0; first < width; first += 32) {
            bool real_column = first + lane < width;
            int other = real_column ? columns[item / height * width + first + lane] : -1;
            real score = real_column ? scores[item * width + first + lane] : (real)0;
            unsigned winners = __ballot_sync(ALL_LANES, other >= 0 && other != node && score > bar);
            for (; winners; winners &= winners - 1) {
                int from = __ffs(winners) - 1, entrant = __shfl_sync(ALL_LANES, other, from);
                real value = __shfl_sync(ALL_LANES, score, from);
                if (!(value > bar) || __ballot_sync(ALL_LANES, id == entrant)) continue;
                int place = __popc(__ballot_sync(ALL_LANES, top >= value));
                int id_above = __shfl_up_sync(ALL_LANES, id, 1);
                real top_above = __shfl_up_sync(ALL_LANES, top, 1);
                if (lane > place) id = id_above, top = top_above;
                if (lane == place) id = entrant, top = value;
                bar = __shfl_sync(ALL_LANES, top, 31);
            }
        }
        best[item * 32 + lane] = id, values[item * 32 + lane] = top;
    }
}

// Non-negative lassos on S = ZZ' with a unit diagonal, for all penalties from one Gram block. The neighbours' rows
// pass through a shared tile, 32 columns at a time, and the tile then holds the block.
KERNEL local_lasso(const real* Z, i64 offset, const int* neighbours, i64 items, const real* rho, int penalties,
                   real tolerance, int key, real* out) {
    SHARED(real, tiles, WARPS * 32 * 33);
    real* tile = tiles + warp_in_block() * 32 * 33;
    const int lane = lane_id();
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        i64 node = offset + item;
        real gram[32] = {}, target = 0;
#pragma unroll 1
        for (int first = 0; first < WIDTH; first += 32) {
#pragma unroll 8
            for (int t = 0; t < 32; t++) {
                i64 other = neighbours[item * 32 + t];
                tile[t * 33 + lane] = other < 0 ? (real)0 : Z[other * WIDTH + first + lane];
            }
            __syncwarp();
#pragma unroll 1
            for (int u = 0; u < 32; u++) {
                real mine = tile[lane * 33 + u];
                target += mine * Z[node * WIDTH + first + u];
#pragma unroll
                for (int t = 0; t < 32; t++) gram[t] += mine * tile[t * 33 + u];
            }
            __syncwarp();
        }
#pragma unroll
        for (int t = 0; t < 32; t++) tile[t * 33 + lane] = gram[t];  // a lane reads back only its own column
        for (int r = 0; r < penalties; r++) {
            real penalty = rho[r], inverse = 1 / (1 + penalty), beta = 0, residual = target;
            for (int pass = 0; pass < MAX_PASSES; pass++) {
                int draw = mix(mix((i64)key + pass) + node), at = draw & 31, stride = ((draw >> 8) | 1) & 31;
                real progress = 0;
                for (int visit = 0; visit < 32; visit++) {
                    at = (at + stride) & 31;
                    real wish = (residual - penalty) * inverse;
                    real step = __shfl_sync(ALL_LANES, wish > -beta ? wish : -beta, at);
                    residual -= step * (lane == at ? 1 + penalty : tile[at * 33 + lane]);
                    if (lane == at) beta += step;
                    progress += step * step;
                }
                if (!(progress > tolerance)) break;
            }
            out[(r * items + item) * 32 + lane] = beta;
        }
        __syncwarp();
    }
}
