"""The estimators, and the one path from their arguments to a fit."""
