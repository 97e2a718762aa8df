// Work on the rows of a sparse graph, mapped by degree: a thread takes a short row, a warp a longer one, and the whole
// block a hub. A kernel gives `by_degree` one generic lambda, which gets the row and its team.

// The threads that share one item. All of them must call `sum` and `sync` together.
template <int SIZE>
struct Team {
    static constexpr int size = SIZE;
    u64* exchange;  // shared memory with a place for each warp

    __device__ int rank() const { return threadIdx.x % SIZE; }
    __device__ bool leads() const { return rank() == 0; }
    __device__ void sync() const {
        if (SIZE == 32) __syncwarp();
        if (SIZE > 32) __syncthreads();
    }

    // Every member gets the values of all, combined in the same order on every run.
    template <class T, class Combine>
    __device__ T reduce(T value, Combine combine) const {
        for (int distance = SIZE > 1 ? 16 : 0; distance; distance >>= 1)
            value = combine(value, __shfl_xor_sync(ALL_LANES, value, distance));
        if (SIZE <= 32) return value;
        T* parts = (T*)exchange;
        __syncthreads();  // the last reduction has been read
        if (lane_id() == 0) parts[warp_in_block()] = value;
        __syncthreads();
        value = parts[0];
        for (int warp = 1; warp < WARPS; warp++)
            value = combine(value, parts[warp]);
        return value;
    }
    template <class T>
    __device__ T sum(T value) const {
        return reduce(value, [](T a, T b) { return a + b; });
    }
    template <class T>
    __device__ T greatest(T value) const {
        return reduce(value, [](T a, T b) { return a > b ? a : b; });
    }
};

// A team member's entries of row i. The kernel has an `indptr`.
#define FOR_ENTRIES(e, i, team) for (i64 e = indptr[i] + team.rank(); e < indptr[(i) + 1]; e += team.size)

// Calls work(item, team) for every item whose degree(item) is not negative. An item that is passed over costs one
// thread.
template <class Degree, class Work>
__device__ inline void by_degree(i64 items, Degree degree, Work work, i64 warp_degree = WARP_DEGREE,
                                 i64 thread_degree = THREAD_DEGREE) {
    SHARED(u64, exchange, WARPS);
    SHARED(unsigned, hubs, WARPS);
    for (i64 top = (i64)blockIdx.x * 32 * WARPS; top < items; top += thread_count()) {
        i64 entries = top + threadIdx.x < items ? degree(top + threadIdx.x) : -1;
        if (entries >= 0 && entries <= thread_degree) work(top + threadIdx.x, Team<1>{exchange});

        unsigned for_block = __ballot_sync(ALL_LANES, entries > warp_degree);
        unsigned for_warp = __ballot_sync(ALL_LANES, entries > thread_degree) & ~for_block;
        for (; for_warp; for_warp &= for_warp - 1)
            work(top + 32 * warp_in_block() + __ffs(for_warp) - 1, Team<32>{exchange});

        if (lane_id() == 0) hubs[warp_in_block()] = for_block;
        __syncthreads();
        for (int warp = 0; warp < WARPS; warp++)
            for (unsigned left = hubs[warp]; left; left &= left - 1)
                work(top + 32 * warp + __ffs(left) - 1, Team<32 * WARPS>{exchange});
        __syncthreads();
    }
}

template <class Work>
__device__ inline void by_row(const i64* indptr, i64 rows, Work work) {
    by_degree(rows, [&](i64 i) { return indptr[i + 1] - indptr[i]; }, work);
}
