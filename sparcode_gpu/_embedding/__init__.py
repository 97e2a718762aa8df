"""Stage 1, embed: from a table, a matrix or a network to points, in which near nodes are alike."""
