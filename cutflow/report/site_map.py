"""A map of a finite system: each bond, loop and site in the colour of its coupling."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cutflow.algebra.notation import write_sites
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.point import Units, solved_with
from cutflow.effective.couplings import coupling
from cutflow.effective.couplings.coupling_geometry import main_bonds
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.patch import Patch
from cutflow.report.bond_drawing import on_page
from cutflow.report.charts import grid_of_axes
from cutflow.tables import Row

CAPTION = (
    "The strong bonds, their loops and the sites, each in the colour of its coupling. A bond across a periodic "
    "boundary sticks out over the edge."
)
#: The title of each panel, and the symbols of the couplings in it. Several are the components of a vector.
_PANELS = {
    "exchange J": ("J",),
    "Heisenberg exchange J_iso": ("J_iso",),
    "in-plane exchange J_xy": ("J_xy",),
    "Dzyaloshinskii-Moriya vector |D|": ("D_x", "D_y", "D_z", "J_dm"),
    "effective field |h_eff|": ("h_eff_x", "h_eff_y", "h_eff_z", "h_z"),
    "ring exchange J_ring": ("J_ring",),
    "hopping of a hole |t|": ("t", "t_im"),
    "site energy e_eff": ("e_eff",),
}
#: A quantity that is nowhere above this fraction of the largest exchange is rounding error, and gets no panel.
_ROUNDING = 1e-6


class MapPanel(NamedTuple):
    title: str
    values: dict[coupling.Figure, float]


def map_panels(point: EffectiveHamiltonian, units: Units) -> list[MapPanel]:
    values, bonds = point.couplings(units=units), set(main_bonds(point.model).bonds)
    by_symbol: dict[str, dict[coupling.Figure, float]] = defaultdict(dict)
    for each in solved_with(point).names:
        if not each.redundant and (len(each.sites) != 2 or each.sites in bonds):
            by_symbol[each.symbol][each.sites] = values[each.name]
    least = _ROUNDING * max(map(abs, (by_symbol["J"] or by_symbol["J_iso"]).values()), default=0.0)
    panels = []
    for title, symbols in _PANELS.items():
        found = by_symbol[symbols[0]]
        if len(symbols) > 1:
            places = dict.fromkeys(sites for symbol in symbols for sites in by_symbol[symbol])
            found = {at: float(np.linalg.norm([by_symbol[symbol].get(at, 0.0) for symbol in symbols])) for at in places}
        if any(abs(value) > least for value in found.values()):
            panels.append(MapPanel(title, found))
    return panels


def map_rows(lattice: Lattice, panels: list[MapPanel]) -> list[Row]:
    return [
        {"quantity": panel.title, "sites": write_sites(lattice, sites), "value": value}
        for panel in panels
        for sites, value in panel.values.items()
    ]


def _corners(lattice: Lattice, figures: list[coupling.Figure]) -> np.ndarray:
    """An array (figures, sites, 2) of places on the page. Round a ring, each site lies next to its figure's first."""
    if isinstance(lattice, Patch):
        sites = [lattice.nearest_images(figure[0], site)[1] for figure in figures for site in figure]
        return on_page(lattice.parent, sites).reshape(len(figures), -1, 2)
    return on_page(lattice, [site for figure in figures for site in figure]).reshape(len(figures), -1, 2)


def _draw_panel(figure: Figure, axes: Axes, lattice: Lattice, panel: MapPanel, skeleton: np.ndarray) -> None:
    corners, values = _corners(lattice, list(panel.values)), np.array(list(panel.values.values()))
    # A range that is rounding error would otherwise be drawn in all colours.
    margin = max(0.0, 1e-4 * np.abs(values).max() - np.ptp(values)) / 2
    width = float(np.clip(30 / np.sqrt(len(lattice.sites)), 0.6, 5))
    drawn: Any
    if corners.shape[1] == 2:
        drawn = axes.add_collection(LineCollection(list(corners), array=values, linewidths=width))
    else:
        axes.add_collection(LineCollection(list(skeleton), colors="0.85", linewidths=width / 4, zorder=1))
        x, y = corners.mean(axis=1).T
        drawn = axes.scatter(x, y, c=values, s=(3.2 * width) ** 2, marker="o" if corners.shape[1] == 1 else "s")
    drawn.set_clim(values.min() - margin, values.max() + margin)
    figure.colorbar(drawn, ax=axes, shrink=0.8, format="%.6g")
    axes.autoscale()
    axes.set_aspect("equal", "datalim")
    axes.set_title(panel.title, fontsize=10)
    axes.set_axis_off()


def draw_map(point: EffectiveHamiltonian, panels: list[MapPanel]) -> Figure:
    lattice = point.model.lattice
    figure, all_axes = grid_of_axes(len(panels), 4.6, 3.3)
    skeleton = _corners(lattice, list(main_bonds(point.model).bonds))
    for axes, panel in zip(all_axes, panels, strict=True):
        _draw_panel(figure, axes, lattice, panel, skeleton)
    return figure
