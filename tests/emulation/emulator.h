// Just enough CUDA for g++ to run kernels/*.cu. Blocks run one after another, each thread is a fiber, and fibers take
// their turns between barriers in a shuffled order.
//
// It shows missing barriers, reads of unwritten shared memory and (under AddressSanitizer) overruns. It cannot show
// races between blocks or a missing atomic, and a shuffle orders memory here, which it need not on a GPU.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string>
#include <utility>
#include <vector>

// build.py puts fibers.h before this file.

#define __global__
#define __device__
#define __launch_bounds__(threads, blocks)
#define SHARED(type, name, count) type* name = (type*)emu::shared(__LINE__, sizeof(type) * (count))

struct Index { unsigned x; };
static Index threadIdx, blockIdx, gridDim;

namespace emu {
constexpr int MOST_THREADS = 256, STACK = 1 << 15;

struct Barrier {
    int waiting[MOST_THREADS], count = 0;
    unsigned generation = 0;
    uint64_t slots[2][32];  // two sets, since a lane may reach the next exchange while another still reads this one
};

static Context scheduler, fibers[MOST_THREADS];
alignas(64) static char stacks[MOST_THREADS][STACK + 64];
static Barrier warps[MOST_THREADS / 32], block;
static int ready[MOST_THREADS], ready_count, threads, finished;
static std::map<int, void*> memory;
static uint64_t random_state;
static void (*body)();

static void* shared(int line, size_t bytes) {
    void*& place = memory[line];
    if (!place) place = memset(malloc(bytes), 0xff, bytes);  // NaN as a float, -1 as an integer
    return place;
}

// Hands over to a random fiber that can run, or to the scheduler if none can.
static void yield(Context* from) {
    if (!ready_count) return switch_context(from, &scheduler);
    random_state = random_state * 6364136223846793005ull + 1442695040888963407ull;
    int pick = (int)(((random_state >> 32) * ready_count) >> 32);
    threadIdx.x = ready[pick], ready[pick] = ready[--ready_count];
    if (from != &fibers[threadIdx.x]) switch_context(from, &fibers[threadIdx.x]);
}

static void wait(Barrier& barrier, int members) {
    barrier.waiting[barrier.count++] = threadIdx.x;
    if (barrier.count == members) {
        memcpy(ready + ready_count, barrier.waiting, members * sizeof(int));
        ready_count += members, barrier.count = 0, barrier.generation++;
    }
    yield(&fibers[threadIdx.x]);
}

template <class T>
static const uint64_t* exchange(T value) {
    Barrier& warp = warps[threadIdx.x / 32];
    uint64_t* slots = warp.slots[warp.generation & 1];
    memcpy(slots + threadIdx.x % 32, &value, sizeof value);
    wait(warp, 32);
    return slots;
}

static void fiber() {
    body();
    finished++;
    yield(&fibers[threadIdx.x]);
}

// False if some threads wait at a barrier that the others never reach.
static bool run_block() {
    finished = block.count = 0;
    for (Barrier& warp : warps) warp.count = 0;
    for (ready_count = 0; ready_count < threads; ready_count++) {
        start_context(&fibers[ready_count], stacks[ready_count], STACK + 64, fiber);
        ready[ready_count] = ready_count;
    }
    yield(&scheduler);
    for (auto& entry : memory) free(entry.second);
    memory.clear();
    return finished == threads;
}

template <class... A, size_t... I>
static void call(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
    kernel(*(A*)arguments[I]...);
}

template <auto kernel, class... A>
static int launch(void (*)(A...), unsigned blocks, int block_threads, void** arguments, uint64_t seed) {
    static void** current;
    current = arguments, threads = block_threads, gridDim.x = blocks, random_state = seed;
    body = [] { call(kernel, current, std::index_sequence_for<A...>()); };
    for (unsigned turn = 0; turn < blocks; turn++) {
        blockIdx.x = seed & 1 ? blocks - 1 - turn : turn;
        if (!run_block()) return 1;
    }
    return 0;
}

// The parameters' NumPy types as the compiler sees them, such as "f4* i8 ".
template <class T>
static std::string code() {
    typedef std::remove_cv_t<std::remove_pointer_t<T>> Plain;
    std::string kind = std::is_floating_point_v<Plain> ? "f" : std::is_signed_v<Plain> ? "i" : "u";
    return kind + std::to_string(sizeof(Plain)) + (std::is_pointer_v<T> ? "* " : " ");
}

template <class... A>
static std::string signature(void (*)(A...)) { return (code<A>() + ...); }
}  // namespace emu

#define EXPORT(name)                                                                                 \
    extern "C" int launch_##name(unsigned blocks, int threads, void** arguments, uint64_t seed) {    \
        return emu::launch<name>(name, blocks, threads, arguments, seed);                            \
    }                                                                                                \
    extern "C" const char* signature_##name() {                                                      \
        static std::string text = emu::signature(name);                                              \
        return text.c_str();                                                                         \
    }

static void __syncwarp() { emu::wait(emu::warps[threadIdx.x / 32], 32); }
static void __syncthreads() { emu::wait(emu::block, emu::threads); }
static int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
static long long __double_as_longlong(double value) { return __builtin_bit_cast(long long, value); }
static float __fmul_rn(float a, float b) { return a * b; }
static float __fmaf_rn(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
static int __popc(unsigned bits) { return __builtin_popcount(bits); }
static int __ffs(unsigned bits) { return __builtin_ffs(bits); }

template <class T>
static T __shfl_sync(unsigned, T value, int lane) {
    memcpy(&value, emu::exchange(value) + (lane & 31), sizeof value);
    return value;
}
template <class T>
static T __shfl_xor_sync(unsigned mask, T value, int bits) { return __shfl_sync(mask, value, threadIdx.x ^ bits); }
template <class T>
static T __shfl_up_sync(unsigned mask, T value, unsigned by) {
    return __shfl_sync(mask, value, threadIdx.x % 32 < by ? threadIdx.x : threadIdx.x - by);
}
static unsigned __ballot_sync(unsigned, bool vote) {
    const uint64_t* slots = emu::exchange((uint64_t)vote);
    unsigned bits = 0;
    for (int lane = 0; lane < 32; lane++) bits |= (unsigned)slots[lane] << lane;
    return bits;
}

// Only the integer forms exist, so a float atomic does not compile.
template <class T, class = std::enable_if_t<std::is_same_v<T, int> || std::is_same_v<T, unsigned> || std::is_same_v<T, unsigned long long>>>
static T atomicAdd(T* place, std::common_type_t<T> value) {
    return std::exchange(*place, *place + value);
}
template <class T>
static T atomicCAS(T* place, std::common_type_t<T> expected, std::common_type_t<T> value) {
    return std::exchange(*place, *place == expected ? value : *place);
}
