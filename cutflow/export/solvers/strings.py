"""An operator in the elementary operators that other programs know."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.blocks import change_of_basis, rewritten
from cutflow.export.placing import Operator

UP, DOWN = 0, 1
_LETTERS = ("", "+", "-", "n")
#: Each letter as a product of creation (1) and annihilation (0) operators.
LADDER = {"+": (1,), "-": (0,), "n": (1, 0)}


def in_basis(operator: Operator, table: np.ndarray) -> Operator:
    """The operator with each local operator a replaced by Σ_c table[a, c] c, where c = 0 is the identity."""
    blocks = rewritten(operator.blocks, table)
    return Operator.of(operator.sites, operator.sector, blocks, operator.constant, operator.conserves_sz)


def fermion_strings(operator: Operator) -> Iterator[tuple[Any, list[tuple[str, int, int]]]]:
    """Terms as products of (letter, site, spin), the letter "+" for c†, "-" for c or "n"; the constant first."""
    # The new local operator 4a + b is the product of letter a for the ↑ electron and letter b for the ↓ one.
    up, down = ([np.eye(4), c.T, c, c.T @ c] for c in (local.C_UP, local.C_DN))
    plain = in_basis(operator, change_of_basis(local.matrices(), np.array([a @ b for a, b in product(up, down)])))
    letters = [[(x, spin) for spin, x in enumerate(pair) if x] for pair in product(_LETTERS, repeat=2)]
    yield plain.constant, []
    for value, sites, ops in plain.terms():
        yield value, [(x, site, spin) for site, op in zip(sites, ops, strict=True) for x, spin in letters[op]]
