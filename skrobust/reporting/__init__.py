"""The texts of warnings and errors, and summaries."""
