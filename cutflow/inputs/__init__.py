"""What users type and save: numbers, operators, configs, Wannier files and measurements."""
