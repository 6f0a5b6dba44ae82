"""Effective t-J and spin Hamiltonians of Hubbard models."""
