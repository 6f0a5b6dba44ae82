"""One small model of each kind, and the Hubbard model of any of them as Jordan-Wigner matrices."""

import cmath
from functools import partial

import numpy as np

from cutflow import Lattice, Model

minus = partial(Model, hopping_sign="minus")
PHASE = cmath.exp(0.3j)
#: Three steps on the triangular lattice that close a triangle anticlockwise.
STEPS = [[1, 0], [-1, 1], [0, -1]]
TWO_SITE_CHAIN = Lattice([[2, 0]], [[0, 0], [1, 0]])

MODELS = {
    "cubic": Model("cubic"),
    "repulsion": minus("chain", hopping=1, repulsion=[1.5]),
    "ionic": minus("honeycomb", hopping=1, energies=[0.9, -0.2]),
    "doped": minus(TWO_SITE_CHAIN, hopping=1, energies=[0.9, -0.2], repulsion=[0.7], doping=-0.2),
    "flux": minus("triangular", bonds=[[[0, 0], step, PHASE] for step in STEPS]),
    "moire": minus("triangular", bonds=[[[0, 0], step, PHASE, PHASE.conjugate()] for step in STEPS]),
    "lopsided": minus("chain", bonds=[[0, 1, PHASE, 0.6], [0, 2, 0.6j, 0.5 * PHASE]], repulsion=[0.5]),
}


def hubbard(fock, u, hoppings, repulsions=(), energies=()):
    """With −t c†_i c_j + h.c. for each (i, j, t↑, t↓), V n_i n_j for each (i, j, V), and an energy for each site."""
    hops = sum(-t * fock.c[i][s].T @ fock.c[j][s] for i, j, *pair in hoppings for s, t in enumerate(pair))
    n = [up + dn for up, dn in fock.n]
    local = sum(v * n[i] @ n[j] for i, j, v in repulsions) + sum(e * n[i] for i, e in enumerate(energies))
    return hops + hops.conj().T + u * sum(up @ dn for up, dn in fock.n) + local


def spin(fock, site):
    """Sˣ, Sʸ and Sᶻ."""
    up, dn = fock.c[site]
    return [(up.T @ dn + dn.T @ up) / 2, (up.T @ dn - dn.T @ up) / 2j, (up.T @ up - dn.T @ dn) / 2]


def cross(first, second):
    return [first[n - 2] @ second[n - 1] - first[n - 1] @ second[n - 2] for n in range(3)]


def sector(fock, up, dn):
    """The basis states with these numbers of electrons."""
    counts = [sum(pair[s] for pair in fock.n).diagonal() for s in (0, 1)]
    return np.flatnonzero((counts[0] == up) & (counts[1] == dn))


def within(matrix, states):
    return matrix.tocsr()[states][:, states].toarray()
