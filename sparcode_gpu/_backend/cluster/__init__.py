"""Dask: tasks over the rows of a matrix, and graphs whose blocks of rows stay on the workers."""
