"""Compressing a finite or infinite matrix product operator (Parker, Cao and Zaletel, arXiv:1909.06341).

Operators are measured in an ensemble of independent sites with random spins and a given density of holes. On each
bond the part Σ_a (L_a − ⟨L_a⟩)(R_a − ⟨R_a⟩), which is all that links the two sides, gets a singular value
decomposition, charge by charge, and loses its smallest singular values. The rest goes through the two identity
channels, unchanged. Equal singular values are kept or dropped together, so that the operator keeps its Hermiticity
and its spin symmetry.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.errors import InputError, real, whole
from cutflow.export.mpo.tensors import END, INNER, START, Mpo, make_tensor
from cutflow.export.sectors import STATES

#: The density of holes that is assumed if neither the model nor the user names one.
_USUAL_DOPING = 1 / 8
#: Every local state of a sector has at least this weight, or its operators would count for nothing.
_LEAST_WEIGHT = 0.01
#: Singular values are equal if they differ by this fraction; and are zero below this fraction of the largest.
_DEGENERATE, _ROUNDING = 1e-6, 1e-14


@dataclass(frozen=True)
class Compression:
    """What a user asks of an MPO. With neither `max_bond` nor `tolerance` it stays exact."""

    #: The largest bond dimension, which counts the two identity channels.
    max_bond: int | None = None
    #: The least singular value that is kept, in the operator's unit.
    tolerance: float | None = None
    #: The number of electrons in the states that the compressed operator should serve best.
    particles: int | None = None

    def __post_init__(self) -> None:
        if self.max_bond is not None:
            whole("the MPO's largest bond dimension", self.max_bond, 3, 1_000_000)
        if self.tolerance is not None and real("the MPO's tolerance", self.tolerance) < 0:
            raise InputError(f"the MPO's tolerance must not be negative, but is {self.tolerance}")
        if self.particles is not None and not self.is_asked:
            raise InputError(
                "the target 'tenpy' has no basis, and takes a particle number only to guide a compression; "
                "leave it out, or give --max-bond or --mpo-tolerance too (max_bond= or tolerance= in Python)"
            )

    @property
    def is_asked(self) -> bool:
        return self.max_bond is not None or self.tolerance is not None

    def ensemble(self, sector: str, sites: int, doping: float) -> np.ndarray:
        """The weights of the local states 0, ↑, ↓, ↑↓, for a model whose reference ensemble has this `doping`."""
        if self.particles is not None:
            doping = 1 - self.particles / sites
        elif not doping or (doping < 0 and sector == "t-J"):
            doping = _USUAL_DOPING
        weights = np.maximum(local.ensemble(doping), _LEAST_WEIGHT) * np.isin(np.arange(4), STATES[sector])
        return weights / weights.sum()


class _Halves(NamedTuple):
    """The operators R_a of one bond, or its L_a, in an orthonormal basis that begins with the identity."""

    #: Each channel's mean in the ensemble.
    means: np.ndarray
    #: For each set of channels with one charge, their other components, one channel a row.
    components: list[np.ndarray]


def _orthonormal_components(weights: np.ndarray) -> np.ndarray:
    """[op, c]: each local operator of the sector in an orthonormal basis, whose operator 0 is the identity.

    The inner product is ⟨A†B + BA†⟩/2, under which an operator and its adjoint have the same norm.
    """
    allowed = np.outer(weights > 0, weights > 0)
    vectors = (local.matrices() * allowed * np.sqrt(np.add.outer(weights, weights) / 2)).reshape(local.COUNT, -1)
    is_used = vectors.any(axis=1)
    is_used[local.D] &= weights[3] > 0  # Without doublons D is −n.
    components = np.zeros((local.COUNT, local.COUNT))
    components[np.ix_(is_used, is_used)] = np.linalg.cholesky(vectors[is_used] @ vectors[is_used].T)
    return np.where(np.abs(components) > 1e-14, components, 0.0)


def _by_charge(charges: np.ndarray) -> list[np.ndarray]:
    """The inner channels of a bond, in sets of one charge each."""
    kinds, which = np.unique(charges[INNER:], axis=0, return_inverse=True)
    return [INNER + np.flatnonzero(which.ravel() == kind) for kind in range(len(kinds))]


def _applied(tensor: sparse.csr_array, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Σ_b W[a, op, b] matrix[b, k], as a matrix with the columns op × width + k; and these, as zeros are left out."""
    product = (tensor.reshape(-1, len(matrix)).tocsr() @ matrix).reshape(tensor.shape[0], -1)
    columns = np.flatnonzero(product.any(axis=0))
    return product[:, columns], columns


