// Modularity for all candidates at once: twins of _backend/cpu/graph.py. Weights are integers, so the order in which
// atomics add them cannot change a sum or a decision.

// A thread for each node of each candidate.
KERNEL group_sums(const int* labels, const i64* values, i64 items, i64 n, i64 groups, i64* out) {
    for (i64 item = warp_id() * 32 + lane_id(); item < items; item += warp_count() * 32)
        if (labels[item] >= 0) atomicAdd((u64*)out + item / n * groups + labels[item], (u64)values[item % n]);
}

// A warp for each node of each candidate.
KERNEL inside(const i64* indptr, const int* indices, const int* data, const int* labels, i64 items, i64 n, i64* out) {
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        i64 i = item % n, total = 0;
        const int *label = labels + (item - i), own = label[i];
        for (i64 e = indptr[i] + lane_id(); e < indptr[i + 1]; e += 32) total += label[indices[e]] == own ? data[e] : 0;
        total = warp_sum(total);
        if (lane_id() == 0) out[item] = own >= 0 ? total : 0;
    }
}

// A warp for each node of each candidate. It tallies the neighbouring communities in a hash table with two slots for
// each that there can be: in shared memory, or for a hub at its own offset in global scratch, so that a hub costs no
// more than its edges. `offsets` has n + 1 entries, and `out` starts as `labels`.
KERNEL best_moves(const i64* indptr, const int* indices, const int* data, const i64* degree, const int* labels,
                  const i64* volumes, const double* price, int key, i64 items, i64 n, i64 groups, const i64* offsets,
                  int* far_names, i64* far_tallies, int* out) {
    SHARED(int, near_names, WARPS * SHARED_SLOTS);
    SHARED(u64, near_tallies, WARPS * SHARED_SLOTS);
    const int lane = lane_id(), salt = mix(key >> 1);
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        i64 i = item % n, candidate = item / n, start = indptr[i], stop = indptr[i + 1];
        const int *label = labels + candidate * n, own = label[i];
        if (own < 0 || start == stop || ((mix(salt + i) ^ key) & 1)) continue;
        int slots = 2 * (int)(stop - start < groups ? stop - start : groups);
        i64 far = candidate * offsets[n] + offsets[i];
        int* names = slots <= SHARED_SLOTS ? near_names + warp_in_block() * SHARED_SLOTS : far_names + far;
        u64* tallies = slots <= SHARED_SLOTS ? near_tallies + warp_in_block() * SHARED_SLOTS : (u64*)far_tallies + far;
        for (int slot = lane; slot < slots; slot += 32) names[slot] = -1, tallies[slot] = 0;
        __syncwarp();
        i64 home = 0;
        for (i64 e = start + lane; e < stop; e += 32) {
            int other = label[indices[e]];
            if (other == own) home += data[e];
            if (other == own || other < 0) continue;
            for (int probe = 0, slot = mix(other) % slots; probe < slots; probe++, slot = (slot + 1) % slots) {
                int holder = atomicCAS(names + slot, -1, other);
                if (holder != -1 && holder != other) continue;
                atomicAdd(tallies + slot, (u64)data[e]);
                break;
            }
        }
        __syncwarp();
        const i64* volume = volumes + candidate * groups;
        double cost = price[candidate] * degree[i], best = warp_sum(home) - cost * (volume[own] - degree[i]);
        int choice = -1;  // staying wins a tie, and then the least label does
        for (int slot = lane; slot < slots; slot += 32) {
            int other = ((volatile int*)names)[slot];  // volatile: atomics on global memory bypass the L1 cache
            if (other < 0) continue;
            double gain = (i64)((volatile u64*)tallies)[slot] - cost * volume[other];
            if (gain > best || (gain == best && other < choice)) best = gain, choice = other;
        }
        for (int distance = 16; distance; distance >>= 1) {
            double gain = __shfl_xor_sync(ALL_LANES, best, distance);
            int other = __shfl_xor_sync(ALL_LANES, choice, distance);
            if (gain > best || (gain == best && other < choice)) best = gain, choice = other;
        }
        if (lane == 0 && choice >= 0) out[item] = choice;
        __syncwarp();
    }
}
