"""The fit of a sample: its start, step, result and intervals."""
