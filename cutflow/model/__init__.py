"""The Hubbard model that the flow starts from: its terms, its symmetry and its parameters."""
