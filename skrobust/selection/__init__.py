"""The choice of a family for each column."""
