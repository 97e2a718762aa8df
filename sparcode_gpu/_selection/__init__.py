"""Stage 5, select: whether there is any structure, and which cuts of the tree are the answer and its levels."""
