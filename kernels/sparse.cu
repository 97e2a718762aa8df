// Sparse graphs: twins of _backend/cpu/sparse.py. No float is added atomically, so every result is repeatable.

// out = a * graph @ X + b * X + c * Y.
// A warp for each row and each 64 columns. Lanes fetch 32 edges at once, and then read whole rows of X together.
KERNEL spmm(const i64* indptr, const int* indices, const real* data, const real* X, const real* Y, real a, real b,
            real c, i64 rows, int width, real* out) {
    const int lane = lane_id(), slabs = (width + 63) / 64;
    for (i64 item = warp_id(); item < rows * slabs; item += warp_count()) {
        i64 i = item / slabs, stop = indptr[i + 1];
        int column = (int)(item % slabs) * 64 + lane;
        real sums[2] = {0, 0};
        for (i64 first = indptr[i]; first < stop; first += 32) {
            int count = stop - first < 32 ? (int)(stop - first) : 32;
            int index = lane < count ? indices[first + lane] : 0;
            real weight = lane < count ? data[first + lane] : (real)0;
#pragma unroll 4
            for (int e = 0; e < count; e++) {
                const real* row = X + (i64)__shfl_sync(ALL_LANES, index, e) * width;
                real w = __shfl_sync(ALL_LANES, weight, e);
                if (column < width) sums[0] += w * row[column];
                if (column + 32 < width) sums[1] += w * row[column + 32];
            }
        }
#pragma unroll
        for (int u = 0; u < 2; u++) {
            i64 at = i * width + column + 32 * u;
            if (column + 32 * u < width) out[at] = a * sums[u] + (b != 0 || c != 0 ? b * X[at] + c * Y[at] : (real)0);
        }
    }
}

// The same for one column: a warp for each row, with the lanes along its edges.
KERNEL spmv(const i64* indptr, const int* indices, const real* data, const real* X, const real* Y, real a, real b,
            real c, i64 rows, real* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        real sum = 0;
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32) sum += data[e] * X[indices[e]];
        sum = warp_sum(sum);
        if (lane_id() == 0) out[i] = a * sum + (b != 0 || c != 0 ? b * X[i] + c * Y[i] : (real)0);
    }
}

// The rest take a warp for each row.
KERNEL entry_rows(const i64* indptr, i64 rows, int* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count())
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32) out[e] = (int)i;
}

KERNEL checksums(const i64* indptr, const int* indices, const float* data, int weighted, const u64* values, i64 rows,
                 u64* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        u64 sum = 0;
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32)
            sum += values[indices[e]] * (weighted ? (unsigned)__float_as_int(data[e]) : 1u);
        sum = warp_sum(sum);
        if (lane_id() == 0) out[i] = sum;
    }
}

KERNEL perturbed(const i64* indptr, const int* indices, const float* data, const float* factors, int repeats, i64 key,
                 i64 rows, float* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count())
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32) {
            i64 j = indices[e], draw = mix(key + (i < j ? i : j)) + (i < j ? j : i);
            out[e] = data[e];
            for (int repeat = 1; repeat < repeats; repeat++) {
                draw = mix(draw);
                out[repeat * indptr[rows] + e] = data[e] * factors[draw & 255];
            }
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

// A warp for each node of each partition. `parents` starts as each node itself.
KERNEL link_components(const i64* indptr, const int* indices, const int* labels, i64 items, i64 n, int* parents) {
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        int i = (int)(item % n), *parent = parents + (item - i);
        const int* label = labels + (item - i);
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32) {
            int a = i, b = indices[e];
            if (b >= a || label[a] != label[b]) continue;
            for (i64 attempt = 0; attempt < n; attempt++) {  // a failed attempt means that another link was made
                a = find_root(parent, a), b = find_root(parent, b);
                int low = a < b ? a : b, high = a < b ? b : a;
                if (low == high || atomicCAS(parent + high, high, low) == high) break;
            }
        }
    }
}

KERNEL read_components(int* parents, i64 items, i64 n, int* roots) {
    for (i64 item = thread_id(); item < items; item += thread_count())
        roots[item] = find_root(parents + (item - item % n), (int)(item % n));
}
