// Dense rows: twins of _backend/cpu/dense.py. A warp takes a row, and its lanes read it side by side.
// A block holds rows first.. of a square matrix, so the diagonal of row i is at column first + i.

#define MINUS_INFINITY __longlong_as_double(0xfff0000000000000ull)

KERNEL relative(const real* values, i64 count, double peak, float* out) {
    for (i64 at = thread_id(); at < count; at += thread_count()) out[at] = (float)(widened(values[at]) / peak);
}

KERNEL row_sums(const real* block, i64 rows, i64 width, i64 first, const double* probe, double* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        double total = 0, probed = 0;
        int filled = 0, missing = 0;
        for (i64 j = lane_id(); j < width; j += 32) {
            double value = j == first + i ? 0 : widened(block[i * width + j]);
            if (value != value) missing++;
            else total += value, probed += value * probe[j], filled += value != 0;
        }
        total = warp_sum(total), probed = warp_sum(probed), filled = warp_sum(filled), missing = warp_sum(missing);
        if (lane_id() == 0) out[4 * i] = total, out[4 * i + 1] = probed, out[4 * i + 2] = filled, out[4 * i + 3] = missing;
    }
}

// Selection without a sort: the lanes hold the best entries so far in falling order, and few later ones pass their bar.
KERNEL largest(const real* block, i64 rows, i64 width, i64 first, int count, int sign, int* columns, double* values) {
    const int lane = lane_id();
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        int column = -1;
        double top = MINUS_INFINITY, bar = MINUS_INFINITY;
        for (i64 start = 0; start < width; start += 32) {
            i64 j = start + lane;
            double mine = j < width && j != first + i ? sign * widened(block[i * width + j]) : MINUS_INFINITY;
            for (unsigned winners = __ballot_sync(ALL_LANES, mine > bar); winners; winners &= winners - 1) {
                int from = __ffs(winners) - 1;
                double value = __shfl_sync(ALL_LANES, mine, from);
                if (!(value > bar)) continue;
                int place = __popc(__ballot_sync(ALL_LANES, top >= value));
                int column_above = __shfl_up_sync(ALL_LANES, column, 1);
                double top_above = __shfl_up_sync(ALL_LANES, top, 1);
                if (lane > place) column = column_above, top = top_above;
                if (lane == place) column = (int)(start + from), top = value;
                bar = __shfl_sync(ALL_LANES, top, count - 1);
            }
        }
        if (lane < count) columns[i * count + lane] = column, values[i * count + lane] = top;
    }
}

KERNEL clipped(const real* block, i64 rows, i64 width, i64 first, const double* limits, double centre, double factor,
               float* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        double low = limits[3 * i], high = limits[3 * i + 1], mean = limits[3 * i + 2];
        for (i64 j = lane_id(); j < width; j += 32) {
            double value = widened(block[i * width + j]);
            value = j == first + i ? mean : value < low ? low : value > high ? high : value;
            out[i * width + j] = (float)((value - centre) * factor);
        }
    }
}

KERNEL own_sums(const real* block, i64 rows, i64 width, i64 first, const int* labels, float* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        real inside = 0, total = 0;
        for (i64 j = lane_id(); j < width; j += 32) {
            real value = j == first + i ? (real)0 : block[i * width + j];
            total += value, inside += labels[j] == labels[first + i] ? value : (real)0;
        }
        inside = warp_sum(inside), total = warp_sum(total);
        if (lane_id() == 0) out[2 * i] = inside, out[2 * i + 1] = total;
    }
}
