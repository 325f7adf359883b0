"""From samples to estimates: the start and the steps. Arrays in, arrays out."""
