"""Robust starting estimates, from the empirical distribution alone."""
