"""Local operators, their products and fermion signs, and sums of such products."""
