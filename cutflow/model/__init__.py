"""Lattice, hoppings, truncation, the symmetries that they leave, and the terms."""
