"""The states of the infinite lattice that are known exactly, and an effective Hamiltonian's errors on them."""
