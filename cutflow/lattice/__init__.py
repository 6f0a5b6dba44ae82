"""Sites, bonds, space groups, the Brillouin zone, and finite parts of a lattice."""
