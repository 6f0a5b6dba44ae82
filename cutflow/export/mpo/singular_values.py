"""Dropping the smallest singular values of a finite or infinite matrix product operator.

The method follows Parker, Cao and Zaletel, arXiv:1909.06341. The local operators are orthonormal, and number 0 is
the identity, so that an operator's mean is its component along the identity. On each bond, all that links the two
sides is Σ_a (L_a − ⟨L_a⟩)(R_a − ⟨R_a⟩); the rest goes through the two identity channels, unchanged. A sweep from
the right writes the R_a in an orthonormal basis. A sweep from the left then chooses new, orthonormal L by a singular
value decomposition, charge by charge. Equal singular values are kept or dropped together, so that the operator keeps
its Hermiticity and its spin symmetry.

TeNPy's iDMRG needs an operator without loops, which a plain decomposition of an infinite one would make. So its
terms are sorted into *layers*, by the number of unit cells that they still have to leave before they end. The
channels of the highest layer are chosen first, and each lower layer adds those that it still needs. A channel carries
its own layer and the lower ones, and so can never lead back to itself. A finite operator has one layer.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.errors import InputError
from cutflow.export.mpo.tensors import END, INNER, START, Mpo, make_tensor

#: Singular values count as equal if they differ by this fraction.
_DEGENERATE = 1e-6


def _right_means(mpo: Mpo) -> list[np.ndarray]:
    """For each bond the means ⟨R_a⟩, with 0 for `START`."""
    means = [np.eye(1, len(charges), END, mpo.tensors[0].dtype)[0] for charges in mpo.charges]
    for site in mpo.leftwards():
        following = means[mpo.bond_after(site)]
        means[site][INNER:] = mpo.tensors[site][INNER:, : len(following)] @ following
    return means


def _by_charge(charges: np.ndarray) -> list[np.ndarray]:
    """The inner channels of a bond, in sets of one charge each."""
    kinds, which = np.unique(charges[INNER:], axis=0, return_inverse=True)
    return [INNER + np.flatnonzero(which.ravel() == kind) for kind in range(len(kinds))]


def _kept_count(values: np.ndarray, least: float, max_bond: float) -> int:
    """How many of these falling singular values stay."""
    count = int(np.count_nonzero(values >= least))
    if not count:
        return 0
    # The numbers of channels that split no set of equal singular values.
    whole_sets = np.flatnonzero(np.append(values[1:] < values[:-1] * (1 - _DEGENERATE), True)) + 1
    if whole_sets[0] + INNER > max_bond:
        raise no_room(max_bond, whole_sets[0] + INNER)
    return int(min(whole_sets[whole_sets >= count][0], whole_sets[whole_sets + INNER <= max_bond][-1]))


def no_room(max_bond: float, needed: int) -> InputError:
    return InputError(
        f"the bond dimension {max_bond} leaves no coupling between the two sides of a bond; take at least {needed}"
    )


class _Chosen(NamedTuple):
    """The new channels of one charge on one bond: L′ = Σ basis[row] (a new L of the bond before) (a local operator).

    A row's number is that earlier channel × 16 + the local operator.
    """

    rows: np.ndarray
    basis: np.ndarray
    channels: np.ndarray


@dataclass
class _NewBond:
    """The channels that have been chosen on a bond so far."""

    #: [new channel, old channel]: the new R, apart from its mean and from the layers above its own.
    right: sparse.csr_array
    charges: np.ndarray
    #: By the number of the set of old channels with that charge.
    chosen: dict[int, _Chosen] = field(default_factory=dict)


class _Candidates(NamedTuple):
    """What one layer could add to the channels of one charge."""

    earlier: _Chosen
    #: [row, old channel of this charge]: the R that goes with each row.
    right: np.ndarray
    #: The singular vectors and values of the part of the layer that the earlier channels do not carry.
    vectors: np.ndarray
    values: np.ndarray


class Truncator:
    """An operator whose R_a are known in an orthonormal basis, ready to be truncated at any singular value."""

    def __init__(self, mpo: Mpo) -> None:
        self._mpo, self._sets = mpo, [_by_charge(charges) for charges in mpo.charges]
        self._right_means = _right_means(mpo)
        self._left_means = mpo.from_other_end(_right_means(mpo.mirrored()))
        self._layers = (mpo.sites - 1 + mpo.reach) // mpo.sites + 1 if mpo.is_infinite else 1
        #: By (layer, bond), for each set of one charge: the components of its R_a in that layer, a row per channel.
        self._components: dict[tuple[int, int], list[np.ndarray]] = {}
        for layer in range(self._layers):
            for site in reversed(range(mpo.sites)):
                self._components[layer, site] = self._components_before(layer, site)

    def _components_after(self, layer: int, site: int) -> list[np.ndarray]:
        """The components of a layer on the bond after a site. Past the end of the cell it is one layer lower."""
        bond = self._mpo.bond_after(site)
        return self._components.get((layer if bond > 0 else layer - 1, bond), [])

    def _components_before(self, layer: int, site: int) -> list[np.ndarray]:
        """The components on the bond before a site, by a QR decomposition from those on the bond after it."""
        bond, parts = self._mpo.bond_after(site), self._components_after(layer, site)
        tensor, means = self._mpo.tensors[site], self._right_means[bond]
        # Column 0 holds the terms that end on this site. Channels of different charge can share the other columns,
        # since one local operator never leads to both.
        following = np.zeros((len(means), 1 + max((part.shape[1] for part in parts), default=0)), tensor.dtype)
        if layer == 0:
            following[:, 0] = means
        for members, part in zip(self._sets[bond], parts, strict=False):
            following[members, 1 : 1 + part.shape[1]] = part
        found = []
        for members in self._sets[site]:
            rows = (tensor[members].reshape(-1, len(means)).tocsr() @ following).reshape(len(members), -1)
            rows[:, 0] = 0  # The identity on this site and beyond is the mean.
            found.append(np.transpose(np.linalg.qr(rows[:, rows.any(axis=0)].T, mode="r")))
        return found

    def _unstarted(self, bond: int) -> _NewBond:
        """A bond with only the identity channels. `START` takes up the means of the old L."""
        means = self._left_means[bond]
        right = np.zeros((INNER, len(means)), means.dtype)
        right[START, START], right[START, INNER:] = 1, means[INNER:]
        return _NewBond(sparse.csr_array(right), self._mpo.charges[bond][:INNER])

    def _across(self, site: int, before: _NewBond) -> sparse.csc_array:
        """The new R of the bond before a site, with the rows of `_Chosen` and the old channels after the site."""
        return (before.right @ self._mpo.tensors[site]).reshape(len(before.charges) * local.COUNT, -1).tocsc()

    @staticmethod
    def _candidates(right: sparse.csc_array, components: np.ndarray, earlier: _Chosen | None) -> _Candidates:
        rows = np.unique(right.indices)
        rows = rows[rows != START * local.COUNT + local.ONE]  # That L is the identity, and stays `START`.
        basis, channels = np.zeros((len(rows), 0), right.dtype), np.zeros(0, np.int64)
        if earlier is not None:
            basis, channels = np.zeros((len(rows), len(earlier.channels)), right.dtype), earlier.channels
            basis[np.searchsorted(rows, earlier.rows)] = earlier.basis
        dense = right.tocsr()[rows].toarray()
        rest = dense @ components
        vectors, values, _ = np.linalg.svd(rest - basis @ (basis.conj().T @ rest), full_matrices=False)
        return _Candidates(_Chosen(rows, basis, channels), dense, vectors, values)

    def _add_channels(self, layer: int, site: int, bonds: list[_NewBond], least: float, max_bond: float) -> float:
        """Choose a layer's channels on the bond after a site, and return the weight that is dropped."""
        bond = self._mpo.bond_after(site)
        across, after, sets = self._across(site, bonds[site]), bonds[bond], self._sets[bond]
        found = [
            self._candidates(across[:, members], components, after.chosen.get(number))
            for number, (members, components) in enumerate(zip(sets, self._components_after(layer, site), strict=False))
        ]
        values = np.sort(np.concatenate([np.zeros(0), *(each.values for each in found)]))[::-1]
        count = _kept_count(values, least, max_bond)
        smallest = values[count - 1] if count else math.inf
        for number, (members, (earlier, right, vectors, own_values)) in enumerate(zip(sets, found, strict=False)):
            if not (is_kept := own_values >= smallest).any():
                continue
            # Rounding tilts the vectors of small singular values towards the earlier channels.
            new = vectors[:, is_kept]
            new = np.linalg.qr(new - earlier.basis @ (earlier.basis.conj().T @ new)).Q
            channels = np.append(earlier.channels, len(after.charges) + np.arange(new.shape[1]))
            after.chosen[number] = _Chosen(earlier.rows, np.hstack([earlier.basis, new]), channels)
            new_right = np.zeros((new.shape[1], across.shape[1]), new.dtype)
            new_right[:, members] = new.conj().T @ right
            after.right = sparse.vstack([after.right, sparse.csr_array(new_right)], format="csr")
            after.charges = np.vstack([after.charges, [self._mpo.charges[bond][members[0]]] * new.shape[1]])
        return float(np.sum(values[count:] ** 2))

    def _tensor(self, site: int, before: _NewBond, after: _NewBond) -> sparse.csr_array:
        endings = self._across(site, before) @ self._right_means[self._mpo.bond_after(site)]
        # A channel's mean has been counted where the channel was entered. Only `START` can have more than that.
        constant = endings[START * local.COUNT + local.ONE] - (before.right @ self._right_means[site])[START]
        endings[local.ONE :: local.COUNT] = 0
        endings[START * local.COUNT + local.ONE], endings[END * local.COUNT + local.ONE] = constant, 1
        ending = np.flatnonzero(endings)
        parts = [
            ([START * local.COUNT + local.ONE], [START], [1.0]),
            (ending, np.full(len(ending), END), endings[ending]),
        ]
        for rows, basis, channels in after.chosen.values():
            row, column = np.nonzero(basis)
            parts.append((rows[row], channels[column], basis[row, column]))
        rows, right, values = map(np.concatenate, zip(*parts, strict=True))
        left, op = np.divmod(rows, local.COUNT)
        return make_tensor(left, op, right, values, (len(before.charges), len(after.charges)))

    def truncated(
        self, least: float, max_bond: float = math.inf, give_up_beyond: float = math.inf
    ) -> tuple[Mpo, float] | None:
        """The operator without its singular values below `least`, and the sum of their squares.

        In a finite operator each bond also drops what exceeds `max_bond`. The result is None as soon as a bond has
        more channels than `give_up_beyond`.
        """
        mpo, dropped = self._mpo, 0.0
        bonds = [self._unstarted(bond) for bond in range(len(mpo.charges))]
        for layer in reversed(range(self._layers)):
            for site in range(mpo.sites):
                dropped += self._add_channels(layer, site, bonds, least, max_bond)
                if len(bonds[mpo.bond_after(site)].charges) > give_up_beyond:
                    return None
        tensors = [self._tensor(site, bonds[site], bonds[mpo.bond_after(site)]) for site in range(mpo.sites)]
        return Mpo(tensors, [bond.charges for bond in bonds], self._layers * mpo.sites - 1), dropped
