// The twin of read_precision in _backend/cpu/lasso.py. EXACT is the type of S and of the results.

typedef EXACT exact;

// Theta from the coefficients, and W moved onto its bounds on Theta's support. A block for each 32 x 32 tile.
KERNEL read_precision(const exact* S, const exact* weights, int weight_rows, const real* W, const real* B,
                      const real* diagonal, exact rho, int is_signed, int n, exact* theta, exact* dual) {
    SHARED(real, tile, 32 * 33);
    i64 side = (n + 31) / 32, top = blockIdx.x / side * 32, left = blockIdx.x % side * 32, k = left + lane_id();
    load_mirror(B, n, top, left, tile);
    for (i64 i = top + warp_in_block(); i < top + 32 && i < n && k < n; i += WARPS) {
        // The products are summed in index order, so that Theta is symmetric even if the compiler fuses one of them.
        exact mine = B[i * n + k], other = tile[lane_id() * 33 + i - top];
        exact a = i < k ? mine : other, b = i < k ? other : mine;
        exact entry = i == k ? diagonal[i] : 0 - (a * diagonal[i < k ? i : k] + b * diagonal[i < k ? k : i]) / 2;
        exact penalty = rho * weights[i % weight_rows * n + k];
        exact low = S[i * n + k] - penalty, high = S[i * n + k] + penalty, value = W[i * n + k];
        if (entry < 0 || value < low) value = low;
        if (entry > 0 || (is_signed && value > high)) value = high;
        theta[i * n + k] = entry;
        dual[i * n + k] = value;
    }
}
