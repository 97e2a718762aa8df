// The steps of a network's signals: the twin of _backend/cpu/signals.py. See `Backend.turned`.
// Between steps a row is 32 signed bytes, so a gather moves one sector, and a million rows fit in a large card's L2.

struct alignas(16) Bytes {
    int words[LANES / 4];

    __device__ float operator[](int u) const {
        return (float)((int)((unsigned)words[u / 4] << (24 - u % 4 * 8)) >> 24);
    }
};

// A thread's share of the rows' mean by their weights. Threads take the same rows on every run, and add in integers.
// The sums lie in shared memory, since a row already fills the registers.
struct MeanRow {
    float* all;

    __device__ explicit MeanRow(float* shared) : all(shared) {
        for (int u = 0; u < LANES; u++)
            sum(u) = 0;
    }
    __device__ float& sum(int u) const { return all[u * 32 * WARPS + threadIdx.x]; }

    // Scales a row to length 1, and stores it rounded. `exact` may be null.
    __device__ void keep(float (&row)[LANES], float weight, Bytes* rounded, float* exact) {
        float square = 0;
#pragma unroll
        for (int u = 0; u < LANES; u++)
            square += row[u] * row[u];
        const float factor = square > (float)TINY ? 1 / sqrtf(square) : 0.0f;
        Bytes bytes = {};
#pragma unroll
        for (int u = 0; u < LANES; u++) {
            const float value = row[u] * factor;
            sum(u) += weight * value;
            bytes.words[u / 4] |= ((unsigned)(int)(127 * value + (value < 0 ? -0.5f : 0.5f)) & 255) << u % 4 * 8;
            if (exact) exact[u] = value;
        }
        *rounded = bytes;
    }

    __device__ void add_to(i64* mean) const {
#pragma unroll
        for (int u = 0; u < LANES; u++) {
            const float total = warp_sum(sum(u));
            if (lane_id() == u) atomicAdd((u64*)mean + u, (u64)(i64)(total * UNITS));
        }
    }
};

KERNEL start_signals(const float* X, const float* weights, i64 rows, int* now, i64* mean) {
    SHARED(float, sums, LANES * 32 * WARPS);
    MeanRow own(sums);
    for (i64 i = thread_id(); i < rows; i += thread_count()) {
        float row[LANES];
#pragma unroll
        for (int u = 0; u < LANES; u++)
            row[u] = X[i * LANES + u];
        own.keep(row, weights[i], (Bytes*)now + i, nullptr);
    }
    own.add_to(mean);
}

// The new rows replace the `older`. In the `last` step, `out` gets them unrounded.
KERNEL turn_signals(const i64* indptr, const int* indices, const float* data, const int* now, int* older,
                    const float* totals, const i64* centre, const float* weights, i64 rows, i64* mean, int last,
                    float* out) {
    SHARED(float, middle, LANES);
    if (threadIdx.x < LANES) middle[threadIdx.x] = 127 * (centre[threadIdx.x] / UNITS);
    __syncthreads();
    SHARED(float, sums, LANES * 32 * WARPS);
    MeanRow own(sums);
    auto degree = [&](i64 i) { return indptr[i + 1] - indptr[i]; };
    auto work = [&](i64 i, auto team) {
        float row[LANES] = {};
        FOR_ENTRIES(e, i, team) {
            const Bytes theirs = ((const Bytes*)now)[indices[e]];
#pragma unroll
            for (int u = 0; u < LANES; u++)
                row[u] += data[e] * theirs[u];
        }
#pragma unroll
        for (int u = 0; u < LANES; u++)
            row[u] = team.sum(row[u]);
        if (!team.leads()) return;
        const Bytes mine = ((const Bytes*)now)[i], before = ((Bytes*)older)[i];
#pragma unroll
        for (int u = 0; u < LANES; u++)
            row[u] += mine[u] - before[u] - totals[i] * middle[u];
        own.keep(row, weights[i], (Bytes*)older + i, last ? out + i * LANES : nullptr);
    };
    by_degree(rows, degree, work, WARP_DEGREE, SIGNAL_DEGREE);
    own.add_to(mean);
}
