// Runs a translated kernel. Blocks run one after another. In a kernel that has barriers or warp exchanges, each thread
// is a fiber that runs until it must wait; the others are plain loops. driver.py puts fibers.h before this file.
#include <algorithm>
#include <cstdint>
#include <cstring>

constexpr unsigned MOST_THREADS = 1024, STACK = 1 << 15;

extern "C" {
uint32_t thread_index, block_size, block_index, grid_size;
alignas(64) unsigned char shared_memory[1 << 17];
}

enum State { READY, AT_BARRIER, AT_EXCHANGE, FINISHED };
static State states[MOST_THREADS];
static Context scheduler, fibers[MOST_THREADS];
alignas(64) static char stacks[MOST_THREADS][STACK + 64];  // the odd size spreads their tops over the cache
static uint64_t offered[MOST_THREADS], exchanged[MOST_THREADS];
static void (*kernel)(void**);
static void** arguments;

static void pause(State state) {
    states[thread_index] = state;
    switch_context(&fibers[thread_index], &scheduler);
}

extern "C" void block_barrier() { pause(AT_BARRIER); }

// Waits for the warp, and returns what its 32 lanes offered. A lane that has finished offers 0.
extern "C" const uint64_t* warp_exchange(uint64_t value) {
    offered[thread_index] = value;
    pause(AT_EXCHANGE);
    return exchanged + thread_index / 32 * 32;
}

static void run_thread() {
    kernel(arguments);
    pause(FINISHED);
}

// Runs a warp until all its lanes are at the block's barrier or finished. False if they wait for different things.
static bool run_warp(unsigned first) {
    State *begin = states + first, *end = states + std::min(first + 32, block_size);
    while (true) {
        for (thread_index = first; states + thread_index < end; thread_index++)
            if (states[thread_index] == READY) switch_context(&scheduler, &fibers[thread_index]);
        if (!std::count(begin, end, AT_EXCHANGE)) return true;
        if (std::count(begin, end, AT_BARRIER)) return false;
        for (unsigned lane = first; lane < first + 32; lane++)
            exchanged[lane] = lane < block_size && states[lane] == AT_EXCHANGE ? offered[lane] : 0;
        std::replace(begin, end, AT_EXCHANGE, READY);
    }
}

static bool run_block() {
    for (unsigned thread = 0; thread < block_size; thread++) {
        start_context(&fibers[thread], stacks[thread], sizeof stacks[thread], run_thread);
        states[thread] = READY;
    }
    while (std::count(states, states + block_size, READY)) {
        for (unsigned first = 0; first < block_size; first += 32)
            if (!run_warp(first)) return false;
        std::replace(states, states + block_size, AT_BARRIER, READY);
    }
    return true;
}

// Returns 1 for a deadlock.
extern "C" int launch(void (*entry)(void**), void** values, unsigned blocks, unsigned threads, int waits) {
    kernel = entry, arguments = values, grid_size = blocks, block_size = threads;
    for (block_index = 0; block_index < blocks; block_index++) {
        if (waits && !run_block()) return 1;
        for (thread_index = 0; !waits && thread_index < threads; thread_index++) kernel(arguments);
    }
    return 0;
}
