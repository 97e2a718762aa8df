// Modularity moves in several partitions at once: twins of _backend/cpu/moves.py. An item is a quad of nodes of one
// partition, of which one node has the turn. See `Backend.turns`.

__device__ inline i64 whose_turn(i64 quad, int step) {
    return TURNS * quad + (step + (i64)mix(quad + mix(step / TURNS))) % TURNS;
}

// Late in the moves few nodes are without a lead. From step `listed_from` on, a turn takes only those that were listed
// for it as they lost theirs. That is under two rounds ahead, so the lists form a ring. Their order has no effect.
struct Agenda {
    unsigned *lists, *lengths;
    i64 items, n;
    int step, listed_from;

    __device__ i64 length() const { return step < listed_from ? items : lengths[step % (2 * TURNS)]; }

    __device__ void enter(i64 partition, i64 node) const {
        int due = step + 1;
        while (whose_turn(node / TURNS, due) != node)  // each round has a turn for it
            due++;
        if (due < listed_from) return;
        const i64 ring = due % (2 * TURNS), item = partition * ((n + TURNS - 1) / TURNS) + node / TURNS;
        lists[ring * items + atomicAdd(lengths + ring, 1u)] = (unsigned)item;
    }
};

struct Turn {
    i64 partition, node, at;  // `at` is the node's place in the (partitions, n) arrays
    bool exists;

    __device__ Turn(i64 place, const Agenda& of) {
        const i64 item = of.step < of.listed_from ? place : of.lists[of.step % (2 * TURNS) * of.items + place];
        const i64 quads = (of.n + TURNS - 1) / TURNS;
        partition = item / quads;
        node = whose_turn(item % quads, of.step);
        at = partition * of.n + node;
        exists = node < of.n;
    }
};

// The two greatest gains among other communities. Of equal gains, the least label wins.
struct TopTwoGains {
    float best = -3e38f, second = -3e38f;
    int label = -1;

    __device__ void offer(float gain, int other) {
        bool wins = gain > best || (gain == best && other < label);
        float loser = wins ? best : gain;
        second = loser > second ? loser : second;
        best = wins ? gain : best;
        label = wins ? other : label;
    }

    template <class Team>
    __device__ void join(Team team) {
        float top = team.greatest(best);
        int winner = -team.greatest(best == top && label >= 0 ? -label : -0x7fffffff);
        second = team.greatest(label == winner ? second : best);
        best = top;
        label = winner;
    }
};

// A node's weights are tallied as 32-bit integers, in which the sum of its masses is 2^30. Without a second term of the
// null model, `counters` is null.
struct GainScale {
    const i64 *volumes, *counters;
    i64 mass, counter;
    float to_units, from_units, price, reward;

    __device__ GainScale(const i64* volumes, const i64* counters, i64 mass, i64 counter, float resolution)
        : volumes(volumes), counters(counters), mass(mass), counter(counter) {
        float degree = (mass + (counter < 0 ? -counter : counter) + 1) / UNITS;
        to_units = 0x1p30f / degree;
        from_units = degree * 0x1p-30f;
        price = resolution * ((mass + 1) / UNITS);
        reward = resolution * (counter / UNITS);
    }
    __device__ int units(float weight) const { return (int)(weight * to_units); }

    // Of being in a community, which the node's masses are already part of if it is its `own`.
    __device__ float gain(int tally, int label, bool own = false) const {
        float gain = tally * from_units - price * ((volumes[label] - (own ? mass : 0)) / UNITS);
        return counters ? gain + reward * ((counters[label] - (own ? counter : 0)) / UNITS) : gain;
    }
};

// A thread holds a short row in registers, and compares every two of its entries.
__device__ inline void rank_in_registers(const int* indices, const float* data, int degree, const int* labels, int own,
                                         const GainScale& scale, TopTwoGains& gains) {
    int names[THREAD_DEGREE], units[THREAD_DEGREE];
#pragma unroll
    for (int t = 0; t < THREAD_DEGREE; t++) {
        names[t] = t < degree ? labels[indices[t]] : own;
        units[t] = t < degree ? scale.units(data[t]) : 0;
    }
#pragma unroll
    for (int t = 0; t < THREAD_DEGREE; t++) {
        int name = names[t], tally = 0;
        if (name == own) continue;
#pragma unroll
        for (int u = t; u < THREAD_DEGREE; u++) {
            tally += names[u] == name ? units[u] : 0;
            names[u] = names[u] == name ? own : names[u];
        }
        if (tally > 0) gains.offer(scale.gain(tally, name), name);
    }
}

// A larger team fills a hash table with two slots for each community that there can be: names, and then tallies.
template <class Team>
__device__ inline void rank_in_table(const int* indices, const float* data, i64 degree, const int* labels, int own,
                                     const GainScale& scale, TopTwoGains& gains, int* names, int slots, Team team) {
    int* tallies = names + slots;
    for (int slot = team.rank(); slot < slots; slot += team.size) {
        names[slot] = -1;
        tallies[slot] = 0;
    }
    team.sync();
    for (i64 e = team.rank(); e < degree; e += team.size) {
        int other = labels[indices[e]];
        for (int probe = 0, slot = mix(other) % slots; probe < slots && other != own;
             probe++, slot = (slot + 1) % slots) {
            int holder = atomicCAS(names + slot, -1, other);
            if (holder != -1 && holder != other) continue;
            atomicAdd(tallies + slot, scale.units(data[e]));
            break;
        }
    }
    team.sync();
    for (int slot = team.rank(); slot < slots; slot += team.size) {
        // Volatile, because atomics on global memory bypass the L1 cache.
        int other = ((volatile int*)names)[slot], tally = ((volatile int*)tallies)[slot];
        if (tally > 0) gains.offer(scale.gain(tally, other), other);
    }
    team.sync();
    gains.join(team);
}

