// Block coordinate descent for the graphical lasso: twins of _backend/cpu/lasso.py.
// Column j minimises  b'Wb / 2 - s'b + sum(p |b|)  with b_j = 0, where p is rho times row j of the weights.
// Row j of B holds its b.

#define SHARED_SET 192  // a larger working set lives in the warp's share of global scratch

struct Column {
    const real *s, *W, *weights;  // row j of S, all of W, and row j of the weights
    real *b, *w;                  // the coefficients, and W b
    int n, j;
    real rho;
    bool is_signed;

    __device__ real penalty(int i) const { return rho * weights[i]; }

    // By how much a coefficient at zero breaks its optimality condition.
    __device__ real excess(int i) const {
        real pull = s[i] - w[i];
        real over = (is_signed && pull < 0 ? -pull : pull) - penalty(i);
        return over > 0 && b[i] == 0 && i != j ? over : (real)0;
    }
};

struct WorkingSet {
    int* members;
    real *beta, *residual, *curvature;
    int size;
};

// Lists the coefficients that are not zero and, unless bar is negative, those whose excess is above it.
__device__ inline int list_members(const Column& c, real bar, int* members) {
    int size = 0;
    for (int first = 0; first < c.n; first += 32) {
        int i = first + lane_id();
        bool in = i < c.n && (c.b[i] != 0 || (bar >= 0 && c.excess(i) > bar));
        unsigned mask = __ballot_sync(ALL_LANES, in);
        if (in) members[size + __popc(mask & ((1u << lane_id()) - 1))] = i;
        size += __popc(mask);
    }
    __syncwarp();
    return size;
}

__device__ inline void load_set(const Column& c, const int* listed, const WorkingSet& set) {
    for (int t = lane_id(); t < set.size; t += 32) {
        int k = listed[t];
        set.members[t] = k;
        set.beta[t] = c.b[k];
        set.curvature[t] = c.W[(i64)k * c.n + k];
    }
    __syncwarp();
    for (int t = lane_id(); t < set.size; t += 32) {
        int k = set.members[t];
        real left = c.s[k];
#pragma unroll 4
        for (int u = 0; u < set.size; u++)
            left -= set.beta[u] * c.W[(i64)set.members[u] * c.n + k];
        set.residual[t] = left;
    }
    __syncwarp();
}

// Shuffled coordinate descent. All lanes work out the same step, and then share the update of the residual.
__device__ inline void descend(const Column& c, const WorkingSet& set, real limit, i64 key) {
    for (int pass = 0; pass < MAX_PASSES && set.size; pass++) {
        int stride = coprime_stride(key + 2 * pass, set.size), at = mix(key + 2 * pass + 1) % set.size;
        real progress = 0;
        for (int visit = 0; visit < set.size; visit++) {
            at += stride;
            at -= at >= set.size ? set.size : 0;
            real curvature = set.curvature[at], old = set.beta[at], pull = set.residual[at] + curvature * old;
            real penalty = c.penalty(set.members[at]);
            real next = pull > penalty ? pull - penalty : c.is_signed && pull < -penalty ? pull + penalty : (real)0;
            next /= curvature;
            real step = next - old;
            if (step == 0) continue;
            const real* row = c.W + (i64)set.members[at] * c.n;
            __syncwarp();  // every lane has read this coordinate
            if (lane_id() == 0) set.beta[at] = next;
            for (int t = lane_id(); t < set.size; t += 32)
                set.residual[t] -= step * row[set.members[t]];
            __syncwarp();  // the residual is whole again
            progress += step * step * curvature;
        }
        if (!(progress > limit)) break;
    }
}

// w = W b, from whole rows of W. Four sums a lane keep four loads in flight.
__device__ inline void combine(const Column& c, const WorkingSet& set) {
    for (int i = lane_id(); i < c.n; i += 128) {
        real sums[4] = {0, 0, 0, 0};
        for (int t = 0; t < set.size; t++) {
            real weight = set.beta[t];
            if (weight == 0) continue;
            const real* row = c.W + (i64)set.members[t] * c.n + i;
#pragma unroll
            for (int u = 0; u < 4; u++)
                if (i + 32 * u < c.n) sums[u] += weight * row[32 * u];
        }
#pragma unroll
        for (int u = 0; u < 4; u++)
            if (i + 32 * u < c.n) c.w[i + 32 * u] = sums[u];
    }
    for (int t = lane_id(); t < set.size; t += 32)
        c.b[set.members[t]] = set.beta[t];
    __syncwarp();
}

// The excess above which coefficients enter, so that about `room` do; negative if too little is left to gain.
__device__ inline real entry_bar(const Column& c, real enough, int room) {
    real bar = 0, trial = 0;
    for (int round = 0, before = 0; round <= MAX_ROUNDS; round++) {
        real mass = 0, squares = 0;
        int above = 0;
        for (int i = lane_id(); i < c.n; i += 32) {
            real over = c.excess(i);
            if (!(over > trial)) continue;
            mass += over;
            squares += over * over;
            above++;
        }
        mass = warp_sum(mass);
        above = warp_sum(above);
        if (round == 0 && !(warp_sum(squares) > enough)) return -1;
        if (above == 0 || above == before) break;
        bar = trial;
        before = above;
        trial = mass / above;  // the mean of those above it
        if (above <= room) break;
    }
    return bar;
}

