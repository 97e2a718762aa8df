// Sums and counts by community: twins of _backend/cpu/tallies.py, and of `aggregate` in _backend/cpu/moves.py.

#define NO_KEY 0xffffffffffffffffull
#define CACHE_SLOTS 1024
#define WINDOW 128  // entries that a warp of community_weights takes at a time

__device__ inline u64 hashed(u64 key, u64 slots) { return (key * 0x9e3779b97f4a7c15ull >> 24) % slots; }

// Shared memory adds only 32 bits at a time, and a wider atomic compiles to a loop that retries.
__device__ inline void add_by_halves(unsigned* halves, u64 value) {
    const unsigned low = (unsigned)value, before = atomicAdd(halves, low);
    if (unsigned high = (unsigned)(value >> 32) + (before + low < low)) atomicAdd(halves + 1, high);
}

struct Term {
    u64 key, value;
};

// Adds term(item) for all items, where a value of 0 is none. Neighbouring items mostly share a key, so the lanes that
// have the first one's sum their values before any atomic.
template <class Add, class Terms>
__device__ inline void add_terms(i64 items, Add add, Terms term) {
    for (i64 first = 32 * warp_id(); first < items; first += thread_count()) {
        Term own = first + lane_id() < items ? term(first + lane_id()) : Term{NO_KEY, 0};
        const bool shared = own.key == __shfl_sync(ALL_LANES, own.key, 0);
        const u64 sum = warp_sum(shared ? own.value : 0ull);
        if (shared) own.value = lane_id() ? 0 : sum;
        if (own.value) add(own.key, own.value);
    }
}

// With few communities, all atomics would hit a few addresses. So a block adds in shared memory, and writes each sum
// out once. A key whose slot is taken goes straight out. `body` gets the function that adds, and `out` takes the sums.
template <class Body, class Out>
__device__ inline void with_cache(Body body, Out out) {
    SHARED(u64, keys, CACHE_SLOTS);
    SHARED(unsigned, halves, 2 * CACHE_SLOTS);
    for (int slot = threadIdx.x; slot < CACHE_SLOTS; slot += 32 * WARPS) {
        keys[slot] = NO_KEY;
        halves[2 * slot] = halves[2 * slot + 1] = 0;
    }
    __syncthreads();
    body([&](u64 key, u64 value) {
        int slot = (int)hashed(key, CACHE_SLOTS);
        u64 holder = ((volatile u64*)keys)[slot];
        if (holder == NO_KEY) holder = atomicCAS(keys + slot, NO_KEY, key);
        if (holder == NO_KEY || holder == key)
            add_by_halves(halves + 2 * slot, value);
        else
            out(key, value);
    });
    __syncthreads();
    for (int slot = threadIdx.x; slot < CACHE_SLOTS; slot += 32 * WARPS)
        if (keys[slot] != NO_KEY) out(keys[slot], (u64)halves[2 * slot + 1] << 32 | halves[2 * slot]);
}

// The same, where a key is a place in an array.
template <class Body>
__device__ inline void sum_into(i64* array, Body body) {
    with_cache(body, [&](u64 place, u64 value) { atomicAdd((u64*)array + place, value); });
}

// Adds to a hash table in global memory, which starts as zeros and has room for all its keys. A slot holds its key
// plus 1, and then its sum. `filled` counts the slots in use.
__device__ inline void insert(u64* table, i64 slots, u64* filled, u64 key, u64 value) {
    for (i64 probe = 0, slot = hashed(key, slots); probe < slots; probe++, slot = slot + 1 < slots ? slot + 1 : 0) {
        u64 holder = atomicCAS(table + 2 * slot, 0ull, key + 1);
        if (holder && holder != key + 1) continue;
        if (!holder) atomicAdd(filled, 1ull);
        atomicAdd(table + 2 * slot + 1, value);
        return;
    }
}

// Calls write(the key's high half, its low half, sum) for each slot in use.
template <class Write>
__device__ inline void read_out(const u64* table, i64 slots, Write write) {
    for (i64 slot = thread_id(); slot < slots; slot += thread_count())
        if (u64 held = table[2 * slot]) write((int)((held - 1) >> 32), (int)(held - 1), table[2 * slot + 1]);
}

