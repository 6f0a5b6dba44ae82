"""The basis states of a finite lattice with a given particle number and S^z."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError, real, whole
from cutflow.export.placing import Operator
from cutflow.export.sectors import STATES

MAX_SITES = 64
MAX_STATES = 2_000_000_000
_STATES_AT_ONCE = 1 << 16


class Filling(NamedTuple):
    """A particle number and a total S^z. None leaves either free."""

    particles: int | None
    sz: float | None

    def pairs(self, sites: int, sector: str) -> list[tuple[int, int]]:
        """The numbers (N↑, N↓) that it allows."""
        least = sites if sector == "spin" else 0
        most = 2 * sites if sector == "full" else sites
        if self.particles is not None:
            least = most = whole(f"the particle number in the sector '{sector}'", self.particles, least, most)
        twice_sz = None if self.sz is None else 2 * real("sz", self.sz)
        found = [
            (up, total - up)
            for total in range(least, most + 1)
            for up in range(max(0, total - sites), min(total, sites) + 1)
            if twice_sz in (None, 2 * up - total)
        ]
        if not found:
            raise InputError(f"there is no state with S^z = {self.sz:g} for this number of particles on {sites} sites")
        return found

    def check_conserved(self, conserves_sz: bool) -> None:
        """Refuse to fix an S^z that the model does not conserve."""
        if self.sz is not None and not conserves_sz:
            raise InputError(
                "this model does not conserve S^z, since a hopping flips the spin or a field lies across z; "
                "leave out --sz (sz= in Python)"
            )

    def after(self, operator: Operator) -> "Filling":
        """The filling that an operator takes this one to."""
        if self.particles is None and self.sz is None:
            return self
        self.check_conserved(operator.conserves_sz)
        self.pairs(operator.sites, operator.sector)
        added, spins = {up + dn for up, dn in operator.charges}, {(up - dn) / 2 for up, dn in operator.charges}
        for given, changes, name in ((self.particles, added, "particle number"), (self.sz, spins, "S^z")):
            if given is not None and len(changes) > 1:
                raise InputError(
                    f"the observable's terms change the {name} by different amounts; leave the {name} free, "
                    "or export those parts one by one"
                )
        particles = None if self.particles is None else int(self.particles) + added.pop()
        final = Filling(particles, None if self.sz is None else self.sz + spins.pop())
        try:
            final.pairs(operator.sites, operator.sector)
        except InputError:
            raise InputError(
                f"the observable leads from {self} to {final}, where the sector '{operator.sector}' has no state "
                f"on {operator.sites} sites"
            ) from None
        return final

    def __str__(self) -> str:
        named = (("N", self.particles), ("S^z", self.sz))
        return " and ".join(f"{name} = {value:g}" for name, value in named if value is not None)


@dataclass(frozen=True)
class Basis:
    """The states in the order of their local states 0, ↑, ↓, ↑↓, with site 0 as the first digit."""

    sites: int
    sector: str
    filling: Filling

    @cached_property
    def count(self) -> int:
        """The number of states. It refuses those that no matrix can have."""
        limits = f"the limits are {MAX_SITES} sites and {MAX_STATES:,} states"
        if self.sites > MAX_SITES:
            raise InputError(f"the matrix would be on {self.sites:,} sites; {limits}")
        sites, count = self.sites, 0
        for up, dn in self.filling.pairs(sites, self.sector):
            open_to_down = sites if self.sector == "full" else sites - up
            count += math.comb(sites, up) * math.comb(open_to_down, dn)
        if count > MAX_STATES:
            raise InputError(f"the matrix would have {count:.3g} states on {sites} sites; {limits}")
        return count

    @cached_property
    def below(self) -> np.ndarray:
        """The table that numbers the states: a state's number is the sum of one entry for each of its sites.

        Suppose that the sites before `site` are fixed, and hold N↑ and N↓ electrons. Then [site, N↑, N↓, s] counts
        the ways to complete the state with a local state below s on that site.
        """
        width = self.sites + 2
        below, endings = np.zeros((self.sites, width, width, 5), np.int64), np.zeros((width, width), np.int64)
        # endings[N↑, N↓] counts the ways to fill the sites after the present one.
        for up, dn in self.filling.pairs(self.sites, self.sector):
            endings[up, dn] = 1
        for site in reversed(range(self.sites)):
            for state in STATES[self.sector]:
                up, dn = state & 1, state >> 1
                below[site, : width - up, : width - dn, state + 1] = endings[up:, dn:]
            below[site] = below[site].cumsum(axis=2)
            endings = below[site, :, :, 4]
        return below

    def states(self, numbers: np.ndarray) -> np.ndarray:
        """The local states of the states with these numbers, one row per state."""
        found, left = np.empty((len(numbers), self.sites), np.uint8), numbers.astype(np.int64)
        up, dn, rows = np.zeros_like(left), np.zeros_like(left), np.arange(len(left))
        for site in range(self.sites):
            below = self.below[site, up, dn]
            state = (left[:, None] >= below[:, 1:4]).sum(axis=1)
            found[:, site] = state
            left, up, dn = left - below[rows, state], up + (state & 1), dn + (state >> 1)
        return found

    def all_states(self) -> np.ndarray:
        """`states` of the whole basis."""
        found = np.empty((self.count, self.sites), np.uint8)
        for start in range(0, self.count, _STATES_AT_ONCE):
            stop = min(start + _STATES_AT_ONCE, self.count)
            found[start:stop] = self.states(np.arange(start, stop))
        return found
