"""A model as the engine sees it: its starting terms, and the graphs and symmetries that follow from them."""

from dataclasses import dataclass
from functools import cached_property

from cutflow.algebra import local
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Lattice, Shape, Site, SpaceOp
from cutflow.model import gauge
from cutflow.model.gauge import SymmetriesUpToGauge
from cutflow.model.hopping import Hopping, flips_spin, hopping_of
from cutflow.model.kinds import HOPPING
from cutflow.model.scaled import ScaledValues
from cutflow.model.starting_terms import StartingHamiltonian, StartingTerm, starting_hamiltonian
from cutflow.model.symmetry import (
    PARTICLE_HOLE,
    TIME_REVERSAL,
    Stagger,
    Symmetry,
    TermsBySupport,
    stagger,
    symmetry_group,
)

SIGNS = {"plus": 1, "minus": -1}


@dataclass(frozen=True, init=False)
class ModelStructure:
    """The base of `Model`. Nothing here knows how the model was given, or which kinds of term there are."""

    lattice: Lattice
    hopping_sign: str
    #: The model's numbers in units of t.
    scaled: ScaledValues

    @property
    def sign(self) -> int:
        return SIGNS[self.hopping_sign]

    @property
    def doping(self) -> float:
        return self.scaled.doping

    @cached_property
    def hopping_coefficients(self) -> dict[Shape, Hopping]:
        """The coefficients of c†_iσ c_jσ′ on each bond (i, j), as they stand in H."""
        return {bond: hopping_of(ratio, self.sign) for bond, ratio, _ in self.scaled.hoppings}

    @cached_property
    def hopping_flips_spin(self) -> bool:
        return any(map(flips_spin, self.hopping_coefficients.values()))

    @cached_property
    def start(self) -> StartingHamiltonian:
        return starting_hamiltonian(self.lattice, self.scaled, self.sign)

    @property
    def terms(self) -> tuple[StartingTerm, ...]:
        """Every term of one cell, adjoints included, in the local operators of the reference ensemble."""
        return self.start.terms

    @property
    def potentials(self) -> tuple[float, ...]:
        """The energy of an electron on each site of the cell among the others, such as e_b + (1 − δ) Σ_j V_bj."""
        return self.start.potentials

    @cached_property
    def orders(self) -> dict[Shape, int]:
        """The order in t/U that each hopping counts as in a truncation by target order."""
        return self.scaled.orders()[HOPPING]

    @cached_property
    def interaction_orders(self) -> dict[Shape, int]:
        """The same for the other terms on two sites: the lowest on each bond that has any."""
        found: dict[Shape, int] = {}
        for term in self.terms:
            if len(term.factors) == 2 and not term.is_hopping:
                found[term.sites] = min(term.order, found.get(term.sites, term.order))
        return dict(sorted(found.items()))

    @cached_property
    def graph(self) -> Graph:
        """All bonds that carry a hopping."""
        return Graph(self.orders)

    @cached_property
    def links(self) -> Graph:
        """All bonds that carry any term."""
        return Graph({*self.orders, *self.interaction_orders}) if self.interaction_orders else self.graph

    @cached_property
    def _stagger(self) -> Stagger | None:
        return stagger(self.lattice, self.graph)

    @property
    def bipartite(self) -> bool:
        """Whether every hopping joins two sublattices."""
        return self._stagger is not None

    def sublattice_sign(self, site: Site) -> int:
        """(−1)^i of a bipartite model."""
        assert self._stagger is not None
        return self._stagger.sign(site)

    @cached_property
    def real(self) -> bool:
        return not any(term.value.imag for term in self.terms)

    @cached_property
    def conserves_sz(self) -> bool:
        return self._by_support.commute_with(local.SZ)

    @cached_property
    def spin_symmetric(self) -> bool:
        """Whether spin SU(2) holds."""
        return self._by_support.commute_with(local.SPLUS)

    @cached_property
    def pseudo_spin(self) -> bool:
        """Whether the SU(2) of η pairing holds."""
        return self._allows_particle_hole and self._by_support.commute_with(local.PAIR_PLUS, self._stagger)

    @cached_property
    def particle_hole(self) -> bool:
        """Whether c → (−1)^i c† keeps H, up to a constant and a chemical potential."""
        return self._allows_particle_hole and bool(self._by_support.kept_by(None, [PARTICLE_HOLE]))

    @property
    def _allows_particle_hole(self) -> bool:
        return self.bipartite and not self.doping

    @cached_property
    def _by_support(self) -> TermsBySupport:
        return TermsBySupport(self.terms)

    @cached_property
    def group(self) -> tuple[Symmetry, ...]:
        """All that keeps H up to a constant and a chemical potential. The identity need not come first."""
        allowed = {"particle_hole": self._allows_particle_hole, "spin_turns": not self.conserves_sz}
        return symmetry_group(self._by_support, self.lattice.symmetries, **allowed)

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The space operations that keep H by themselves."""
        return tuple(symmetry.space for symmetry in self.group if not any(symmetry[1:]))

    @cached_property
    def point_group(self) -> tuple[SpaceOp, ...]:
        """The space operations that occur in `group` at all."""
        return tuple(dict.fromkeys(symmetry.space for symmetry in self.group))

    @cached_property
    def hidden(self) -> SymmetriesUpToGauge:
        """The symmetries that hold up to a gauge transformation."""
        others = [term for term in self.terms if not term.is_hopping]
        if any(op not in (local.N, local.D) for term in others for _, op in term.factors):
            # A term with spins or pairs fixes the gauge.
            reversal = bool(self._by_support.kept_by(None, [TIME_REVERSAL]))
            return SymmetriesUpToGauge(self.spin_symmetric, reversal, self.pseudo_spin)
        sites, hoppings = len(self.lattice.sites), self.hopping_coefficients
        reversal = gauge.time_reversal_up_to_gauge(sites, hoppings)
        pseudo_spin = reversal and self._allows_particle_hole and TermsBySupport(others).commute_with(local.PAIR_PLUS)
        return SymmetriesUpToGauge(gauge.spin_symmetric_up_to_gauge(sites, hoppings), reversal, pseudo_spin)