// Counts down, so that each caller gets another place.
__device__ inline i64 taken_from(u64* count) { return (i64)atomicAdd(count, ~0ull) - 1; }

// An item is a node of a partition.
KERNEL group_sums(const int* labels, const i64* values, i64 items, i64 n, i64 groups, i64* out) {
    sum_into(out, [&](auto add) {
        add_terms(items, add, [&](i64 item) {
            return Term{(u64)(item / n * groups + labels[item]), labels[item] < 0 ? 0 : (u64)values[item % n]};
        });
    });
}

// The same for the masses in partitions whose communities are numbered throughout.
KERNEL volumes(const int* labels, const i64* offsets, const i64* mass, i64 items, i64 n, i64* out) {
    sum_into(out, [&](auto add) {
        add_terms(items, add,
                  [&](i64 item) { return Term{(u64)(offsets[item / n] + labels[item]), (u64)mass[item % n]}; });
    });
}

// An item is a node in one graph of a batch. The sums are in units of 1 / MOMENT_UNITS.
KERNEL moments(const int* labels, const float* weights, const float* X, const float* Y, i64 items, i64* out) {
    sum_into(out, [&](auto add) {
        for (i64 item = thread_id(); item < items; item += thread_count()) {
            const float weight = weights[item] * MOMENT_UNITS, x = X[item];
            const float terms[4] = {weight, weight * x, weight * x * x, weight * x * Y[item]};
#pragma unroll
            for (int t = 0; t < 4; t++)
                if (i64 units = (i64)(terms[t] + (terms[t] < 0 ? -0.5f : 0.5f)))
                    add(((i64)labels[item / BATCH] * 4 + t) * BATCH + item % BATCH, units);
        }
    });
}

KERNEL inside(const i64* indptr, const int* indices, const float* data, const int* labels, i64 rows, double* out) {
    by_row(indptr, rows, [&](i64 i, auto team) {
        float sum = 0;
        FOR_ENTRIES(e, i, team)
            sum += labels[indices[e]] == labels[i] ? data[e] : 0.0f;
        sum = team.sum(sum);
        if (team.leads()) out[i] = labels[i] < 0 ? 0.0f : sum;
    });
}

// The weight within every community of all partitions. A warp takes a window of entries, whatever rows they are in, and
// a lane takes a partition: `by_node` is (n, partitions), so the lanes read one node's labels side by side.
KERNEL community_weights(const i64* indptr, const int* indices, const float* data, const int* by_node,
                         const i64* offsets, i64 n, int partitions, i64* out) {
    sum_into(out, [&](auto add) {
        for (i64 window = WINDOW * warp_id(); window < indptr[n]; window += WINDOW * warp_count())
            for (i64 i = row_holding(indptr, n, window); i < n && indptr[i] < window + WINDOW; i++) {
                i64 start = indptr[i] > window ? indptr[i] : window;
                i64 stop = indptr[i + 1] < window + WINDOW ? indptr[i + 1] : window + WINDOW;
                for (int p = lane_id(); p < partitions; p += 32) {
                    int own = by_node[i * partitions + p];
                    i64 sum = 0;  // a quotient's entries come in any order
                    for (i64 e = start; e < stop; e++)
                        sum += by_node[(i64)indices[e] * partitions + p] == own ? (i64)(data[e] * UNITS) : 0;
                    if (sum) add(offsets[p] + own, sum);
                }
            }
    });
}

// The entries of each group's nodes, which bound its row of the quotient.
KERNEL group_entries(const i64* indptr, const int* labels, i64 n, i64* out) {
    sum_into(out, [&](auto add) {
        add_terms(n, add, [&](i64 i) { return Term{(u64)labels[i], (u64)(indptr[i + 1] - indptr[i])}; });
    });
}

// Each group's row is a hash table, with 1.5 slots for each key that it can have. `room` comes as `group_entries`, and
// starts[groups] as 0.
KERNEL place_rows(i64 groups, i64* room, i64* starts) {
    for (i64 group = thread_id(); group < groups; group += thread_count()) {
        room[group] = (room[group] < groups ? room[group] : groups) * 3 / 2;
        starts[group] = atomicAdd((u64*)starts + groups, room[group]);
    }
}

