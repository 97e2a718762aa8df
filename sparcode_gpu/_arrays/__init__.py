"""Graphs, labels and random numbers as plain arrays, and the interface that every device has."""
