// A step of the Fiedler batch: the twin of `walk` in _backend/cpu/batch.py.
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
