"""Stage 2, graph: which nodes are one node, which belong to nothing, and which edges stay."""
