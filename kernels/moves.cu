// Modularity for all partitions at once: twins of _backend/cpu/moves.py. Whatever atomics add is first made an integer,
// so that their order cannot change a sum or a decision.

#define UNITS 0x1p28  // in a weight of 1, which is typical; a graph's total weight may then reach 2^35

__device__ inline i64 in_units(double weight) { return (i64)(weight * UNITS + 0.5); }

// A thread for each node of each partition.
KERNEL group_sums(const int* labels, const i64* values, i64 items, i64 n, i64 groups, i64* out) {
    for (i64 item = thread_id(); item < items; item += thread_count())
        if (labels[item] >= 0) atomicAdd((u64*)out + item / n * groups + labels[item], (u64)values[item % n]);
}

// A warp for every `span` nodes. `labels` is (n, count), so lanes read one node's labels side by side. With a single
// partition they share out the edges instead.
KERNEL inside(const i64* indptr, const int* indices, const float* data, const int* labels, i64 n, int count, i64 span,
              double* out) {
    const int lane = lane_id(), stride = count == 1 ? 32 : 1;
    for (i64 part = warp_id(); part * span < n; part += warp_count())
        for (int first = 0; first < count; first += 32) {
            int c = count == 1 ? 0 : first + lane;
            double total = 0;
            for (i64 i = part * span; c < count && i < (part + 1) * span && i < n; i++) {
                int own = labels[i * count + c];
                for (i64 e = indptr[i] + lane % stride; own >= 0 && e < indptr[i + 1]; e += stride)
                    total += labels[(i64)indices[e] * count + c] == own ? data[e] : 0.0f;
            }
            if (count == 1) total = warp_sum(total);
            if (c < count && (count > 1 || lane == 0)) out[part * count + c] = total;
        }
}

// Carries the moves from `labels` to `moved` into the volumes, and into `labels`. At the start `labels` is all -1.
// There are `copies` rows of degrees. A thread for each node of each partition.
KERNEL commit_moves(int* labels, const int* moved, const double* degree, i64 copies, i64 items, i64 n, i64 groups,
                    i64* volumes) {
    for (i64 item = thread_id(); item < items; item += thread_count()) {
        if (labels[item] == moved[item]) continue;
        u64 *volume = (u64*)volumes + item / n * groups, units = in_units(degree[item % (copies * n)]);
        if (labels[item] >= 0) atomicAdd(volume + labels[item], -units);
        atomicAdd(volume + moved[item], units);
        labels[item] = moved[item];
    }
}

// A random half of the nodes choose their best community; keys 2k and 2k + 1 take opposite halves. `out` starts as
// `labels`. A warp for each node of each partition tallies the neighbouring communities in a hash table with two slots
// for each that there can be: in shared memory, or for a hub at its own offset in global scratch, so that a hub costs no
// more than its edges. `offsets` has n + 1 entries.
KERNEL best_moves(const i64* indptr, const int* indices, const float* weights, const double* degrees, i64 copies,
                  const int* labels, const i64* volumes, const double* price, int key, i64 items, i64 n, i64 groups,
                  const i64* offsets, int* far_names, i64* far_tallies, int* out) {
    SHARED(int, near_names, WARPS * SHARED_SLOTS);
    SHARED(u64, near_tallies, WARPS * SHARED_SLOTS);
    const int lane = lane_id(), salt = mix(key >> 1);
    for (i64 item = warp_id(); item < items; item += warp_count()) {
        i64 i = item % n, partition = item / n, start = indptr[i], stop = indptr[i + 1];
        const int *label = labels + partition * n, own = label[i];
        if (own < 0 || start == stop || ((mix(salt + i) ^ key) & 1)) continue;
        const float* data = weights + partition % copies * indptr[n];
        i64 degree = in_units(degrees[partition % copies * n + i]);
        int slots = 2 * (int)(stop - start < groups ? stop - start : groups);
        i64 far = partition * offsets[n] + offsets[i];
        int* names = slots <= SHARED_SLOTS ? near_names + warp_in_block() * SHARED_SLOTS : far_names + far;
        u64* tallies = slots <= SHARED_SLOTS ? near_tallies + warp_in_block() * SHARED_SLOTS : (u64*)far_tallies + far;
        for (int slot = lane; slot < slots; slot += 32) names[slot] = -1, tallies[slot] = 0;
        __syncwarp();
        i64 home = 0;
        for (i64 e = start + lane; e < stop; e += 32) {
            int other = label[indices[e]];
            if (other == own && indices[e] != i) home += in_units(data[e]);
            if (other == own || other < 0) continue;
            for (int probe = 0, slot = mix(other) % slots; probe < slots; probe++, slot = (slot + 1) % slots) {
                int holder = atomicCAS(names + slot, -1, other);
                if (holder != -1 && holder != other) continue;
                atomicAdd(tallies + slot, (u64)in_units(data[e]));
                break;
            }
        }
        __syncwarp();
        const i64* volume = volumes + partition * groups;
        double cost = price[partition] * (degree / UNITS), best = warp_sum(home) - cost * (volume[own] - degree);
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
