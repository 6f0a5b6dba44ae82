"""Adding up blocks of terms, and rewriting them in another set of local operators."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cutflow.algebra import codes, local

#: A sum below this fraction of its parts has cancelled, and is no term.
_CANCELLED = 1e-15


class Block(NamedTuple):
    """The terms on one support: Σ_i values[i] Π_s (operator ops[i, s] on sites[s]), the first site leftmost."""

    sites: tuple[Any, ...]
    ops: np.ndarray
    values: np.ndarray


def _sums(which: np.ndarray, values: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(values):
        return _sums(which, values.real) + 1j * _sums(which, values.imag)
    sums = np.bincount(which, values)
    return np.where(np.abs(sums) > _CANCELLED * np.bincount(which, np.abs(values)), sums, 0.0)


def added(block: Block) -> Block:
    """The block with equal strings added up."""
    distinct, which = np.unique(codes.pack(block.ops), return_inverse=True)
    sums = _sums(which, block.values)
    return Block(block.sites, codes.unpack(distinct[sums != 0], len(block.sites)), sums[sums != 0])


def chosen(block: Block, rows: np.ndarray) -> Block:
    return Block(block.sites, block.ops[rows], block.values[rows])


def moved(block: Block, sites: Sequence[Any]) -> Block:
    """The same products on other sites, with the factors sorted by site and the fermion signs that this costs."""
    rising = sorted(sites)
    ops, signs = codes.transform(block.ops, order=[rising.index(site) for site in sites])
    return Block(tuple(rising), ops, signs * block.values)


def _joined(parts: list[Block]) -> Block:
    if len(parts) == 1:
        return parts[0]
    ops, values = np.concatenate([part.ops for part in parts]), np.concatenate([part.values for part in parts])
    return added(Block(parts[0].sites, ops, values))


def merged(blocks: Iterable[Block]) -> list[Block]:
    """One block for each set of sites, small supports first. No block that is given may hold a string twice."""
    alike: dict[Any, list[Block]] = defaultdict(list)
    for block in blocks:
        alike[block.sites].append(block)
    sums = map(_joined, alike.values())
    return sorted((block for block in sums if len(block.values)), key=lambda block: (len(block.sites), block.sites))


def folded(blocks: Sequence[Block], most: int) -> list[Block]:
    """The same sum in fewer blocks: each joins one on up to `most` sites that covers it, filled up with identities."""
    hosts: dict[Any, set[tuple]] = defaultdict(set)
    parts = []
    for block in sorted(blocks, key=lambda block: -len(block.sites)):
        covering = set.intersection(*(hosts[site] for site in block.sites))
        if covering:
            host = min(covering, key=len)
            ops = np.zeros((len(block.ops), len(host)), np.uint8)
            ops[:, [host.index(site) for site in block.sites]] = block.ops
            block = Block(host, ops, block.values)
        elif len(block.sites) <= most:
            for site in block.sites:
                hosts[site].add(block.sites)
        parts.append(block)
    return merged(parts)


def substituted(block: Block, table: np.ndarray) -> Block:
    """The block with each operator a replaced by Σ_c table[a, c] c, which must keep its fermion parity."""
    # Most strings vanish in a small sector, and most operators stay as they are.
    block = chosen(block, (np.count_nonzero(table, axis=1) > 0)[block.ops].all(axis=1))
    changed = (table != np.eye(local.COUNT)).any(axis=1)
    for site in np.flatnonzero(changed[block.ops].any(axis=0)):
        term, new = np.nonzero((table != 0)[block.ops[:, site]])
        values, ops = block.values[term] * table[block.ops[term, site], new], block.ops[term]
        ops[:, site] = new
        block = added(Block(block.sites, ops, values))
    return block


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


def charges(blocks: Iterable[Block]) -> set[tuple[int, int]]:
    """The changes of (N↑, N↓) that occur among the terms."""
    found: set[tuple[int, int]] = set()
    for _, ops, _ in blocks:
        _, examples = np.unique(codes.CHARGE[ops].sum(axis=1), return_index=True)
        found |= {(int(local.UP_CHANGE[row].sum()), int(local.DN_CHANGE[row].sum())) for row in ops[examples]}
    return found
