"""What `solve` runs: the right-hand side of the flow, its integration, and its series."""
