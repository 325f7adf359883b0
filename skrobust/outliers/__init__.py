"""The pipeline steps, which put a fit to work on each cell."""
