"""Adding up blocks of terms, and rewriting them in another set of local operators."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cutflow.algebra import codes
from cutflow.effective.hamiltonian import Block

#: A sum below this fraction of its parts has cancelled, and is no term.
_CANCELLED = 1e-15


def _added(ops: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    distinct, which = np.unique(codes.pack(ops), return_inverse=True)
    sums = np.bincount(which, values, len(distinct))
    kept = np.abs(sums) > _CANCELLED * np.bincount(which, np.abs(values), len(distinct))
    return codes.unpack(distinct[kept], ops.shape[1]), sums[kept]


def merged(blocks: Iterable[Block]) -> list[Block]:
    """One block for each set of sites, with equal strings added up; small supports first."""
    alike: dict[Any, list[Block]] = defaultdict(list)
    for block in blocks:
        alike[block.sites].append(block)
    sums = (
        Block(sites, *_added(np.concatenate([b.ops for b in parts]), np.concatenate([b.values for b in parts])))
        for sites, parts in alike.items()
    )
    return sorted((block for block in sums if len(block.values)), key=lambda block: (len(block.sites), block.sites))


def substituted(block: Block, table: np.ndarray) -> Block:
    """The block with each operator a replaced by Σ_c table[a, c] c, which must keep its fermion parity."""
    sites, ops, values = block
    for site in range(len(sites)):
        term, new = np.nonzero((table != 0)[ops[:, site]])
        values, ops = values[term] * table[ops[term, site], new], ops[term]
        ops[:, site] = new
        ops, values = _added(ops, values)
    return Block(sites, ops, values)


def without_identities(block: Block) -> Iterator[Block]:
    """The block's terms, sorted by the sites on which they hold an operator other than number 0."""
    patterns = (block.ops != 0) @ (1 << np.arange(len(block.sites)))
    for pattern in np.unique(patterns):
        used, rows = [i for i in range(len(block.sites)) if pattern >> i & 1], patterns == pattern
        yield Block(tuple(block.sites[i] for i in used), block.ops[rows][:, used], block.values[rows])


def rewritten(blocks: Iterable[Block], table: np.ndarray) -> list[Block]:
    """The sum of the blocks in other local operators, of which number 0 is the identity."""
    return merged(part for block in blocks for part in without_identities(substituted(block, table)))


def change_of_basis(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """The table that expands each matrix of `old` in the complete set `new`."""
    table = old.reshape(len(old), -1) @ np.linalg.inv(new.reshape(len(new), -1))
    return np.round(table, 14) + 0.0
