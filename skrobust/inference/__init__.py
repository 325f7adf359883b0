"""What follows from a fit: intervals, and measures of how well it fits."""
