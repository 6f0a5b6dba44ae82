"""The figure of what the transformation does to the spin and to the double occupancy."""

import logging
import math
from collections.abc import Callable, Iterator

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.notation import write_sites, write_term
from cutflow.api.observable import EffectiveObservable
from cutflow.effective.strong_bonds import strong_bonds
from cutflow.errors import CutflowError
from cutflow.lattice.lattice import Site, shape_of
from cutflow.model.hubbard import Model
from cutflow.model.symmetry import Stagger, stagger
from cutflow.report.charts import Chart, Curve, Panel, look
from cutflow.report.study import Study

log = logging.getLogger("cutflow")

#: An observable needs the flow of H once more, so a system with more bilinear terms than this is passed over.
_MAX_TERMS = 30_000_000
_MAX_POINTS = 16
_LEADING = {"color": "0.5", "linewidth": 0.9, "linestyle": ":", "marker": ""}

#: One operator at each point.
Operators = list[EffectiveObservable]


def _affordable(study: Study) -> bool:
    counts = [count for count in study.bilinear_terms.values() if count is not None]
    return bool(counts) and min(counts) <= _MAX_TERMS and any(point.wu for point in study.converged)


def _squares(model: Model, site: Site) -> dict[Site, float]:
    """|t_ij|²/t² for each neighbour j of a site, as the mean of the two spins."""
    matrices = {other: model.hopping_matrices[shape_of((site, other))] for other in model.graph.neighbours(site)}
    return {other: float((np.abs(matrix) ** 2).sum()) / 2 for other, matrix in matrices.items()}


def _staggered(spin: EffectiveObservable, site: Site, sublattices: Stagger) -> float:
    """Σ_j (−1)^{i+j} × the coefficient of Sᶻ_j in Sᶻ_i."""
    singles = (block for block in spin.blocks() if len(block.sites) == 1)
    total = sum(sublattices.sign(each.sites[0]) * each.values[each.ops[:, 0] == local.SZ].sum() for each in singles)
    return sublattices.sign(site) * total.real


def _panels(study: Study, site: Site, spins: Operators, doubles: Operators) -> Iterator[Panel]:
    model, ut = study.model, [each.ut for each in spins]
    squares, sublattices = _squares(model, site), stagger(model.lattice, strong_bonds(model))
    neighbour = max(sorted(squares, reverse=True), key=squares.__getitem__)
    # The leading orders below hold for hoppings alone that keep the spin.
    hoppings_only = not (model.kinds or model.doping or model.hopping_flips_spin)
    smooth = np.geomspace(0.9 * min(ut), 1.1 * max(ut), 50)

    def panel(label: str, found: Operators, read: Callable, bare: float, second: float) -> Panel:
        """The leading order is bare + second × t²/U²."""
        curve = Curve(
            study.name, ut, [float(np.real(read(each))) for each in found], look(0) | {"marker": "o", "markersize": 3}
        )
        leading = Curve("leading order", smooth.tolist(), (bare + second / smooth**2).tolist(), _LEADING)
        return Panel(label, [curve, leading] if hoppings_only else [curve], {"xscale": "log"})

    own, pair = (write_term(model.lattice, tuple((s, local.SZ) for s in each)) for each in ([site], [site, neighbour]))
    total = sum(squares.values())
    yield panel("spin: weight on its own site", spins, lambda each: each.coefficient(own), 1, -total)
    if sublattices is not None:
        across = sum(square for other, square in squares.items() if sublattices.sign(other) != sublattices.sign(site))
        yield panel("spin: staggered moment", spins, lambda each: _staggered(each, site, sublattices), 1, -2 * across)
    yield panel("double occupancy: constant", doubles, lambda each: each.coefficient("1"), 0, total / 2)
    label = f"double occupancy: Sᶻ Sᶻ to {write_sites(model.lattice, [neighbour])}"
    yield panel(label, doubles, lambda each: 4 * each.coefficient(pair), 0, -2 * squares[neighbour])


def observable_chart(studies: list[Study]) -> Iterator[Chart]:
    """For the largest truncation whose system is in the cache and quick to solve."""
    if (study := next(filter(_affordable, reversed(studies)), None)) is None:
        return
    grid = [point.wu for point in study.converged if point.wu]
    grid = grid[:: math.ceil(len(grid) / _MAX_POINTS)]
    site = study.model.graph.origins[0]
    where, order = write_sites(study.model.lattice, [site]), min(study.supports.exact_order, 4)
    try:
        spins, doubles = (
            list(study.pipeline.observables(name + where, wu=grid, order=order).values()) for name in ("sz", "double")
        )
    except CutflowError as error:
        log.warning("the figure of the observables is left out: %s", error)
        return
    exact = min(each[0].exact_orders["spin"] for each in (spins, doubles))
    caption = (
        f"Coefficients of the transformed Sᶻ and n↑n↓ of the site {where}, in the spin model, where they are exact "
        f"through order {exact}. The staggered moment sums the terms on one spin with the sublattice's sign. The "
        "constant is the double occupancy among random spins."
    )
    title = "Renormalisation of the spin and of the double occupancy"
    yield Chart("observables", title, caption, list(_panels(study, site, spins, doubles)), "U/t")
