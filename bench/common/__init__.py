"""What the benchmarks share: data, generators, peers, and measuring."""
