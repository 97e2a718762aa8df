// Sparse graphs: twins of _backend/cpu/sparse.py. No float is added atomically, so every result is repeatable.

// Columns `column` and `column` + 32 of the sum of weight * X[neighbour], over every `stride`-th 32 of the entries.
// Lanes fetch 32 edges at once, and then read whole rows of X together.
__device__ inline void gather_rows(const int* indices, const float* data, i64 start, i64 stop, int stride,
                                   const float* X, int width, int column, float (&sums)[2]) {
    for (i64 first = start; first < stop; first += 32 * stride) {
        int count = stop - first < 32 ? (int)(stop - first) : 32;
        int my_neighbour = lane_id() < count ? indices[first + lane_id()] : 0;
        float my_weight = lane_id() < count ? data[first + lane_id()] : 0.0f;
#pragma unroll 4
        for (int e = 0; e < count; e++) {
            const float* row = X + (i64)__shfl_sync(ALL_LANES, my_neighbour, e) * width;
            float weight = __shfl_sync(ALL_LANES, my_weight, e);
            if (column < width) sums[0] += weight * row[column];
            if (column + 32 < width) sums[1] += weight * row[column + 32];
        }
    }
}

// out = a * graph @ X + b * X + c * Y, 64 columns at a time. A warp takes a row, and the whole block takes a hub.
KERNEL spmm(const i64* indptr, const int* indices, const float* data, const float* X, const float* Y, float a, float b,
            float c, i64 rows, int width, float* out) {
    SHARED(float, parts, WARPS * 64);
    for (i64 top = (i64)blockIdx.x * WARPS; top < rows; top += warp_count())
        for (i64 i = top; i < top + WARPS && i < rows; i++) {
            bool hub = indptr[i + 1] - indptr[i] > WARP_DEGREE, mine = i - top == warp_in_block();
            for (int column = lane_id(); column - lane_id() < width && (hub || mine); column += 64) {
                float sums[2] = {0, 0};
                i64 start = indptr[i] + (hub ? 32 * warp_in_block() : 0);
                gather_rows(indices, data, start, indptr[i + 1], hub ? WARPS : 1, X, width, column, sums);
#pragma unroll
                for (int half = 0; half < 2; half++) {
                    if (hub) {
                        parts[threadIdx.x] = sums[half];
                        __syncthreads();
                        sums[half] = 0;
                        for (int warp = 0; warp < WARPS; warp++)
                            sums[half] += parts[32 * warp + lane_id()];
                        __syncthreads();
                    }
                    i64 at = i * width + column + 32 * half;
                    if (mine && column + 32 * half < width)
                        out[at] = a * sums[half] + (b != 0 || c != 0 ? b * X[at] + c * Y[at] : 0.0f);
                }
            }
        }
}

// The same for one column.
KERNEL spmv(const i64* indptr, const int* indices, const float* data, const float* X, const float* Y, float a, float b,
            float c, i64 rows, float* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        float sum = 0;
        FOR_ENTRIES(e, i, team)
            sum += data[e] * X[indices[e]];
        sum = team.sum(sum);
        if (team.leads()) out[i] = a * sum + (b != 0 || c != 0 ? b * X[i] + c * Y[i] : 0.0f);
    });
}

// Between the steps of a network's signals. A warp takes a row. See `Backend.to_directions`.
KERNEL to_directions(float* X, const float* factors, const float* centre, i64 rows, int width) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        float *row = X + i * width, square = 0;
        for (int u = lane_id(); u < width; u += 32) {
            row[u] -= factors[i] * centre[u];
            square += row[u] * row[u];
        }
        const float length = sqrtf(warp_sum(square));
        for (int u = lane_id(); u < width; u += 32)
            row[u] /= length > (float)TINY ? length : (float)TINY;
    }
}

// The twin of `scramble` in _arrays/randomness.py.
KERNEL scrambled(const unsigned* values, i64 count, unsigned* out) {
    for (i64 i = thread_id(); i < count; i += thread_count()) {
        unsigned value = (values[i] ^ values[i] >> 16) * 0x45d9f3b5u;
        value = (value ^ value >> 15) * 0x2c1b3c6du;
        out[i] = value ^ value >> 16;
    }
}

KERNEL entry_rows(const i64* indptr, i64 rows, int* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team)
            out[e] = (int)i;
    });
}

KERNEL scaled_rows(const i64* indptr, const float* data, const float* factors, i64 rows, float* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team)
            out[e] = data[e] * factors[i];
    });
}

KERNEL same(const i64* indptr, const int* indices, const int* labels, i64 rows, u8* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team)
            out[e] = labels[indices[e]] == labels[i];
    });
}

KERNEL degrees(const i64* indptr, const float* data, i64 rows, double* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        float sum = 0;
        FOR_ENTRIES(e, i, team)
            sum += data[e];
        sum = team.sum(sum);
        if (team.leads()) out[i] = sum;
    });
}

KERNEL checksums(const i64* indptr, const int* indices, const float* data, int weighted, const u64* values, i64 rows,
                 u64* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        u64 sum = 0;
        FOR_ENTRIES(e, i, team)
            sum += values[indices[e]] * (weighted ? (unsigned)__float_as_int(data[e]) : 1u);
        sum = team.sum(sum);
        if (team.leads()) out[i] = sum;
    });
}

