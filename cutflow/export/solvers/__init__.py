"""Matrices and operators for SciPy, QuSpin, NetKet and OpenFermion."""
