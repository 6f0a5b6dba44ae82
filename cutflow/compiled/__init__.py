"""What every numba kernel stands on: the compiler cache and vector lanes."""