// Over-relaxes the new column from the `old` one, within its bounds. Reports its squared relative change, and
// 1 / Theta_jj.
__device__ inline void finish_column(const Column& c, const real* old, real relaxation, real* changed, real* partial) {
    const real variance = old[c.j];
    double explained = 0;
    real change = 0;
    for (int i = lane_id(); i < c.n; i += 32) {
        real value = i == c.j ? variance : c.w[i];
        if (c.b[i] != 0) explained += (double)value * c.b[i];
        if (i != c.j) {
            real low = c.s[i] - c.penalty(i), high = c.s[i] + c.penalty(i);
            value += (relaxation - 1) * (value - old[i]);
            if (value < low) value = low;
            if (c.is_signed && value > high) value = high;
        }
        c.w[i] = value;
        change += (value - old[i]) * (value - old[i]);
    }
    explained = warp_sum(explained);
    change = warp_sum(change);
    if (lane_id() == 0) {
        *changed = change / (variance * variance);
        *partial = (real)(variance - explained);
    }
    __syncwarp();
}

// A warp for each of the columns start..stop of each penalty whose tolerance is not 0, against a frozen W.
// `settings` has three rows: the penalties, their tolerances and their relaxations. `lists` has n entries a warp,
// and `spill` 3n. S, B, `fresh` and the weights have so many `rows`, from row `first` on.
KERNEL solve_columns(const real* S, const real* W, real* B, real* fresh, real* report, const real* weights,
                     int weight_rows, const real* settings, int penalties, int n, int first, int rows, int start,
                     int stop, int is_signed, int key, int* lists, real* spill) {
    SHARED(int, shared_members, WARPS* SHARED_SET);
    SHARED(real, shared_values, WARPS * 3 * SHARED_SET);
    int* listed = lists + warp_id() * n;
    for (i64 item = warp_id(); item < (i64)penalties * (stop - start); item += warp_count()) {
        int r = (int)(item / (stop - start)), j = start + (int)(item % (stop - start));
        real tolerance = settings[penalties + r];
        if (tolerance == 0) continue;
        int own = j - first;
        i64 row = ((i64)r * rows + own) * n;
        Column c = {
            S + (i64)own * n, W + (i64)r * n * n, weights + (i64)(own % weight_rows) * n, B + row, fresh + row, n, j,
            settings[r],      is_signed != 0};
        real variance = c.W[(i64)j * n + j], limit = tolerance * variance, bar = -1;
        for (int round = 0; round < MAX_ROUNDS; round++) {
            int size = list_members(c, bar, listed);
            bool fits = size <= SHARED_SET;
            int room = fits ? SHARED_SET : n;
            real* values = fits ? shared_values + warp_in_block() * 3 * SHARED_SET : spill + warp_id() * 3 * n;
            int* members = fits ? shared_members + warp_in_block() * SHARED_SET : listed;
            WorkingSet set = {members, values, values + room, values + 2 * room, size};
            load_set(c, listed, set);
            descend(c, set, limit, mix((i64)mix((i64)key + round) + j));
            combine(c, set);
            bar = entry_bar(c, limit * variance, FIRST_ENTRANTS + size);
            if (bar < 0) break;
        }
        real* own_report = report + (i64)2 * r * n + j;
        finish_column(c, c.W + (i64)j * n, settings[2 * penalties + r], own_report, own_report + n);
    }
}

// Writes the new columns into W, and averages where two cross. A block for each 32 x 32 tile of each penalty.
KERNEL commit_columns(real* W, const real* fresh, const real* settings, int penalties, int n, int first, int rows,
                      int start, int stop) {
    SHARED(real, tile, 32 * 33);
    i64 side = (n + 31) / 32, r = blockIdx.x / (side * side), top = blockIdx.x / side % side * 32;
    i64 left = blockIdx.x % side * 32, k = left + lane_id();
    bool touched = (top < stop && top + 32 > start) || (left < stop && left + 32 > start);
    if (settings[penalties + r] == 0 || !touched) return;
    W += r * n * n;
    fresh += r * rows * n;
    for (i64 j = left + warp_in_block(); j < left + 32; j += WARPS)
        if (start <= j && j < stop && top + lane_id() < n)
            tile[(j - left) * 33 + lane_id()] = fresh[(j - first) * n + top + lane_id()];
    __syncthreads();
    for (i64 i = top + warp_in_block(); i < top + 32 && i < n && k < n; i += WARPS) {
        bool new_row = start <= i && i < stop, new_column = start <= k && k < stop;
        real mirror = new_column ? tile[lane_id() * 33 + i - top] : 0;
        if (new_row)
            W[i * n + k] = new_column ? (fresh[(i - first) * n + k] + mirror) / 2 : fresh[(i - first) * n + k];
        else if (new_column)
            W[i * n + k] = mirror;
    }
}
