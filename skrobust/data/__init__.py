"""Samples and rows, in memory and on Dask, and their empirical distributions."""
