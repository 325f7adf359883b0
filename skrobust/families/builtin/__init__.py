"""The families that are given by name."""
