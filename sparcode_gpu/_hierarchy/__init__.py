"""Stage 4, hierarchy: the consensus of the votes and its Fiedler splits, within one tree."""
