"""Building the bilinear system, its right-hand side, and integrating it."""
