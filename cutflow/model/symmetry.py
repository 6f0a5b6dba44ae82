"""The symmetries of a model: whatever maps its starting terms to themselves."""

from collections.abc import Iterator, Mapping
from itertools import product
from operator import mul
from typing import TYPE_CHECKING, Any, NamedTuple

from cutflow.lattice.cycles import gauge_equivalent
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Lattice, Shape, Site, SpaceOp, shape_of
from cutflow.model.entries import Hopping, conjugated

if TYPE_CHECKING:
    from cutflow.model.hubbard import Model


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


class SymmetriesUpToGauge(NamedTuple):
    """What holds once the phases of c_i↑ and c_i↓ are chosen well, and so holds or fails in every gauge alike."""

    #: t↑ = t↓.
    spin_symmetric: bool
    #: t↑ = t↓*.
    time_reversal: bool
    #: That, with a bipartite, undoped model that has no repulsion and equal energies.
    pseudo_spin: bool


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


def moved(op: SpaceOp, bond: Shape, hopping: Hopping) -> tuple[Shape, Hopping]:
    """A bond's image and the hopping that it gets, which is conjugated if the bond is turned round."""
    first, second = op(bond[0]), op(bond[1])
    return shape_of((first, second)), hopping if first < second else conjugated(hopping)


def _keeps(op: SpaceOp, values: Mapping[Shape, Any]) -> bool:
    return all(values.get(op.shape(bond)) == value for bond, value in values.items())


def _with_space(model: "Model", op: SpaceOp) -> Iterator[Symmetry]:
    """The symmetries with this space operation.

    On a bipartite lattice c → (−1)^i c† conjugates each hopping, keeps V n̄_i n̄_j and reverses each potential.
    """
    if not all(_keeps(op, values) for values in (model.orders, model.repulsion, model.repulsion_orders)):
        return
    there = [image[-1] for image in op.images]
    sums = [model.potentials[b] + model.potentials[image] for b, image in enumerate(there)]
    keeps_energies = {
        False: tuple(model.energies[image] for image in there) == model.energies,
        True: model.bipartite and not model.doping and max(sums) - min(sums) < 1e-11,
    }
    images = dict(moved(op, bond, hopping) for bond, hopping in model.hoppings.items())
    for flip, conjugate, particle_hole in product((False, True), repeat=3):
        turned = {bond: hopping[::-1] if flip else hopping for bond, hopping in images.items()}
        if conjugate != particle_hole:
            turned = {bond: conjugated(hopping) for bond, hopping in turned.items()}
        if keeps_energies[particle_hole] and turned == model.hoppings:
            yield Symmetry(op, flip, conjugate, particle_hole)


def symmetry_group(model: "Model") -> tuple[Symmetry, ...]:
    """All that keeps H, and the orders of its terms, up to a constant and a chemical potential.

    It is a group, being the part of one that leaves something unchanged.
    """
    return tuple(symmetry for op in model.lattice.symmetries for symmetry in _with_space(model, op))


def allows_pseudo_spin(model: "Model") -> bool:
    """Whether all but the phases of the hoppings allow the SU(2) of η pairing."""
    return model.bipartite and not model.doping and not model.repulsion and len(set(model.energies)) == 1


def hidden_symmetries(model: "Model") -> SymmetriesUpToGauge:
    sites = len(model.lattice.sites)
    reversal = gauge_equivalent(sites, {bond: (up, down.conjugate()) for bond, (up, down) in model.hoppings.items()})
    return SymmetriesUpToGauge(
        gauge_equivalent(sites, model.hoppings), reversal, reversal and allows_pseudo_spin(model)
    )
