// Shared by all kernels. REAL is float or double; it and the constants of _backend/base.py come from the compiler's
// options. NVRTC has no standard headers. Blocks have WARPS warps, and most kernels give each item a warp.

typedef REAL real;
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
    for (int distance = 16; distance; distance >>= 1) value += __shfl_xor_sync(ALL_LANES, value, distance);
    return value;
}

// A value of either precision as a double. CuPy flushes subnormal floats to zero, so those are read by their bits.
__device__ inline double widened(double value) { return value; }
__device__ inline double widened(float value) {
    int bits = __float_as_int(value);
    return bits & 0x7f800000 ? (double)value : (bits < 0 ? -0x1p-149 : 0x1p-149) * (bits & 0x7fffff);
}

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
            a = b, b = rest;
        }
        if (a == 1) break;
    }
    return stride % size;
}

// tile[k][i] = matrix[left + k][top + i], read in whole rows, so that a block can then read the transpose in rows too.
// The 33rd column keeps a warp's reads in different banks.
template <class T>
__device__ inline void load_mirror(const T* matrix, i64 n, i64 top, i64 left, T* tile) {
    for (int k = warp_in_block(); k < 32; k += WARPS)
        if (left + k < n && top + lane_id() < n) tile[k * 33 + lane_id()] = matrix[(left + k) * n + top + lane_id()];
    __syncthreads();
}
