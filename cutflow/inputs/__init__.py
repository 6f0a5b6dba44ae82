"""What users type and save: grids, configs, Wannier90 files and the built-in schemes."""
