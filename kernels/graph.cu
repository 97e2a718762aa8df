// The twin of spmm in _backend/cpu/graph.py:  out = a * graph @ X + b * X + c * Y.  No atomics, so sums are repeatable.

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
