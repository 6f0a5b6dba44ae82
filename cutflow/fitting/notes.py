"""What should be said of a fit: which parameters the data do not fix, and whether the model describes them."""

import math
from collections.abc import Iterator
from itertools import combinations

from cutflow.fitting.estimate import FitEstimate
from cutflow.fitting.least_squares import MAX_STEPS
from cutflow.inputs.measurements import Measurements
from cutflow.model.hubbard import Model
from cutflow.model.orders import order_by_size
from cutflow.spinwaves.classical_state import ClassicalState
from cutflow.spinwaves.named_states import FIELDS
from cutflow.spinwaves.relaxation import relax

#: Two parameters with a correlation beyond this are fixed in one combination only.
_LOCKED = 0.9999
#: The chance of so large a χ² below which a fit is called poor.
_POOR = 1e-3


def _on_limits(found: FitEstimate) -> Iterator[str]:
    if not found.optimum.converged:
        yield f"the optimiser has not converged in {MAX_STEPS} steps, so these values are no optimum"
    if found.at_limit:
        end = "smallest" if found.at_limit > 0 else "largest"
        cause = "the data have no optimum in the mapping's range"
        yield f"U/t ran to {found.ut:.3g}, the {end} value that is tried: {cause}"
    for name, value in found.values.items():
        if found.bounded.get(name) and name not in found.coordinates.mirrored:
            yield f"{name} ran to {value / found.u:.2g} U, the end of the range that is tried"


def _range(name: str, lower: float, upper: float) -> str:
    if math.isinf(lower):
        return f"any {name}" if math.isinf(upper) else f"any {name} below {upper:.4g}"
    return f"any {name} above {lower:.4g}" if math.isinf(upper) else f"{name} from {lower:.4g} to {upper:.4g}"


def _on_profiles(found: FitEstimate) -> Iterator[str]:
    """Where the curvature of χ² would mislead, the values that fit nearly as well."""
    errors, linear, _, intervals = found.uncertainty
    misleading = [at for at, error in enumerate(errors) if error > linear[at]]
    if misleading:
        ranges = ", ".join(_range(found.coordinates.names[at], *intervals[1, at]) for at in misleading)
        yield f"χ² is far from a parabola, so go by the intervals: at 95% the data allow {ranges}"


def on_parameters(found: FitEstimate) -> Iterator[str]:
    coordinates, unfixed = found.coordinates, found.unfixed
    yield from _on_limits(found)
    if unfixed:
        yield (
            f"the data do not fix {', '.join(unfixed)}, so that neither value nor error means much; "
            "vary fewer parameters, or add points along the zone boundary"
        )
    yield from _on_profiles(found)
    for (i, first), (j, second) in combinations(enumerate(coordinates.names), 2):
        if abs(found.uncertainty.correlations[i, j]) > _LOCKED and not {first, second} <= set(unfixed):
            yield f"the data fix little more than one combination of {first} and {second}: their correlation is near ±1"
    if mirrored := [name for name in coordinates.mirrored if name not in unfixed]:
        reversed_ones = (
            mirrored[0] if len(coordinates.mirrored) == 1 else f"{' and '.join(coordinates.mirrored)} together"
        )
        yield f"magnons do not fix the sign of {mirrored[0]}: reversing {reversed_ones} gives the same fit"
    if "t" in coordinates.names and _field_follows_t(found):
        yield "the field has kept its ratio to t; to hold it at a value in the data's unit, give --fix h=VALUE"


def _field_follows_t(found: FitEstimate) -> bool:
    """Whether there is a field that no varied or fixed parameter acts on."""
    before, after = (
        [value for symbol in FIELDS for value in model.recipe.values.on_sites[symbol]]
        for model in (found.coordinates.model, found.model)
    )
    return any(before) and before == after


def on_state(found: FitEstimate, states: list[ClassicalState]) -> Iterator[str]:
    """A fit follows the state that was lowest at its start. Another orientation of it may be lower at the end."""
    spectrum = found.spectrum
    lowest = relax(spectrum.expansion, states, spectrum.coefficients)
    fitted, best = (each.harmonic(spectrum.coefficients).energy for each in (spectrum.expansion, lowest))
    if best < fitted - 1e-8 * spectrum.form.size:
        yield (
            f"at the optimum the {spectrum.state.name} is lower in another orientation than the one that was fitted; "
            "start again from the fitted values"
        )


def on_orders(model: Model) -> Iterator[str]:
    sizes = model.hopping_sizes
    grown = any(order_by_size(sizes[bond], max(sizes.values())) < order for bond, order in model.orders.items())
    if grown and not model.recipe.entries.values().hopping_orders:
        yield (
            "a hopping has grown so large that it would count as a lower order in t/U than it did in this fit; "
            "start again from the fitted values to include more of its terms"
        )


def on_quality(found: FitEstimate, data: Measurements) -> Iterator[str]:
    from scipy.special import chdtrc

    chi2, freedom = found.optimum.chi2, len(data.energies) - len(found.values)
    if data.errors is None:
        yield (
            f"the data have no column named error, so all points count alike; the errors come from their scatter "
            f"of {math.sqrt(chi2 / freedom):.3g}, and chi2 is the sum of the squared residuals"
        )
    elif freedom and chdtrc(freedom, chi2) < _POOR:
        yield (
            f"the fit is poor, with χ² = {chi2:.4g} for {freedom} degrees of freedom; "
            f"by the scatter the errors would be {math.sqrt(chi2 / freedom):.2g} times larger"
        )
