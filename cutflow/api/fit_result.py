"""The result of a fit, as the Python API hands it out, and what should be said of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.magnons import Magnons
from cutflow.api.point import solved_with
from cutflow.fitting.coordinates import Coordinates, Setting
from cutflow.fitting.least_squares import MAX_STEPS, Optimum
from cutflow.inputs.measurements import Measurements
from cutflow.model.entries import size
from cutflow.model.hubbard import Model
from cutflow.model.orders import order_by_size
from cutflow.spinwaves.spectrum import Spectrum

#: t and U count as not fixed beyond this relative error, where a linear error no longer describes them.
_LOOSE = 0.3
_LOCKED = 0.9999
#: The chance of so large a χ² below which a fit is called poor.
_POOR = 1e-3


@dataclass(frozen=True, eq=False)
class Estimate:
    """An optimum with its errors, and the energy that it gives each data point."""

    coordinates: Coordinates
    optimum: Optimum
    errors: np.ndarray
    correlations: np.ndarray
    calculated: np.ndarray

    @property
    def setting(self) -> Setting:
        return self.coordinates.setting(self.optimum.x)

    @property
    def model(self) -> Model:
        return self.coordinates.hubbard(self.setting)[0]

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.coordinates.names, self.coordinates.values(self.optimum.x).tolist(), strict=True))

    @property
    def chi2(self) -> float:
        return float(self.optimum.residuals @ self.optimum.residuals)

    @property
    def bounded(self) -> dict[str, int]:
        return dict(zip(self.coordinates.labels, self.optimum.bounded.tolist(), strict=True))

    @property
    def at_limit(self) -> int:
        """−1 if U/t ran to the largest value allowed, 1 if to the smallest, and else 0."""
        return self.bounded.get("U/t", 0)

    @property
    def unfixed(self) -> list[str]:
        """The parameters that the data leave open. If one ends on a limit, t and U hang on that limit too."""
        mirrored, found = self.coordinates.mirrored, []
        limited = any(side for name, side in self.bounded.items() if name not in mirrored)
        for (name, value), error in zip(self.values.items(), self.errors, strict=True):
            if name in ("t", "u"):
                loose = limited or error > _LOOSE * value
            else:
                # Where only the square counts, that is what has to differ from zero.
                loose = self.bounded[name] or error * (1 + ([name] == mirrored)) > abs(value)
            found += [name] * bool(loose)
        return found


def _on_parameters(found: Estimate) -> Iterator[str]:
    names, unfixed, (t, u, _) = found.coordinates.names, found.unfixed, found.setting
    if not found.optimum.converged:
        yield f"the optimiser has not converged in {MAX_STEPS} steps, so these values are no optimum"
    if found.at_limit:
        end = "smallest" if found.at_limit > 0 else "largest"
        yield f"U/t ran to {u / t:.3g}, the {end} value that is tried: the data have no optimum in the mapping's range"
    for name in names:
        if found.bounded.get(name) and name not in found.coordinates.mirrored:
            yield f"{name} ran to {found.values[name] / u:.2g} U, the end of the range that is tried"
    if unfixed:
        yield (
            f"the data do not fix {', '.join(unfixed)}, so that neither value nor error means much; "
            "vary fewer parameters, or add points along the zone boundary"
        )
    for (i, first), (j, second) in combinations(enumerate(names), 2):
        if abs(found.correlations[i, j]) > _LOCKED and not {first, second} <= set(unfixed):
            yield f"the data fix little more than one combination of {first} and {second}: their correlation is near ±1"
    if mirrored := [name for name in found.coordinates.mirrored if name not in unfixed]:
        together = " and ".join(found.coordinates.mirrored) + " together" * (len(found.coordinates.mirrored) > 1)
        yield f"magnons do not fix the sign of {mirrored[0]}: reversing {together} gives the same fit"


def _on_orders(model: Model) -> Iterator[str]:
    sizes = {bond: size(hopping) for bond, hopping in model.hoppings.items()}
    if not model.recipe.entries.hopping_orders and any(
        order_by_size(sizes[bond], max(sizes.values())) < order for bond, order in model.orders.items()
    ):
        yield (
            "a hopping has grown so large that it would count as a lower order in t/U than it did in this fit; "
            "start again from the fitted values to include more of its terms"
        )


def _on_quality(found: Estimate, data: Measurements) -> Iterator[str]:
    from scipy.special import chdtrc

    freedom = len(data.energies) - len(found.values)
    if data.errors is None:
        scatter = math.sqrt(found.chi2 / freedom)
        yield (
            f"the data have no column named error, so all points count alike; the errors come from their scatter "
            f"of {scatter:.3g}, and chi2 is the sum of the squared residuals"
        )
    elif freedom and chdtrc(freedom, found.chi2) < _POOR:
        yield (
            f"the fit is poor, with χ² = {found.chi2:.4g} for {freedom} degrees of freedom; "
            f"by the scatter the errors would be {math.sqrt(found.chi2 / freedom):.2g} times larger"
        )


class Fit:
    """Hubbard parameters fitted to magnon energies. Get it from `Pipeline.fit`. Energies are in the data's unit.

    Attributes:
        values, errors: of each varied parameter, by name. An error is one standard deviation, from the data alone.
        correlations: their matrix, in the order of `values`.
        chi2, dof: χ², and the points less the parameters.
        calculated: the fitted energy of each point.
        series_values, series_errors, series_chi2: the same fit with the fourth-order series; None if it has none.
        t, u: at the optimum, whether varied or not.
        hamiltonian, magnons: the `EffectiveHamiltonian` there, with its couplings and verdict, and its `Magnons`.
        converged: whether the optimiser reached an optimum.
        notes: sentences on what the data do not fix, and on a poor fit.
    """

    def __init__(
        self,
        data: Measurements,
        found: Estimate,
        series: Estimate | None,
        series_spectrum: Spectrum | None,
        hamiltonian: EffectiveHamiltonian,
        magnons: Magnons,
    ) -> None:
        self._data, self._found, self._series, self._series_spectrum = data, found, series, series_spectrum
        self.values, self.correlations, self.chi2 = found.values, found.correlations, found.chi2
        self.errors = dict(zip(self.values, found.errors.tolist(), strict=True))
        self.dof, self.calculated = len(data.energies) - len(self.values), found.calculated
        self.series_values = series.values if series else None
        self.series_chi2 = series.chi2 if series else None
        self.series_errors = dict(zip(self.values, series.errors.tolist(), strict=True)) if series else None
        self.t, self.u, _ = found.setting
        self.hamiltonian, self.magnons, self.converged = hamiltonian, magnons, found.optimum.converged
        self.notes = [*_on_parameters(found), *_on_quality(found, data)]
        if solved_with(hamiltonian).job.supports.counted_orders:
            self.notes += _on_orders(found.model)
        if series and series.at_limit and not found.at_limit:
            self.notes.append("the fourth-order series has no optimum in the range of U/t that is tried")

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.5g} ± {self.errors[name]:.2g}" for name, value in self.values.items())
        verdict = f"the mapping is {self.hamiltonian.verdict().level}"
        return f"<Fit {values}; χ² = {self.chi2:.4g} for {self.dof} degrees of freedom; {verdict}>"
