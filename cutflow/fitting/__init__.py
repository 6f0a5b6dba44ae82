"""Least squares on magnon energies."""
