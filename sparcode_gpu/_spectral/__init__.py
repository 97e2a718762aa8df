"""Eigenvectors, Fiedler vectors and the choice of the penalty."""
