"""An effective Hamiltonian and what is read from it."""
