"""Matrix product operators, for TeNPy."""
