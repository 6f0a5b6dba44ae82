"""Spin models written by hand, as products of S_i·S_j, for the tests of the spin waves."""

from itertools import product

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import Block
from cutflow.inputs.magnetic import read_state
from cutflow.spinwaves.relaxation import relaxed_expansion
from cutflow.spinwaves.spectrum import Spectrum, Theory
from cutflow.spinwaves.spin_tensors import products_of_blocks

#: S_i·S_j = σᶻσᶻ/4 + (σ⁺σ⁻ + σ⁻σ⁺)/2.
_DOT = (((local.SZ, local.SZ), 0.25), ((local.SPLUS, local.SMINUS), 0.5), ((local.SMINUS, local.SPLUS), 0.5))


def dots(value, *pairs):
    """value × Π S_i·S_j over these pairs of sites."""
    terms = list(product(_DOT, repeat=len(pairs)))
    ops = np.array([[op for pair, _ in term for op in pair] for term in terms], np.uint8)
    values = np.array([value * np.prod([weight for _, weight in term]) for term in terms])
    return Block(tuple(site for pair in pairs for site in pair), ops, values)


def shells(lattice, *couplings):
    return [dots(J, bond) for J, shell in zip(couplings, lattice.shells(len(couplings)), strict=True) for bond in shell]


def ring(value, i, j, k, m):
    return [dots(value, (i, j), (k, m)), dots(value, (i, m), (j, k)), dots(-value, (i, k), (j, m))]


def spectrum(model, blocks, state="neel", **theory):
    expansion = relaxed_expansion(products_of_blocks(blocks), read_state(model, state), np.ones(1))
    return Spectrum(expansion, np.ones(1), Theory(**theory))


def coldea(k, j1, j2, j3, ring):
    """Linear spin waves of the square lattice's Néel state, with k in units of π."""
    x, y = np.cos(np.pi * k).T
    xx, yy = np.cos(2 * np.pi * k).T
    a = j1 - ring / 2 - (j2 - ring / 4) * (1 - x * y) - j3 * (1 - (xx + yy) / 2)
    b = (j1 - ring / 2) * (x + y) / 2
    return 2 * np.sqrt(a * a - b * b)