KERNEL perturbed(const i64* indptr, const int* indices, const float* data, const float* factors, i64 key, i64 rows,
                 float* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team) {
            i64 j = indices[e], low = i < j ? i : j, high = i < j ? j : i;  // the same draw from both ends
            out[e] = data[e] * factors[mix(mix(key + low) + high) & 255];
        }
    });
}

// Each entry plus its mirror image, which a search finds in the sorted row of its column.
KERNEL add_mirror(const i64* indptr, const int* indices, const float* data, const u8* masks, i64 rows, float* sums,
                  u8* unions) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team) {
            i64 at = indptr[indices[e]];
            at += row_holding(indices + at, indptr[indices[e] + 1] - at, i);
            sums[e] = data[e] + data[at];
            unions[e] = (data[e] != 0 ? masks[e] : 0) | (data[at] != 0 ? masks[at] : 0);
        }
    });
}

// Row i goes to row place[i]. An entry's place in that is the number of its new `columns` that are lower.
KERNEL renumbered(const i64* indptr, const int* columns, const float* data, const int* place, const i64* new_indptr,
                  i64 rows, int* new_indices, float* new_data) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team) {
            const int column = columns[e];
            i64 at = new_indptr[place[i]];
            for (i64 other = indptr[i]; other < indptr[i + 1]; other++)
                at += columns[other] < column;
            new_indices[at] = column;
            new_data[at] = data[e];
        }
    });
}

// Any other graph is put together by sorting keys of row * n + column.

KERNEL renumbered_keys(const i64* indptr, const int* indices, const int* place, i64 n, i64* keys) {
    by_row(indptr, n, [&](i64 i, auto team) {
        FOR_ENTRIES(e, i, team)
            keys[e] = place[i] * n + place[indices[e]];
    });
}

// Each entry that is `kept` stands beside its mirror image, so that both directions add the same numbers in turn.
KERNEL mirrored_keys(const i64* indptr, const int* indices, const i64* kept, i64 count, i64 n, i64* keys) {
    for (i64 t = thread_id(); t < count; t += thread_count()) {
        i64 row = row_holding(indptr, n, kept[t]), column = indices[kept[t]];
        keys[2 * t] = row * n + column;
        keys[2 * t + 1] = column * n + row;
    }
}

// Marks where equal keys begin in their `order`, and the end of all.
KERNEL run_starts(const i64* keys, const i64* order, i64 count, u8* out) {
    for (i64 at = thread_id(); at <= count; at += thread_count())
        out[at] = at == 0 || at == count || keys[order[at]] != keys[order[at - 1]];
}

// A run holds the places of one entry's repeats. A thread adds their weights in turn, and joins their masks. Then it
// searches for the start of a row.
KERNEL sum_runs(const i64* keys, const i64* order, const i64* bounds, int each, const float* weights, const u8* masks,
                i64 runs, i64 n, i64* indptr, int* indices, float* sums, u8* unions) {
    for (i64 run = thread_id(); run < runs; run += thread_count()) {
        float sum = 0;
        u8 mask = 0;
        for (i64 at = bounds[run]; at < bounds[run + 1]; at++) {
            sum += weights[order[at] / each];
            mask |= masks[order[at] / each];
        }
        indices[run] = (int)(keys[order[bounds[run]]] % n);
        sums[run] = sum;
        unions[run] = mask;
    }
    for (i64 row = thread_id(); row <= n; row += thread_count()) {
        i64 low = 0;
        for (i64 high = runs; low < high;) {  // the range halves
            i64 middle = (low + high) / 2;
            if (keys[order[bounds[middle]]] < row * n)
                low = middle + 1;
            else
                high = middle;
        }
        indptr[row] = low;
    }
}

// Connected components by union-find, within the communities of each partition. A parent is never greater than its
// child, so the root that remains is the least node, in whatever order the threads run.
__device__ inline int find_root(volatile int* parent, int i) {
    for (int above = parent[i]; above != i; above = parent[i]) {  // i falls at every step
        int higher = parent[above];
        if (higher != above) parent[i] = higher;  // halves the path; i is no root, so no link is lost
        i = above;
    }
    return i;
}

__device__ inline void link(int* parent, int a, int b, i64 n) {
    for (i64 attempt = 0; attempt < n; attempt++) {  // a failed attempt means that another link was made
        a = find_root(parent, a);
        b = find_root(parent, b);
        int low = a < b ? a : b, high = a < b ? b : a;
        if (low == high || atomicCAS(parent + high, high, low) == high) break;
    }
}

// An item is a node of a partition. `parents` starts as each node itself.
KERNEL link_components(const i64* indptr, const int* indices, const int* labels, i64 items, i64 n, int* parents) {
    auto degree = [&](i64 item) { return indptr[item % n + 1] - indptr[item % n]; };
    by_degree(items, degree, [&](i64 item, auto team) {
        i64 i = item % n, row = item - i;
        FOR_ENTRIES(e, i, team)
            if (indices[e] < i && labels[row + indices[e]] == labels[item]) link(parents + row, (int)i, indices[e], n);
    });
}

KERNEL read_components(int* parents, i64 items, i64 n, int* roots) {
    for (i64 item = thread_id(); item < items; item += thread_count())
        roots[item] = find_root(parents + (item - item % n), (int)(item % n));
}
