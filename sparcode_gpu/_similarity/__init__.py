"""Affinities between the rows of a table."""
