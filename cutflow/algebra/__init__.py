"""Local operators, the reference ensemble, products and fermion signs."""
