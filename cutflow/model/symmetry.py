"""The symmetries of a model: whatever maps its starting terms to themselves."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product
from operator import mul
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local, multiplets
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Lattice, Shape, Site, SpaceOp, shape_of
from cutflow.model.starting_terms import StartingTerm

#: Values on one site are sums, and count as equal within this. Those on bonds are rounded, and must be equal.
_SITE_TOLERANCE = 1e-11


class Symmetry(NamedTuple):
    """A space operation, together with up to four operations on the electrons, which act in this order:

    complex conjugation of the coefficients, if `conjugate`; c_iσ → (−1)^i c†_iσ, if `particle_hole`; c↑ ↔ c↓, if
    `flip`; and c↓ → iⁿ c↓ with n = `spin_turn`, which turns all spins about z by n quarters of a circle. In a model
    that conserves S^z that turn changes nothing, and n is always 0.
    """

    space: SpaceOp
    flip: bool
    conjugate: bool
    particle_hole: bool
    spin_turn: int = 0


#: The fields of a `Symmetry` after its space operation.
OnElectrons = tuple[bool, bool, bool, int]
#: c↑ → c↓ and c↓ → −c↑, with complex conjugation.
TIME_REVERSAL: OnElectrons = (True, True, False, 2)
PARTICLE_HOLE: OnElectrons = (False, False, True, 0)


class Stagger(NamedTuple):
    """Parities, of the cell's coordinates and of each site, whose sum differs at the two ends of every bond."""

    axes: tuple[int, ...]
    sites: tuple[int, ...]

    def sign(self, site: Site) -> int:
        return 1 - 2 * ((sum(map(mul, self.axes, site)) + self.sites[site[-1]]) % 2)


def stagger(lattice: Lattice, graph: Graph) -> Stagger | None:
    """The two sublattices of a bipartite graph."""
    for axes in product((0, 1), repeat=lattice.coordinates):
        parity: dict[int, int] = {}
        pending = [(b, 0, True) for b in reversed(range(len(lattice.sites)))]
        while pending:
            b, value, free = pending.pop()
            if b not in parity:
                parity[b] = value
                ends = graph.neighbours(lattice.origin(b))
                pending += [(end[-1], (value + 1 + sum(map(mul, axes, end))) % 2, False) for end in ends]
            elif not free and parity[b] != value:
                break
        else:
            return Stagger(axes, tuple(parity[b] for b in sorted(parity)))
    return None


@cache
def _local_matrix(flip: bool, particle_hole: bool, spin_turn: int) -> np.ndarray:
    """Entry [a, b] is the share of the local operator b in the image of a."""
    matrix = np.eye(local.COUNT, dtype=complex)
    for is_used, (image, sign) in ((particle_hole, local.PARTICLE_HOLE), (flip, local.SPIN_FLIP)):
        if is_used:
            matrix = matrix @ (sign[:, None] * np.eye(local.COUNT)[image])
    return matrix * np.array([1, 1j, -1, -1j])[-spin_turn * local.DN_CHANGE % 4]


#: The sign that two odd operators gain when their order is turned round.
_FERMION_SIGN = np.where(np.outer(local.ODD, local.ODD), -1, 1)


def _image(tensor: np.ndarray, operation: OnElectrons, *, reversed_bond: bool) -> np.ndarray:
    """The image of the terms on one site or one bond, whose values are indexed by their operators."""
    flip, conjugate, particle_hole, spin_turn = operation
    matrix = _local_matrix(flip, particle_hole, spin_turn)
    image = (tensor.conj() if conjugate else tensor) @ matrix
    if tensor.ndim == 1:
        return image
    image = matrix.T @ image
    if particle_hole:  # A hopping joins the two sublattices, whose signs differ.
        image = image * _FERMION_SIGN
    return image.T * _FERMION_SIGN if reversed_bond else image


class TermsBySupport:
    """The starting terms gathered by site and by bond, for asking what keeps them.

    Supports with equal terms share one tensor of values, so that a large, uniform system costs little.
    """

    def __init__(self, terms: Iterable[StartingTerm]) -> None:
        gathered = defaultdict(list)
        for term in terms:
            if term.factors:
                gathered[term.sites, term.in_u].append((tuple(op for _, op in term.factors), term.value, term.order))
        numbers: dict[frozenset, int] = {}
        #: The number of the tensor on each (sites, in_u).
        self._content = {key: numbers.setdefault(frozenset(found), len(numbers)) for key, found in gathered.items()}
        self._tensors, self._orders = [], []
        for content in numbers:
            tensor = np.zeros((local.COUNT,) * len(next(iter(content))[0]), complex)
            for ops, value, _ in content:
                tensor[ops] = value
            self._tensors.append(tensor)
            self._orders.append({(*sorted(multiplets.OF[list(ops)].tolist()), order) for ops, _, order in content})
        self._known: dict[tuple[int, int, OnElectrons, bool], bool] = {}

    def _maps(self, source: int, target: int, operation: OnElectrons, reversed_bond: bool) -> bool:
        key = source, target, operation, reversed_bond
        if key not in self._known:
            image = _image(self._tensors[source], operation, reversed_bond=reversed_bond)
            tolerance = _SITE_TOLERANCE if image.ndim == 1 else 0.0
            same_values = np.abs(image - self._tensors[target]).max() <= tolerance
            self._known[key] = same_values and self._orders[source] == self._orders[target]
        return self._known[key]

    def kept_by(self, space: SpaceOp | None, operations: Sequence[OnElectrons]) -> list[OnElectrons]:
        """Those of the operations that keep the terms and their orders, when done together with `space`."""
        left, checked = list(operations), set()
        for (sites, in_u), source in self._content.items():
            images = sites if space is None else tuple(space(site) for site in sites)
            target = self._content.get((shape_of(images), in_u))
            if target is None:
                return []
            is_reversed = images[0] > images[-1]
            if (source, target, is_reversed) not in checked:
                checked.add((source, target, is_reversed))
                left = [operation for operation in left if self._maps(source, target, operation, is_reversed)]
            if not left:
                break
        return left

    def commute_with(self, generator: int, sublattices: Stagger | None = None) -> bool:
        """Whether H(0) commutes with the sum over sites of a local operator, with alternating signs if given."""
        table = local.commutator(generator)

        def relative_sign(sites: Shape) -> int:
            return sublattices.sign(sites[0]) * sublattices.sign(sites[-1]) if sublattices else 1

        for number, sign in {(number, relative_sign(sites)) for (sites, _), number in self._content.items()}:
            tensor = self._tensors[number]
            change = tensor @ table if tensor.ndim == 1 else sign * tensor @ table + table.T @ tensor
            if np.abs(change).max() > 1e-15 * np.abs(tensor).max():
                return False
        return True


def symmetry_group(
    terms: TermsBySupport, spaces: Iterable[SpaceOp], *, particle_hole: bool, spin_turns: bool
) -> tuple[Symmetry, ...]:
    """All that keeps the terms, among the combinations of `spaces` with the operations that are allowed.

    It is a group, being the part of one that leaves something unchanged.
    """
    either = (False, True)
    operations = list(product(either, either, either if particle_hole else (False,), range(4 if spin_turns else 1)))
    return tuple(Symmetry(space, *operation) for space in spaces for operation in terms.kept_by(space, operations))
