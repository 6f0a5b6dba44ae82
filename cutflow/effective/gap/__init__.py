"""The apparent charge gap: the lowest energy of one doublon in a disordered spin background."""
