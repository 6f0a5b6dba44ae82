"""The named couplings, such as J1 and J_ring."""
