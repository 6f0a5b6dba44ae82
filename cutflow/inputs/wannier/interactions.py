"""U, V, the direct exchange and the filling, from the files of RESPACK and H-wave.

All have the layout of `_hr.dat`, and list a bond in both directions, each time with its whole value. RESPACK's J is K.
H-wave splits K into Hund, −K Σ_σ n_iσ n_jσ, Exchange, −K (S⁺S⁻ + S⁻S⁺), and PairHop.
"""

from collections import defaultdict
from collections.abc import Container
from pathlib import Path

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.companions import Companions
from cutflow.inputs.wannier.matrix_file import Element, hermitian, read_matrix
from cutflow.inputs.wannier.spinors import SpinFunctions
from cutflow.inputs.wannier.terms import FileTerms, ValuesByShape, largest, on_bonds, on_sites, site_shape

#: Electrons per site that differ from one by the first number are named, and by the second refused.
_DOPED, _NO_MOTT_INSULATOR = 0.02, 0.25
_UNKNOWN_TERMS = ("ising", "pairlift", "extern")


def _agree(first: ValuesByShape, second: ValuesByShape) -> bool:
    differences = (abs(first.get(bond, (0,))[0] - second.get(bond, (0,))[0]) for bond in first | second)
    return max(differences, default=0.0) <= 1e-3 * largest(first)


