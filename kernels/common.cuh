// Shared by all kernels. REAL is float or double; it and the constants of _arrays/base.py come from the compiler's
// options. NVRTC has no standard headers. Blocks have WARPS warps.

typedef REAL real;
typedef unsigned char u8;
typedef long long i64;
typedef unsigned long long u64;

#define ALL_LANES 0xffffffffu
#define KERNEL extern "C" __global__ void __launch_bounds__(32 * WARPS, 4)  // up to 128 registers

// The CPU emulator of the tests defines this to hand out poisoned memory with guards around it.
#ifndef SHARED
#define SHARED(type, name, count) __shared__ type name[count]
#endif

__device__ inline int lane_id() { return threadIdx.x & 31; }
__device__ inline int warp_in_block() { return threadIdx.x >> 5; }
__device__ inline i64 warp_id() { return (i64)blockIdx.x * WARPS + warp_in_block(); }
__device__ inline i64 warp_count() { return (i64)gridDim.x * WARPS; }

__device__ inline i64 thread_id() { return warp_id() * 32 + lane_id(); }
__device__ inline i64 thread_count() { return warp_count() * 32; }

// Every lane gets the sum, added in the same order on every run.
template <class T>
__device__ inline T warp_sum(T value) {
    for (int distance = 16; distance; distance >>= 1)
        value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

// A value of either precision as a double. CuPy flushes subnormal floats to zero, so those are read by their bits.
__device__ inline double widened(double value) { return value; }
__device__ inline double widened(float value) {
    int bits = __float_as_int(value);
    return bits & 0x7f800000 ? (double)value : (bits < 0 ? -0x1p-149 : 0x1p-149) * (bits & 0x7fffff);
}

#define UNITS 0x1p60f  // in a weight of 1. Whatever atomics add is an integer, so their order cannot change a sum.

// The next two are twins of _backend/cpu/jit.py.
__device__ inline int mix(i64 counter) {
    unsigned key = (unsigned)counter & 0x7fffffffu;
    key = ((key ^ (key >> 15)) * 0x2c1b3c6du) & 0x7fffffffu;
    key = ((key ^ (key >> 13)) * 0x297a2d39u) & 0x7fffffffu;
    return (int)(key ^ (key >> 16));
}

__device__ inline int coprime_stride(i64 key, int size) {
    int stride = mix(key) % size;
    for (int attempt = 0; attempt < size; attempt++, stride++) {
        int a = size, b = stride;
        while (b) {  // Euclid: at most 45 rounds below 2^31
            int rest = a % b;
            a = b;
            b = rest;
        }
        if (a == 1) break;
    }
    return stride % size;
}

// The last place in the rising `bounds` whose value is at most `value`: the row that holds an entry, or the place of a
// column in a sorted row.
template <class T>
__device__ inline i64 row_holding(const T* bounds, i64 rows, i64 value) {
    i64 low = 0;
    for (i64 size = rows; size > 1; size -= size / 2)
        if (bounds[low + size / 2] <= value) low += size / 2;
    return low;
}

// Selection without a sort. A warp's lanes hold the greatest keys so far in falling order, each with its item.
template <class Key>
struct Ranking {
    Key key, bar;  // few keys pass the bar, which is the last that is wanted
    int item;

    // Each lane offers the key of item first_item + its lane.
    __device__ void offer(Key mine, i64 first_item, int count) {
        for (unsigned passed = __ballot_sync(ALL_LANES, mine > bar); passed; passed &= passed - 1) {
            int from = __ffs(passed) - 1;
            Key offered = __shfl_sync(ALL_LANES, mine, from);
            if (!(offered > bar)) continue;
            int place = __popc(__ballot_sync(ALL_LANES, key >= offered));
            int item_above = __shfl_up_sync(ALL_LANES, item, 1);
            Key key_above = __shfl_up_sync(ALL_LANES, key, 1);
            if (lane_id() >= place) {
                item = lane_id() == place ? (int)(first_item + from) : item_above;
                key = lane_id() == place ? offered : key_above;
            }
            bar = __shfl_sync(ALL_LANES, key, count - 1);
        }
    }
};

// tile[k][i] = matrix[left + k][top + i], read in whole rows, so that a block can then read the transpose in rows too.
// The 33rd column keeps a warp's reads in different banks.
template <class T>
__device__ inline void load_mirror(const T* matrix, i64 n, i64 top, i64 left, T* tile) {
    for (int k = warp_in_block(); k < 32; k += WARPS)
        if (left + k < n && top + lane_id() < n) tile[k * 33 + lane_id()] = matrix[(left + k) * n + top + lane_id()];
    __syncthreads();
}
