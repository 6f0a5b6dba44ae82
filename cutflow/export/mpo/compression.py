"""What a user asks of a matrix product operator's compression, and the ensemble in which its errors are measured."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cutflow.algebra import local
from cutflow.errors import InputError, real, whole
from cutflow.export.mpo.reduction import reduced
from cutflow.export.mpo.singular_values import Truncator, no_room
from cutflow.export.mpo.tensors import INNER, Mpo
from cutflow.export.sectors import STATES

#: The density of holes that is assumed if neither the model nor the user names one.
_USUAL_DOPING = 1 / 8
#: Every local state of a sector has at least this weight, or its operators would count for nothing.
_LEAST_WEIGHT = 0.01
#: The search for the least singular value that fits a bond dimension ends when it is known within this factor.
_SEARCH_FACTOR = 1.03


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


def _with_local_operators(mpo: Mpo, table: np.ndarray) -> Mpo:
    """The same operator after each local operator a has been replaced by Σ_c table[a, c] c."""
    tensors = [
        tensor @ sparse.kron(sparse.csr_array(table), sparse.eye_array(tensor.shape[1] // local.COUNT), "csr")
        for tensor in mpo.tensors
    ]
    return replace(mpo, tensors=tensors)


def _fitted(truncator: Truncator, max_bond: int, least: float, largest: float) -> tuple[Mpo, float]:
    """The truncation at the least singular value that leaves an infinite operator within `max_bond`, by bisection."""
    best = truncator.truncated(least, give_up_beyond=max_bond)
    if best is not None:
        return best
    too_low, high_enough = least, largest
    while high_enough > too_low * _SEARCH_FACTOR:
        middle = math.sqrt(too_low * high_enough)
        if (found := truncator.truncated(middle, give_up_beyond=max_bond)) is None:
            too_low = middle
        else:
            best, high_enough = found, middle
    if best is None or best[0].dimension == INNER:
        strongest = truncator.truncated(too_low)
        assert strongest is not None
        raise no_room(max_bond, strongest[0].dimension)
    return best


def compressed(mpo: Mpo, compression: Compression, weights: np.ndarray, noise: float) -> tuple[Mpo, float]:
    """The compressed operator, and the dropped weight: the sum over all bonds of the squared singular values.

    That weight bounds the variance of the operator's change, in the ensemble with these `weights` of local states.
    Singular values up to `noise` count as rounding.
    """
    components = _orthonormal_components(weights)
    orthonormal = _with_local_operators(mpo, components)
    truncator, least = Truncator(orthonormal), max(compression.tolerance or 0.0, noise)
    if mpo.is_infinite and compression.max_bond is not None:
        norms = zip(orthonormal.left_norms(), orthonormal.right_norms(), strict=True)
        beyond_all = 10 * max(float(left @ right) for left, right in norms)
        found: tuple[Mpo, float] | None = _fitted(truncator, compression.max_bond, least, beyond_all)
    else:
        found = truncator.truncated(least, compression.max_bond or math.inf)
    assert found is not None
    # Truncating one bond can leave channels of the bonds before it without a use.
    return reduced(_with_local_operators(found[0], _inverse(components)), noise), found[1]


def _inverse(components: np.ndarray) -> np.ndarray:
    """The table that leads back from the orthonormal operators."""
    is_used = components.diagonal() != 0
    inverse = np.linalg.inv(components + np.diag(~is_used)) * is_used
    return np.where(np.abs(inverse) > 1e-14, inverse, 0.0)
