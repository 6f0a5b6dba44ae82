"""An effective Hamiltonian on a finite lattice, in the forms of other programs."""
