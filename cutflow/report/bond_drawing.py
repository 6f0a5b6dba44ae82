"""A drawing of the model's bonds: one panel for each kind, with the name of its exchange."""

import math
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cutflow.algebra.notation import write_sites
from cutflow.effective.strong_bonds import strong_bonds
from cutflow.lattice.lattice import Lattice, Shape, Site, translate
from cutflow.lattice.sites import seen_from
from cutflow.model.hubbard import Model
from cutflow.report.charts import COLOURS
from cutflow.tables import Row

_MAX_PANELS = 12
CAPTION = (
    "For each exchange the bonds that touch one cell, the largest hoppings first. The arrow runs from i to j of the "
    "bond in the title, whose t multiplies c†_i c_j, in the model's own unit and sign convention. Dots of one colour "
    "are one site of the cell. In three dimensions x runs to the right, z up, and y into the page."
)
_PANELS_PER_ROW = 4
#: Space is drawn obliquely: x to the right, z up, and y into the page.
_OBLIQUE = np.array([[1.0, 0.0], [0.42, 0.3], [0.0, 1.0]])
_MAX_SITES = 150

#: The bonds of a cell that carry each named exchange.
Exchanges = dict[str, tuple[Shape, ...]]


def _positions(lattice: Lattice, sites: Any) -> np.ndarray:
    return np.array([lattice.geometry.position(site) for site in sites])


def on_page(lattice: Lattice, sites: Any) -> np.ndarray:
    """Where sites are drawn. A lattice that lies in a plane z = constant is seen from above."""
    places = _positions(lattice, sites)
    if places.shape[1] == 2:
        return places
    true = lattice.geometry
    flat = not np.array(true.vectors)[:, 2].any() and not np.ptp(np.array(true.sites)[:, 2])
    return places[:, :2] if flat else places @ _OBLIQUE


def drawn_bonds(model: Model, exchanges: Exchanges) -> Exchanges:
    """The kinds of bond with the largest hoppings, then those with a repulsion, and the first shells to fill a row."""

    def importance(name: str) -> tuple[float, float]:
        bond = exchanges[name][0]
        return -model.hopping_sizes.get(bond, 0.0), -abs(model.repulsion.get(bond, 0.0))

    own = sum(bonds[0] in model.links.bonds for bonds in exchanges.values())
    chosen = sorted(exchanges, key=importance)[: min(max(own, _PANELS_PER_ROW), _MAX_PANELS)]
    return {name: exchanges[name] for name in chosen}


def _star(bonds: tuple[Shape, ...]) -> list[tuple[Site, ...]]:
    """These bonds at every place where they touch cell 0."""
    return list(dict.fromkeys(seen_from(end, bond) for bond in bonds for end in bond))


def _surroundings(lattice: Lattice, shown: list[Site]) -> list[Site]:
    """The sites within the box that holds those shown, the most central first."""
    reach = np.abs(np.array(shown)[:, :-1]).max(axis=0) + (np.arange(lattice.coordinates) < lattice.dimension)
    cell = [lattice.origin(b) for b in range(len(lattice.sites))]
    sites = [site for shift in product(*(range(-n, n + 1) for n in reach.tolist())) for site in translate(cell, shift)]
    places, box = _positions(lattice, sites), _positions(lattice, shown)
    slack = 0.02 * np.ptp(box, axis=0).max()
    inside = np.flatnonzero(((places >= box.min(axis=0) - slack) & (places <= box.max(axis=0) + slack)).all(axis=1))
    central = inside[np.argsort(np.linalg.norm(places[inside] - box.mean(axis=0), axis=1), kind="stable")]
    return [sites[n] for n in central[:_MAX_SITES]]


def _number(value: complex) -> str:
    if not value.imag:
        return f"{value.real + 0.0:.3g}"
    return f"{value.real:.3g}{value.imag:+.3g}i" if value.real else f"{value.imag:.3g}i"


def _title(model: Model, name: str, bond: Shape) -> str:
    matrix = model.sign * model.t * model.hopping_matrices.get(bond, np.zeros((2, 2)))
    (up, up_down), (down_up, down) = (map(_number, row) for row in matrix.tolist())
    if matrix[0, 1] or matrix[1, 0]:
        words = [f"t↑↑, t↑↓ = {up}, {up_down}\nt↓↑, t↓↓ = {down_up}, {down}"]
    else:
        words = [f"t = {up}"] if up == down else [f"t↑ = {up}", f"t↓ = {down}"]
    for symbol, values in (("V", model.repulsion), ("K", model.exchange)):
        if bond in values:
            words.append(f"{symbol} = {model.t * values[bond]:.3g}")
    ends = " → ".join(write_sites(model.lattice, [site]) for site in bond)
    return f"{name}: {ends}\n" + (", " if model.real else "\n").join(words)


def _draw_kind(axes: Axes, model: Model, bonds: tuple[Shape, ...], context: list[Site]) -> None:
    lattice, star = model.lattice, _star(bonds)
    sites = _surroundings(lattice, [*context, *(site for bond in star for site in bond)])
    places = dict(zip(sites, on_page(lattice, sites), strict=True))
    for site in sites:
        for other in strong_bonds(model).neighbours(site):
            if site < other and other in places:
                axes.plot(*np.transpose([places[site], places[other]]), color="0.85", linewidth=0.7, zorder=1)
    for bond in star:
        axes.plot(*on_page(lattice, bond).T, color=COLOURS[1], linewidth=1.6, marker="o", markersize=5.5, zorder=2)
    start, end = on_page(lattice, bonds[0])
    axes.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "black", "linewidth": 1.4}, zorder=4)
    colours = [COLOURS[2 + site[-1] % 5] for site in sites]
    x, y = np.array(list(places.values())).T
    axes.scatter(x, y, s=12, c=colours, zorder=3)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.1)
    axes.set_axis_off()


def draw_bonds(model: Model, exchanges: Exchanges) -> Figure:
    rows = math.ceil(len(exchanges) / _PANELS_PER_ROW)
    figure = Figure((2.6 * _PANELS_PER_ROW, 3.0 * rows), layout="constrained")
    sizes = {bonds: model.hopping_sizes.get(bonds[0], 0.0) for bonds in exchanges.values()}
    strongest = [bonds for bonds, size in sizes.items() if math.isclose(size, max(sizes.values()))]
    context = [site for bonds in strongest for bond in _star(bonds) for site in bond]
    for index, (name, bonds) in enumerate(exchanges.items(), 1):
        axes = figure.add_subplot(rows, _PANELS_PER_ROW, index)
        _draw_kind(axes, model, bonds, context)
        axes.set_title(_title(model, name, bonds[0]), fontsize=9)
    return figure


def drawn_rows(model: Model, exchanges: Exchanges) -> list[Row]:
    """Every bond of a cell that is drawn, with its Cartesian vector."""
    rows = []
    for name, bonds in exchanges.items():
        for bond in bonds:
            first, second = (write_sites(model.lattice, [site]) for site in bond)
            start, end = _positions(model.lattice, bond)
            vector = dict(zip("xyz", (end - start).tolist(), strict=False))
            rows.append({"exchange": name, "first": first, "second": second} | vector)
    return rows
