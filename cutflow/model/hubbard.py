"""The Hubbard model that the flow starts from, and the symmetries that it leaves."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from operator import mul
from typing import Any

from cutflow.errors import InputError, choice, listed, real
from cutflow.model import bands
from cutflow.model.graph import Graph
from cutflow.model.lattice import TOLERANCE, Lattice, Shape, Site, SpaceOp, built_in_lattice, shape_of

MAX_SHELLS = 20
MAX_BONDS = 1000
CONVENTIONS = {"plus": "H = +Σ t c†c + U Σ n↑n↓", "minus": "H = −Σ t c†c + U Σ n↑n↓"}


def _by_shell(lattice: Lattice, hopping: object) -> dict[Shape, float]:
    values = [hopping] if isinstance(hopping, int | float) else listed("hopping", hopping)
    if len(values) > MAX_SHELLS:
        raise InputError(f"hopping lists {len(values)} neighbour shells; the limit is {MAX_SHELLS}")
    shells = zip(lattice.shells(len(values)), values, strict=True)
    return {bond: real("a hopping", value) for shell, value in shells for bond in shell}


def _by_bond(lattice: Lattice, bonds: object) -> dict[Shape, float]:
    found: dict[Shape, float] = {}
    entries = listed("bonds", bonds)
    if len(entries) > MAX_BONDS:
        raise InputError(f"there are {len(entries)} bonds; the limit is {MAX_BONDS}")
    for entry in entries:
        parts = listed("a bond", entry)
        if len(parts) != 3:
            raise InputError(f"a bond is [site, site, hopping], not {entry!r}")
        bond, value = shape_of(map(lattice.read_site, parts[:2])), real("a hopping", parts[2])
        if bond[0] == bond[1]:
            raise InputError(f"the bond {entry!r} joins a site to itself")
        if found.setdefault(bond, value) != value:
            raise InputError(f"the bond {entry!r} is given twice, up to a translation, with different hoppings")
    return found


@dataclass(frozen=True, init=False)
class Model:
    """H = ±Σ t_ij (c†_iσ c_jσ + h.c.) + U Σ n_i↑ n_i↓, the first sum over bonds and spins.

    Without arguments it is the square lattice with +t between nearest neighbours, at half filling.

    Args:
        lattice: "chain", "ladder", "square", "triangular", "honeycomb", or a `Lattice`.
        hopping: t, t′, t″, … by neighbour shell.
        bonds: instead of `hopping`, entries (site, site, t_ij), each repeated in every cell.
        hopping_sign: "plus" or "minus", the sign before the first sum. Required with `hopping` or `bonds`.
        doping: δ, the density of holes in the reference ensemble; of extra electrons if negative.
    """

    lattice: Lattice
    hopping_sign: str
    doping: float
    #: (bond, t_ij / t) with t_ij in the model's own sign convention.
    ratios: tuple[tuple[Shape, float], ...]
    #: The unit of hopping, as given: the largest magnitude on the shortest bonds.
    t: float = field(compare=False)

    def __init__(
        self,
        lattice: str | Lattice = "square",
        *,
        hopping: Sequence[float] | float | None = None,
        bonds: Iterable[Sequence[Any]] | None = None,
        hopping_sign: str | None = None,
        doping: float = 0.0,
    ) -> None:
        if not isinstance(lattice, Lattice):
            lattice = built_in_lattice(lattice)
        if hopping is not None and bonds is not None:
            raise InputError("give the hoppings by shell (hopping) or bond by bond (bonds), not both")
        if hopping_sign is None and (hopping is not None or bonds is not None):
            raise InputError(
                'hoppings need their sign convention: hopping_sign = "minus" for −t c†c, or "plus" for +t c†c'
            )
        if not abs(real("doping", doping)) < 1:
            raise InputError(f"doping must lie between -1 and 1, both excluded, not {doping}")
        shells = 1.0 if hopping is None else hopping
        given = _by_shell(lattice, shells) if bonds is None else _by_bond(lattice, bonds)
        lengths = {bond: lattice.distance(*bond) for bond, value in given.items() if value}
        if not lengths:
            raise InputError("the model has no non-zero hopping")
        shortest = min(lengths.values()) * (1 + TOLERANCE)
        t = max(abs(given[bond]) for bond, length in lengths.items() if length <= shortest)
        if max(map(abs, given.values())) > 1e6 * t:
            raise InputError("a hopping is more than 10⁶ times that of the shortest bond; set the latter to 0")
        values = {
            "lattice": lattice,
            "hopping_sign": choice("hopping_sign", "plus" if hopping_sign is None else hopping_sign, CONVENTIONS),
            "doping": float(doping) + 0.0,
            "ratios": tuple((bond, float(f"{given[bond] / t:.13g}")) for bond in sorted(lengths)),
            "t": t,
        }
        for name, value in values.items():
            object.__setattr__(self, name, value)
        if len({op.images[0][-1] for op in self.symmetries}) < len(lattice.sites):
            raise InputError("the sites of the cell are not equivalent under any symmetry of lattice and hoppings")

    def __str__(self) -> str:
        doping = f", doping {self.doping:g}" if self.doping else ""
        return f"{self.lattice.name} lattice{doping}; {self.convention} (hopping_sign = {self.hopping_sign})"

    @property
    def convention(self) -> str:
        """The Hamiltonian with its sign, in a line."""
        return CONVENTIONS[self.hopping_sign]

    @property
    def sign(self) -> int:
        return 1 if self.hopping_sign == "plus" else -1

    @cached_property
    def amplitudes(self) -> dict[Shape, float]:
        """The coefficient of c†_i c_j on each bond, in units of t."""
        return {bond: self.sign * ratio for bond, ratio in self.ratios}

    @cached_property
    def bandwidth(self) -> float:
        """W/t: the width of the bare band, or of all bands together."""
        return bands.bandwidth(self.lattice, [self.amplitudes])

    @cached_property
    def symmetries(self) -> tuple[SpaceOp, ...]:
        """The part of the lattice's space group that keeps every hopping."""
        hops = self.amplitudes
        return tuple(
            op for op in self.lattice.symmetries if all(hops.get(op.shape(bond)) == hops[bond] for bond in hops)
        )

    @cached_property
    def graph(self) -> Graph:
        """All bonds that carry a hopping."""
        return Graph(self.amplitudes)

    @cached_property
    def backbone(self) -> Graph:
        """The bonds that distances are counted along: the shortest, and those a few steps cannot replace."""
        lengths = {bond: self.lattice.distance(*bond) for bond in self.amplitudes}
        chosen: list[Shape] = []
        while lengths:
            edge, known = min(lengths.values()) * (1 + TOLERANCE), Graph(chosen)
            shell = [bond for bond, length in lengths.items() if length <= edge]
            chosen += [bond for bond in shell if abs(self.amplitudes[bond]) >= 1 or known.steps(*bond) == math.inf]
            lengths = {bond: length for bond, length in lengths.items() if length > edge}
        return Graph(chosen)

    @cached_property
    def _stagger(self) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
        """Parities (of the cell's coordinates, of each site) whose sum differs at the two ends of every bond."""
        for axes in product((0, 1), repeat=self.lattice.coordinates):
            parity: dict[int, int] = {}
            pending = [(b, 0, True) for b in reversed(range(len(self.lattice.sites)))]
            while pending:
                b, value, free = pending.pop()
                if b not in parity:
                    parity[b] = value
                    ends = self.graph.neighbours(self.lattice.origin(b))
                    pending += [(end[-1], (value + 1 + sum(map(mul, axes, end))) % 2, False) for end in ends]
                elif not free and parity[b] != value:
                    break
            else:
                return axes, tuple(parity[b] for b in sorted(parity))
        return None

    @property
    def bipartite(self) -> bool:
        return self._stagger is not None

    @property
    def particle_hole(self) -> bool:
        """Whether particle-hole symmetry, and with it pseudo-spin SU(2), holds: bipartite and half filled."""
        return self.doping == 0 and self.bipartite

    def sublattice_sign(self, site: Site) -> int:
        """(−1)^i of a bipartite model."""
        assert self._stagger is not None
        axes, parity = self._stagger
        return 1 - 2 * ((sum(map(mul, axes, site)) + parity[site[-1]]) % 2)

    def describe(self) -> dict[str, Any]:
        """The model as plain data, with hoppings in units of t."""
        write = self.lattice.write_site
        return {
            "lattice": {
                "name": self.lattice.name,
                "vectors": self.lattice.vectors,
                "sites": self.lattice.sites,
            },
            "bonds": [[write(first), write(second), ratio] for (first, second), ratio in self.ratios],
            "hopping_sign": self.hopping_sign,
            "doping": self.doping,
        }
