"""Modularity, and the moves and merges that raise it. All stages share these."""
