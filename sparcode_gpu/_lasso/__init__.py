"""The graphical lasso, exact and local."""