class Interactions:
    """Reads the files of one run. `given` has the arguments of `Model` that the user sets in place of the files'.

    Attributes:
        files: the name of each file that was read, with what it gave in words.
    """

    def __init__(self, run: Companions, spins: SpinFunctions, given: Container[str], notes: list[str]) -> None:
        self._run, self._spins, self._given, self._notes = run, spins, given, notes
        self._sites = len(spins.up)
        self.files: dict[str, list[str]] = defaultdict(list)

    def _read(self, file: Path) -> tuple[dict[Element, complex], SpinFunctions]:
        """The elements and the functions of each site. Beside spinors, a file may still have one function per site."""
        matrix, count = read_matrix(file), len({*self._spins.up, *self._spins.down})
        elements, sites = hermitian(file, matrix.elements), list(range(self._sites))
        if matrix.functions not in (count, self._sites):
            raise InputError(f"{file} has {matrix.functions} Wannier functions, but the hoppings have {count}")
        # H-wave numbers the sites in its interactions, whatever their header says.
        by_site = matrix.functions == self._sites or all(element[3] < self._sites for element in elements)
        return elements, SpinFunctions(sites, sites) if by_site else self._spins

    def _on_bonds(self, file: Path | None) -> ValuesByShape:
        if file is None:
            return {}
        elements, spins = self._read(file)
        return {bond: (value.real,) for bond, value in on_bonds(elements, spins.up, spins.up).items() if value.real}

    def _either(self, own: str, combined: str) -> Path | None:
        """H-wave's file for U or for V, or else RESPACK's for both."""
        first, second = self._run.files.get(own), self._run.files.get(combined)
        if first and second:
            self._notes.append(f"{first.name} is used, and the same terms in {second.name} are ignored")
        return first or second

    def _on_site_repulsion(self, noise: float) -> ValuesByShape:
        if not (file := self._either("coulombintra", "ur")):
            return {}
        elements, spins = self._read(file)
        values = on_sites(elements, spins.up)
        shown = ", ".join(f"{value:.4g}" for value in values)
        if min(values) <= 0:
            self._notes.append(f"ignored U = {shown} in {file.name}: U must be positive on all sites, so give one")
            return {}
        mean = float(np.mean(values))
        if max(values) <= (1 + 2 * noise) * min(values) or "u_factors" in self._given:
            values = [mean] * self._sites
        else:
            self._notes.append(
                f"{file.name} has U = {shown} on the sites. U stands for their mean, and their ratios are kept; "
                "u_factors = 1 in a config makes them equal"
            )
        self.files[file.name].append(f"U = {mean:.4g} unless you give a point")
        return {site_shape(site): (value,) for site, value in enumerate(values)}

    def _repulsion(self) -> ValuesByShape:
        file = self._either("coulombinter", "ur")
        if not file or not (values := self._on_bonds(file)):
            return {}
        if "repulsion" in self._given:
            self._notes.append(f"ignored V in {file.name}, since repulsion is given")
            return {}
        self.files[file.name].append(f"V up to {largest(values):.4g}")
        return values

    def _hwave_exchange(self) -> tuple[str, ValuesByShape]:
        """The names of the files, and K if they make up a direct exchange."""
        files = [self._run.files.get(kind) for kind in ("hund", "exchange", "pairhop")]
        hund, exchange, pair_hopping = parts = [self._on_bonds(file) for file in files]
        names = ", ".join(file.name for file, part in zip(files, parts, strict=True) if file and part)
        if not names:
            return "", {}
        if not _agree(hund, exchange):
            self._notes.append(f"ignored {names}: they make a direct exchange only if Hund and Exchange are equal")
            return "", {}
        if not hund:
            self._notes.append(f"ignored {names}: cutflow has pair hopping only as a part of the direct exchange")
        elif not _agree(hund, pair_hopping) and "exchange" not in self._given:
            self._notes.append("PairHop is not equal to Hund and Exchange, but is taken so; that moves J by about K/U")
        return names, hund

    def _exchange(self) -> ValuesByShape:
        names, values = self._hwave_exchange()
        if file := self._run.files.get("jr"):
            if values:
                self._notes.append(f"ignored {names}, since {file.name} gives the direct exchange")
            names, values = file.name, self._on_bonds(file)
        if not values:
            return {}
        if "exchange" in self._given:
            self._notes.append(f"the direct exchange in {names} is left out, as asked")
            return {}
        self._notes.append(
            f"read a direct exchange K of up to {largest(values):.4g} from {names}, which adds −2K to J; "
            "leave it out with --wannier-no-exchange (exchange = [] in a config)"
        )
        self.files[names].append("direct exchange")
        return values

    def terms(self, noise: float) -> FileTerms:
        """U on each site, V and K, as far as files give them."""
        for file in filter(None, map(self._run.files.get, _UNKNOWN_TERMS)):
            if any(read_matrix(file).elements.values()):
                self._notes.append(f"ignored {file.name}: cutflow does not read such terms from files")
        found = {"u_factors": self._on_site_repulsion(noise), "repulsion": self._repulsion()}
        return found | {"exchange": self._exchange()}

    def _electrons(self) -> tuple[str, float] | None:
        """A file's name and its mean number of electrons per site. RESPACK's density matrix is summed over spin."""
        if self._run.hwave_input and isinstance(table := self._run.hwave_mode.get("param"), dict):
            settings, name = {key.lower(): value for key, value in table.items()}, self._run.hwave_input.name
            if isinstance(settings.get("filling"), int | float):
                return name, 2 * settings["filling"]
            cells = np.array(settings.get("cellshape"), object).ravel()
            if isinstance(settings.get("ncond"), int | float) and all(
                isinstance(n, int | float) and n > 0 for n in cells
            ):
                return name, settings["ncond"] / (np.prod(cells) * self._sites)
        if file := self._run.files.get("dr"):
            elements, spins = self._read(file)
            return file.name, sum(on_sites(elements, sorted({*spins.up, *spins.down}))) / self._sites
        return None

    def check_filling(self) -> None:
        """Name or refuse a filling that is not one electron per site."""
        if not (found := self._electrons()) or abs(found[1] - 1) <= _DOPED:
            return
        name, electrons = found
        fact = f"{name} gives {electrons:.3g} electrons per site, but the spin model is that of one electron per site"
        remedy = f"doping = {1 - electrons:.3g} in a config"
        if abs(electrons - 1) >= _NO_MOTT_INSULATOR and "doping" not in self._given:
            raise InputError(
                f"{fact}. If pairs of sites form dimers with one hole or electron each, make one Wannier function per "
                f"dimer. For the t-J model of these sites, set {remedy}, or doping = 0 to expand about half filling"
            )
        self._notes.append(fact if "doping" in self._given else f"{fact}; for the doped t-J model set {remedy}")