// The quotient graph, with no sort. A row's length goes to lengths[group + 1].
KERNEL aggregate(const i64* indptr, const int* indices, const float* data, const int* labels, i64 n, const i64* room,
                 const i64* starts, u64* table, i64* lengths) {
    auto out = [&](u64 key, u64 value) {
        i64 group = key >> 32;
        insert(table + 2 * starts[group], room[group], (u64*)lengths + group + 1, key, value);
    };
    with_cache(
        [&](auto add) {
            by_row(indptr, n, [&](i64 i, auto team) {
                u64 row = (u64)labels[i] << 32, loop = 0;
                FOR_ENTRIES(e, i, team) {
                    u64 units = (i64)(data[e] * UNITS);
                    if (labels[indices[e]] == labels[i])
                        loop += units;
                    else if (units)
                        add(row | labels[indices[e]], units);
                }
                loop = team.sum(loop);
                if (team.leads() && loop) add(row | labels[i], loop);
            });
        },
        out);
}

KERNEL read_quotient(const u64* table, i64 slots, const i64* indptr, i64* lengths, int* indices, float* data) {
    read_out(table, slots, [&](int row, int column, u64 sum) {
        i64 e = indptr[row] + taken_from((u64*)lengths + row + 1);
        indices[e] = column;
        data[e] = (i64)sum / UNITS;
    });
}

// Counts the nodes that two communities share. An item is a node in one pair of partitions, and a row of `pairs` holds
// the left partition's row and offset, and then the right one's.
KERNEL crosstab(const int* left, const int* right, const i64* pairs, i64 items, i64 n, i64 slots, u64* table,
                u64* filled) {
    with_cache(
        [&](auto add) {
            add_terms(items, add, [&](i64 item) {
                const i64 *pair = pairs + item / n * 4, i = item % n;
                return Term{(u64)(pair[1] + left[pair[0] * n + i]) << 32 | (pair[3] + right[pair[2] * n + i]), 1};
            });
        },
        [&](u64 key, u64 count) { insert(table, slots, filled, key, count); });
}

KERNEL read_crosstab(const u64* table, i64 slots, u64* filled, i64 cells, int* out) {
    read_out(table, slots, [&](int left, int right, u64 count) {
        i64 cell = taken_from(filled);
        out[cell] = left;
        out[cells + cell] = right;
        out[2 * cells + cell] = (int)count;
    });
}

// A thread takes a node. See `Backend.poll`.
KERNEL poll_voters(const int* voters, const i64* offsets, int partitions, const i64* indptr, const int* indices,
                   const float* data, const int* favourites, const float* claims, const int* labels, i64 n,
                   int* choices, float* supports) {
    for (i64 node = thread_id(); node < n; node += thread_count()) {
        auto community_in = [&](int voter) { return offsets[voter] + voters[voter * n + node]; };
        auto support_of = [&](int label) {
            float total = 0;
            for (int voter = 0; voter < partitions; voter++) {
                i64 row = community_in(voter), low = indptr[row], size = indptr[row + 1] - low;
                low += row_holding(indices + low, size, label);
                if (size && indices[low] == label) total += data[low];
            }
            return total;
        };
        int own = labels[node], challenger = own;
        float greatest = 0;
        for (int voter = 0; voter < partitions; voter++) {
            int other = favourites[community_in(voter)];
            if (other == own || !(claims[community_in(voter)] > 0)) continue;
            float claimed = 0;  // by the voters so far, since a thread has no room for a tally
            for (int earlier = 0; earlier <= voter; earlier++)
                claimed += favourites[community_in(earlier)] == other ? claims[community_in(earlier)] : 0.0f;
            challenger = claimed > greatest ? other : challenger;
            greatest = claimed > greatest ? claimed : greatest;
        }
        float support = supports[node] = support_of(own);
        choices[node] = challenger != own && support_of(challenger) > support ? challenger : own;
    }
}
