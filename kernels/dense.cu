// Dense rows: twins of _backend/cpu/dense.py. A warp takes a row, and its lanes read it side by side.
// A block holds rows first.. of a square matrix, so the diagonal of row i is at column first + i.

KERNEL relative(const real* values, i64 count, double peak, float* out) {
    bool plain = sizeof(real) == 4 && peak > 1e-25 && peak < 1e25;  // subnormal values are then negligible
    for (i64 at = thread_id(); at < count; at += thread_count())
        out[at] = plain ? (float)values[at] / (float)peak : (float)(widened(values[at]) / peak);
}

// A sum that keeps the round-off of each addition, so that floats give about the precision of doubles.
struct CompensatedSum {
    real sum = 0, error = 0;

    __device__ void add(real value) {
        real total = sum + value, part = total - sum;
        error += (sum - (total - part)) + (value - part);
        sum = total;
    }
    __device__ double value() const { return (double)sum + (double)error; }
};

// Integers that are ordered as the values are. CuPy flushes subnormal floats to zero, so those are compared by their
// bits.
__device__ inline int ordered(float value) {
    int bits = __float_as_int(value);
    return bits < 0 ? -(bits & 0x7fffffff) : bits;
}
__device__ inline i64 ordered(double value) {
    i64 bits = __double_as_longlong(value);
    return bits < 0 ? -(bits & 0x7fffffffffffffffll) : bits;
}

// The probe's values are exact in float32.
KERNEL row_sums(const real* block, i64 rows, i64 width, i64 first, const real* probe, double* out) {
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        CompensatedSum total, probed;
        double extreme_total = 0, extreme_probed = 0;  // of values that would vanish or overflow
        int filled = 0, missing = 0;
        for (i64 j = lane_id(); j < width; j += 32) {
            real value = block[i * width + j], size = value < 0 ? -value : value;
            if (j == first + i || ordered(value) == 0) continue;
            if (value != value) {
                missing++;
                continue;
            }
            filled++;
            if (sizeof(real) == 4 && size > (real)1e-25 && size < (real)1e25) {
                float product = __fmul_rn(value, probe[j]);
                total.add(value);
                probed.add(product);
                probed.error += __fmaf_rn(value, probe[j], -product);
            } else {
                extreme_total += widened(value);
                extreme_probed += widened(value) * probe[j];
            }
        }
        double sums[4] = {total.value() + extreme_total, probed.value() + extreme_probed, (double)filled,
                          (double)missing};
#pragma unroll
        for (int k = 0; k < 4; k++) {
            double sum = warp_sum(sums[k]);
            if (lane_id() == 0) out[4 * i + k] = sum;
        }
    }
}

KERNEL largest(const real* block, i64 rows, i64 width, i64 first, int count, int sign, int* columns, double* values) {
    const double minus_infinity = __longlong_as_double(0xfff0000000000000ull);
    const auto least = ordered((real)minus_infinity);
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        const real* row = block + i * width;
        Ranking<decltype(ordered(real()))> best = {least, least, -1};
        for (i64 start = 0; start < width; start += 32) {
            i64 j = start + lane_id();
            bool valid = j < width && j != first + i && row[j] == row[j];
            best.offer(valid ? sign * ordered(row[j]) : least, start, count);
        }
        if (lane_id() >= count) continue;
        columns[i * count + lane_id()] = best.item;
        values[i * count + lane_id()] = best.item < 0 ? minus_infinity : sign * widened(row[best.item]);
    }
}

template <class T>
__device__ inline float clipped_entry(T value, T low, T high, T centre, T factor) {
    return (float)(((value < low ? low : value > high ? high : value) - centre) * factor);
}

KERNEL clipped(const real* block, i64 rows, i64 width, i64 first, const double* limits, double centre, double factor,
               float* out) {
    bool plain = sizeof(real) == 4 && factor > 1e-25 && factor < 1e25;
    for (i64 i = warp_id(); i < rows; i += warp_count()) {
        double low = limits[3 * i], high = limits[3 * i + 1];
        float diagonal = (float)((limits[3 * i + 2] - centre) * factor);
        for (i64 j = lane_id(); j < width; j += 32) {
            real value = block[i * width + j];
            float entry = plain ? clipped_entry<float>(value, low, high, centre, factor)
                                : clipped_entry<double>(widened(value), low, high, centre, factor);
            out[i * width + j] = j == first + i ? diagonal : entry;
        }
    }
}