// Gives each row of over `most` entries a place for its table. offsets[n] starts as 0, and ends as the size of all.
KERNEL place_hubs(const i64* indptr, i64 n, i64 groups, i64 most, i64* offsets) {
    for (i64 i = thread_id(); i < n; i += thread_count()) {
        i64 degree = indptr[i + 1] - indptr[i];
        if (degree > most) offsets[i] = atomicAdd((u64*)offsets + n, 4 * (degree < groups ? degree : groups));
    }
}

// A warp's table is in shared memory. A hub's is in `hub_tables`, from its place in `hub_offsets` on.
KERNEL choose(const i64* indptr, const int* indices, const float* data, const int* labels, int* wanted, i64* leads,
              const i64* volumes, const i64* mass, const float* resolutions, i64 items, i64 n, i64 groups, int terms,
              const i64* hub_offsets, int* hub_tables, unsigned* lists, unsigned* lengths, int listed_from, int step) {
    const Agenda agenda = {lists, lengths, items, n, step, listed_from};
    if (thread_id() == 0) lengths[(step + 2 * TURNS - 1) % (2 * TURNS)] = 0;  // the last turn's
    SHARED(int, warp_tables, WARPS * 4 * TABLE_DEGREE);
    auto active_degree = [&](i64 item) {
        Turn turn(item, agenda);
        return turn.exists && leads[turn.at] < 0 ? indptr[turn.node + 1] - indptr[turn.node] : -1;
    };
    by_degree(
        agenda.length(), active_degree,
        [&](i64 item, auto team) {
            const Turn turn(item, agenda);
            const i64 i = turn.node, start = indptr[i], degree = indptr[i + 1] - start;
            const int *own_labels = labels + turn.partition * n, own = own_labels[i];
            const i64* own_volumes = volumes + turn.partition * groups * terms;
            const GainScale scale(own_volumes, terms > 1 ? own_volumes + groups : nullptr, mass[i],
                                  terms > 1 ? mass[n + i] : 0, resolutions[turn.partition]);
            int home = 0, away = 0;
            FOR_ENTRIES(e, i, team) {
                if (own_labels[indices[e]] != own)
                    away += scale.units(data[e]);
                else if (indices[e] != i)
                    home += scale.units(data[e]);
            }
            float stay = scale.gain(team.sum(home), own, true);
            away = team.sum(away);

            TopTwoGains gains;
            if (terms == 1 && (away == 0 || away * scale.from_units <= stay)) {  // none can gain more than its weight
                gains.second = away * scale.from_units;
            } else if constexpr (decltype(team)::size == 1) {
                rank_in_registers(indices + start, data + start, (int)degree, own_labels, own, scale, gains);
            } else {
                int* table = team.size == 32 ? warp_tables + warp_in_block() * 4 * TABLE_DEGREE
                                             : hub_tables + turn.partition * hub_offsets[n] + hub_offsets[i];
                int slots = 2 * (int)(degree < groups ? degree : groups);
                rank_in_table(indices + start, data + start, degree, own_labels, own, scale, gains, table, slots, team);
            }
            if (!team.leads()) return;
            gains.offer(stay, -1);  // staying wins a tie
            float lead = gains.best - (gains.second > 0 ? gains.second : 0.0f);
            wanted[turn.at] = gains.label < 0 ? own : gains.label;
            leads[turn.at] = lead > 0 ? (i64)(lead * UNITS) : 0;
        },
        groups <= TABLE_DEGREE ? WARP_DEGREE : TABLE_DEGREE);
}

// Carries out the choices, and takes from each neighbour's lead the most that the move can have cost it.
KERNEL commit(const i64* indptr, const int* indices, const float* data, int* labels, const int* wanted, i64* leads,
              i64* volumes, const i64* mass, i64 items, i64 n, i64 groups, int terms, unsigned* lists,
              unsigned* lengths, int listed_from, int step) {
    const Agenda agenda = {lists, lengths, items, n, step, listed_from};
    auto moving_degree = [&](i64 item) {
        Turn turn(item, agenda);
        return turn.exists && wanted[turn.at] != labels[turn.at] ? indptr[turn.node + 1] - indptr[turn.node] : -1;
    };
    by_degree(agenda.length(), moving_degree, [&](i64 item, auto team) {
        const Turn turn(item, agenda);
        const int from = labels[turn.at], to = wanted[turn.at];
        FOR_ENTRIES(e, turn.node, team) {
            i64 neighbour = turn.partition * n + indices[e];
            int theirs = wanted[neighbour];
            i64 loss = data[e] < 0 ? -2 * (i64)(data[e] * UNITS) + 2
                                   : ((i64)(data[e] * UNITS) + 1) * ((theirs != to) + (theirs == from));
            if (!loss || leads[neighbour] < 0) continue;
            const i64 lead = (i64)atomicAdd((u64*)leads + neighbour, (u64)-loss);
            if (lead >= 0 && lead < loss) agenda.enter(turn.partition, indices[e]);
        }
        team.sync();  // every member has read the old label
        if (!team.leads()) return;
        for (int term = 0; term < terms; term++) {
            u64* own = (u64*)volumes + (turn.partition * terms + term) * groups;
            atomicAdd(own + from, (u64)-mass[term * n + turn.node]);
            atomicAdd(own + to, (u64)mass[term * n + turn.node]);
        }
        labels[turn.at] = to;
    });
}