def _right_halves(mpo: Mpo, local_components: np.ndarray) -> list[_Halves]:
    """The R_a of every bond. Those of one bond follow from the next bond's by a QR decomposition."""
    channels = [_by_charge(charges) for charges in mpo.charges]
    found = [
        _Halves(np.eye(1, len(charges), END)[0], [np.zeros((len(members), 0)) for members in sets])
        for charges, sets in zip(mpo.charges, channels, strict=True)
    ]
    for site in mpo.leftwards():
        after, dtype = mpo.bond_after(site), mpo.tensors[site].dtype
        count, width = len(found[after].means), max((each.shape[1] for each in found[after].components), default=0)
        # Channels of different charge can share columns, since one local operator never leads to both.
        following = np.zeros((count, 1 + width), dtype)
        following[:, 0] = found[after].means
        for members, part in zip(channels[after], found[after].components, strict=True):
            following[members, 1 : 1 + part.shape[1]] = part
        tensor = mpo.tensors[site] @ sparse.kron(sparse.csr_array(local_components), sparse.eye_array(count), "csr")
        means, components = tensor[:, :count] @ following[:, 0], []
        means[START] = 0
        for members in channels[site]:
            rows, columns = _applied(tensor[members], following)
            components.append(np.linalg.qr(rows[:, columns > 0].T, mode="r").T)
        found[site] = _Halves(means, components)
    return found


def _least_kept(values: np.ndarray, compression: Compression) -> float:
    """The least of a bond's singular values that stays; infinity if none does."""
    values = np.sort(values)[::-1]
    least = max(compression.tolerance or 0.0, _ROUNDING * values.max(initial=0.0))
    count = int(np.count_nonzero((values >= least) & (values > 0)))
    if not count:
        return np.inf
    # The numbers of channels that split no set of equal singular values.
    whole_sets = np.flatnonzero(np.append(values[1:] < values[:-1] * (1 - _DEGENERATE), True)) + 1
    count = whole_sets[whole_sets >= count][0]
    if compression.max_bond is not None and count > (room := compression.max_bond - INNER):
        if whole_sets[0] > room:
            raise InputError(
                f"the bond dimension {compression.max_bond} leaves no coupling between the two sides of a bond; "
                f"take at least {whole_sets[0] + INNER}"
            )
        count = whole_sets[whole_sets <= room][-1]
    return values[count - 1]


class _Projector(NamedTuple):
    """The new channels of a bond: L′_k = Σ_a L_a to_new[a, k], and R′_k = Σ_a from_new[k, a] R_a."""

    to_new: np.ndarray
    from_new: sparse.csr_array
    charges: np.ndarray
    dropped_weight: float


def _projector(charges: np.ndarray, left: _Halves, right: _Halves, compression: Compression) -> _Projector:
    """The channels of the largest singular values, of which L′ and R′ each carry the root."""
    halves = list(zip(left.components, right.components, strict=True))
    found = [np.linalg.svd(on_left.T @ on_right, full_matrices=False) for on_left, on_right in halves]
    values = np.concatenate([np.zeros(0), *(each[1] for each in found)])
    least = _least_kept(values, compression)
    count, dtype = INNER + np.count_nonzero(values >= least), np.result_type(left.means, right.means)
    to_new, from_new = np.zeros((len(charges), count), dtype), np.zeros((count, len(charges)), dtype)
    new_charges = [*charges[:INNER]]
    for members, (on_left, on_right), (u, singular, v) in zip(_by_charge(charges), halves, found, strict=True):
        kept = singular >= least
        new, roots = len(new_charges) + np.arange(kept.sum()), np.sqrt(singular[kept])
        to_new[np.ix_(members, new)] = on_right @ v[kept].conj().T / roots
        from_new[np.ix_(new, members)] = (on_left @ u[:, kept].conj() / roots).T
        new_charges += [charges[members[0]]] * len(new)
    # The new channels have no mean. What the old ones' means contribute goes to the identity channels.
    left_means = np.append([1, 0], left.means[INNER:])
    to_new[START], to_new[:, END] = -left_means @ to_new, right.means
    from_new[START] = left_means
    from_new[:, END] = -from_new @ right.means
    to_new[START, START] = from_new[END, END] = 1
    dropped = float(np.sum(values[values < least] ** 2))
    return _Projector(to_new, sparse.csr_array(from_new), np.array(new_charges), dropped)


def compressed(mpo: Mpo, compression: Compression, weights: np.ndarray) -> tuple[Mpo, float]:
    """The compressed operator, and the dropped weight: the sum over all bonds of the squared singular values.

    That weight bounds the variance of the operator's change, in the ensemble with these `weights` of local states.
    """
    local_components = _orthonormal_components(weights)
    right = _right_halves(mpo, local_components)
    left = mpo.from_other_end(_right_halves(mpo.mirrored(), local_components))
    projectors = [_projector(*bond, compression) for bond in zip(mpo.charges, left, right, strict=True)]
    tensors = []
    for site, tensor in enumerate(mpo.tensors):
        before, after = projectors[site], projectors[mpo.bond_after(site)]
        product, columns = _applied(before.from_new @ tensor, after.to_new)
        left_channel, place = np.nonzero(product)
        op, right_channel = np.divmod(columns[place], len(after.charges))
        shape = len(before.charges), len(after.charges)
        tensors.append(make_tensor(left_channel, op, right_channel, product[left_channel, place], shape))
    smaller = Mpo(tensors, [each.charges for each in projectors], None if mpo.is_infinite else mpo.reach)
    return smaller, sum(each.dropped_weight for each in projectors)
