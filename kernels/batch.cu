// The steps of the Fiedler batch: twins of _backend/cpu/batch.py.
// Bit k of an entry's mask says whether graph k has it, and one gather of 16 bytes serves all the graphs.

struct alignas(4 * BATCH) Values {
    float of[BATCH];
};

KERNEL walk(const i64* indptr, const int* indices, const float* data, const u8* masks, const float* X, const float* Y,
            const float* scale, const float* shift, i64 rows, float* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        Values sums = {};
        FOR_ENTRIES(e, i, team) {
            int mask = masks[e];
            if (!mask) continue;
            Values theirs = ((const Values*)X)[indices[e]];
#pragma unroll
            for (int k = 0; k < BATCH; k++)
                sums.of[k] += mask >> k & 1 ? data[e] * theirs.of[k] : 0.0f;
        }
#pragma unroll
        for (int k = 0; k < BATCH; k++) {
            float sum = team.sum(sums.of[k]);
            i64 at = i * BATCH + k;
            if (team.leads()) out[at] = scale[at] * sum + shift[at] * X[at] - Y[at];
        }
    });
}

// An item is a node in one graph. See `Backend.first_step`.
KERNEL first_step(const int* labels, const double* moments, const float* inverse, const float* X, const float* walked,
                  double margin, i64 items, float* out) {
    for (i64 item = thread_id(); item < items; item += thread_count()) {
        const double* sums = moments + (i64)labels[item / BATCH] * 4 * BATCH + item % BATCH;
        const double volume = sums[0] > TINY ? sums[0] : TINY, share = 1 / volume, mean = sums[BATCH] * share;
        const double square = sums[2 * BATCH] * share, least = 1e-6 * square + TINY;
        const double variance = square - mean * mean > least ? square - mean * mean : least;
        const float top = (sums[3 * BATCH] * share - mean * mean) / variance - margin;
        const float stretch = 2 / (1 + (top < 0 ? 0.0f : top > 1 ? 1.0f : top));
        const float factor = volume > TINY && inverse[item] > 0 ? 1 / sqrt(variance * volume) : 0;
        const float x = out[item] = (X[item] - (float)mean) * factor;
        out[items + item] = stretch * ((walked[item] - (float)mean) * factor + x) - x;
        out[2 * items + item] = 2 * stretch * inverse[item];
        out[3 * items + item] = 2 * stretch - 2;
    }
}
