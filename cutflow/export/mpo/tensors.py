"""A matrix product operator as sparse tensors, independent of any solver.

Bond n lies to the left of site n. On it the operator is Σ_a L_a R_a, where L_a acts on the sites to the left, R_a on
those to the right, and a is a *channel*. Two channels are special: in `START` no term has begun, so L is the
identity, and in `END` every term has ended, so R is the identity. The tensor W of a site links its two bonds:
R_a = Σ W[a, op, b] (local operator `op`) R_b.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutflow.algebra import local

START, END = 0, 1
#: The channels from this number on lie inside a term.
INNER = 2


def make_tensor(
    left: np.ndarray, op: np.ndarray, right: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """W from its entries, for bonds of the dimensions `shape`. Entries in the same place add up."""
    columns = op.astype(np.int64) * shape[1] + right
    return sparse.csr_array((values, (left, columns)), shape=(shape[0], local.COUNT * shape[1]))


def entries(tensor: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The left channel, local operator, right channel and value of each entry of W."""
    listed = tensor.tocoo()
    op, right = np.divmod(listed.col.astype(np.int64), tensor.shape[1] // local.COUNT)
    return listed.row.astype(np.int64), op, right, listed.data


def times_right(tensor: sparse.csr_array, matrix: sparse.csr_array) -> sparse.csr_array:
    """Σ_b W[a, op, b] matrix[b, c]."""
    rows = tensor.shape[0]
    return (tensor.reshape(rows * local.COUNT, -1).tocsr() @ matrix).reshape(rows, -1).tocsr()


@dataclass(frozen=True)
class Mpo:
    """A finite operator has one bond more than it has sites. In an infinite one the last site leads to bond 0."""

    #: For each site, W[a, op, b] as a matrix with the row a and the column op × (right dimension) + b.
    tensors: list[sparse.csr_array]
    #: For each bond and channel, by how much L changes the conserved numbers: N, and 2S^z if that is conserved.
    charges: list[np.ndarray]
    #: No two sites of a term are further apart than this.
    reach: int

    @property
    def sites(self) -> int:
        return len(self.tensors)

    @property
    def is_infinite(self) -> bool:
        return len(self.charges) == self.sites

    @property
    def dimension(self) -> int:
        """The largest bond dimension."""
        return max(map(len, self.charges))

    def bond_after(self, site: int) -> int:
        return (site + 1) % len(self.charges)

    def leftwards(self) -> list[int]:
        """The sites from right to left; those of an infinite operator so often that every term is passed."""
        rounds = self.reach // self.sites + 2 if self.is_infinite else 1
        return list(reversed(range(self.sites))) * rounds

    def mirrored(self) -> "Mpo":
        """The operator read from its other end, so that what works on each R_a works on each L_a.

        `START` and `END` trade places. Mirroring twice gives the operator back.
        """

        def swapped(channels: np.ndarray) -> np.ndarray:
            return np.where(channels < INNER, START + END - channels, channels)

        tensors = []
        for tensor in reversed(self.tensors):
            left, op, right, values = entries(tensor)
            shape = tensor.shape[1] // local.COUNT, tensor.shape[0]
            tensors.append(make_tensor(swapped(right), op, swapped(left), values, shape))
        charges = [each[swapped(np.arange(len(each)))] for each in self.from_other_end(self.charges)]
        return replace(self, tensors=tensors, charges=charges)

    def from_other_end(self, by_bond: list) -> list:
        """A list with one entry for each bond, in the order of the mirrored operator's bonds."""
        return [by_bond[(self.sites - bond) % len(by_bond)] for bond in range(len(by_bond))]

    def right_norms(self) -> list[np.ndarray]:
        """For each bond the rough size of each R_a: its norm if the channels were orthogonal. `START` gets 1."""
        squares = [np.ones(len(each)) for each in self.charges]
        for site in self.leftwards():
            following = np.tile(squares[self.bond_after(site)], local.COUNT)
            squares[site][INNER:] = (abs(self.tensors[site]).power(2) @ following)[INNER:]
        return [np.sqrt(each) for each in squares]

    def left_norms(self) -> list[np.ndarray]:
        """As `right_norms`, for each L_a."""
        return self.from_other_end(self.mirrored().right_norms())
