"""The tables and the figure of docs/truncations.md: python -m benchmarks.truncation_errors [errors] [weak] [cutoff]

Energies are in units of t. Systems and points go into the usual cache, so a second run is quick.
"""

import argparse
import io
import logging
from collections.abc import Iterable
from functools import cache
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from quspin.basis import spinful_fermion_basis_general
from quspin.operators import hamiltonian
from scipy.sparse.linalg import eigsh

import cutflow

SQUARE, CHAIN, LADDER = (
    cutflow.Model(name, hopping=[1.0], hopping_sign="minus") for name in ("square", "chain", "ladder")
)
SITES, LEVELS = 10, 4
RING_BONDS = [(i, (i + 1) % SITES) for i in range(SITES)]
LADDER_BONDS = [(i, (i + 2) % SITES) for i in range(SITES)] + [(i, i + 1) for i in range(0, SITES, 2)]
SQUARE_UT, FINITE_UT = 10, 12
ROUNDING = 1e-12
CLUSTERS = ("order-2", "order-4", "order-6")
TARGETS = ("target-2", "target-4", "target-6", "target-8")


class Measured(NamedTuple):
    """A scheme's stored bilinear terms, and its error on each test."""

    scheme: str
    cost: int
    errors: dict[str, float]


def written(error: float) -> str:
    return f"{error:.1e}" if error > ROUNDING else "0"


def show(columns: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    names = list(columns)
    print("\n|", " | ".join(names), "|\n" + "|---" * len(names) + "|")
    for row in rows:
        print("|", " | ".join(row), "|", flush=True)


def solved(model: cutflow.Model, scheme: str, ut: float) -> tuple[int, cutflow.EffectiveHamiltonian]:
    pipeline = cutflow.Pipeline(model, scheme)
    return pipeline.generate().bilinear_terms, pipeline.solve(ut=ut)[0]


def on_the_square_lattice(scheme: str) -> Measured:
    cost, point = solved(SQUARE, scheme, SQUARE_UT)
    check = point.check(units="t")
    return Measured(scheme, cost, {"square lattice, magnon": check.magnon, "square lattice, hole": check.hole})


@cache
def hubbard_levels(lattice: str, particles: int) -> np.ndarray:
    """The lowest levels, found one momentum at a time so that none that is degenerate is missed."""
    bonds, cell = (RING_BONDS, 1) if lattice == "ring" else (LADDER_BONDS, 2)
    hops = [[-1.0, i, j] for bond in bonds for i, j in (bond, bond[::-1])]
    static = [["+-|", hops], ["|+-", hops], ["n|n", [[FINITE_UT, i, i] for i in range(SITES)]]]
    shift, levels = np.roll(np.arange(SITES), cell), []
    for k in range(SITES // cell // 2 + 1):
        basis = spinful_fermion_basis_general(SITES, Nf=(5, particles - 5), kblock=(shift, k))
        block = hamiltonian(static, [], basis=basis, check_herm=False, check_pcon=False, check_symm=False)
        found = eigsh(block.tocsr(), LEVELS, which="SA", tol=1e-9, ncv=40)[0]
        levels.extend(np.tile(found, 2 if 2 * k % (SITES // cell) else 1))  # −k has the same levels.
    return np.sort(levels)[:LEVELS]


def level_error(point: cutflow.EffectiveHamiltonian, lattice: str, particles: int) -> float:
    cells = SITES // len(point.model.lattice.sites)
    finite = point.on_lattice(cells, sector="spin" if particles == SITES else "t-J", units="t")
    matrix = finite.to_sparse(particles=particles, sz=particles % 2 / 2).toarray()
    return np.abs(np.linalg.eigvalsh(matrix)[:LEVELS] - hubbard_levels(lattice, particles)).max()


def on_the_ring(scheme: str) -> Measured:
    cost, point = solved(CHAIN, scheme, FINITE_UT)
    errors = {"ring": level_error(point, "ring", SITES), "ring with a hole": level_error(point, "ring", SITES - 1)}
    return Measured(scheme, cost, errors)


def on_the_ladder(scheme: str) -> Measured:
    """A hole gets round five rungs in fifth order, so it is tested on the infinite ladder."""
    cost, point = solved(LADDER, scheme, FINITE_UT)
    errors = {"ladder": level_error(point, "ladder", SITES), "infinite ladder, hole": point.check(units="t").hole}
    return Measured(scheme, cost, errors)


def kind_of(scheme: str) -> str:
    if scheme.startswith("order"):
        return "clusters, order-N"
    return "target-N-charge-M" if "charge" in scheme else "target-N"


def draw(tables: list[list[Measured]], path: Path) -> None:
    styles = {
        "clusters, order-N": {"color": "#D55E00", "marker": "s"},
        "target-N": {"color": "#0072B2", "marker": "o"},
        "target-N-charge-M": {"color": "#009E73", "marker": "^", "linestyle": ""},
    }
    figure = Figure((11, 6.6), layout="constrained")
    for column, table in zip(figure.subplots(2, len(tables), sharey=True).T, tables, strict=True):
        for axes, title in zip(column, table[0].errors, strict=True):
            for kind, style in styles.items():
                rows = [row for row in table if kind_of(row.scheme) == kind and row.errors[title] > ROUNDING]
                axes.loglog([row.cost for row in rows], [row.errors[title] for row in rows], label=kind, **style)
                for row in rows:
                    orders = ",".join(filter(str.isdigit, row.scheme.split("-")))
                    place = {"xytext": (-9, -12) if kind == "target-N" else (4, 4), "textcoords": "offset points"}
                    axes.annotate(orders, (row.cost, row.errors[title]), color=style["color"], **place)
            axes.set(title=title, xlabel="bilinear terms")
            axes.margins(0.1)
            axes.minorticks_off()
    for axes in figure.axes[:: len(tables)]:
        axes.set_ylabel("error / t")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def error_cells(square: Measured | None, ring: Measured, ladder: Measured | None) -> list[str]:
    """One scheme's row. The largest schemes are measured on the ring alone."""
    cells = [f"`{ring.scheme}`", f"{square.cost:,}" if square else ""]
    for measured in (square, ring, ladder):
        cells += map(written, measured.errors.values()) if measured else ["", ""]
    return cells


def errors_against_cost() -> None:
    charged = ("target-6-charge-5", "target-8-charge-6")
    schemes = (*CLUSTERS, *TARGETS, *charged)
    square, ring, ladder = (
        [on_the_square_lattice(scheme) for scheme in schemes[:-1]],
        [on_the_ring(scheme) for scheme in (*CLUSTERS, "order-8", *TARGETS, *charged)],
        [on_the_ladder(scheme) for scheme in schemes[:-1]],
    )
    by_scheme = [{row.scheme: row for row in table} for table in (square, ring, ladder)]
    rows = (error_cells(*(table.get(scheme) for table in by_scheme)) for scheme in by_scheme[1])
    show(["scheme", "terms", "magnon", "hole", "ring", "ring, hole", "ladder", "ladder, hole"], rows)
    draw([square, ring, ladder], Path("truncation_errors.png"))


def weak_hopping(tp: float, order: int) -> tuple[int, float]:
    """The operators of target-6, and its magnon's error in percent, if t′ counts as this order."""
    model = cutflow.Model("square", hopping=[1.0, tp], hopping_sign="minus", hopping_orders=[1, order])
    pipeline = cutflow.Pipeline(model, "target-6")
    return pipeline.generate().operators, pipeline.solve(ut=SQUARE_UT)[0].check().magnon_percent


def weak_hoppings() -> None:
    ratios, rows = (-0.5, -0.4, -0.3, -0.2, -0.1), []
    for order in (1, 2):
        operators, errors = zip(*(weak_hopping(tp, order) for tp in ratios), strict=True)
        rows.append([f"t′ as order {order}", f"{operators[0]:,}", *map("{:.2g}".format, errors)])
    show(["t′/t", "operators", *map(str, ratios)], rows)


class Tally(io.RawIOBase):
    """A file that counts the terms of the neutral form, and keeps nothing."""

    terms = 0

    def write(self, data: bytes) -> int:
        self.terms += data.count(b'"coefficient"')
        return len(data)


def on_thirteen_sites(scheme: str, sector: str, cutoff: float) -> cutflow.FiniteHamiltonian:
    """The smallest tilted square on which no term of order 8 wraps onto itself."""
    _, point = solved(SQUARE, scheme, SQUARE_UT)
    return point.on_lattice([(3, 2), (-2, 3)], sector=sector, cutoff=cutoff, units="t")


def lowest_level(finite: cutflow.FiniteHamiltonian) -> float:
    """The ground state of the spins; with a hole, the lowest of S^z = 3, whose matrix is small."""
    filling = {"sz": 0.5} if finite.about["sector"] == "spin" else {"particles": 12, "sz": 3}
    return eigsh(finite.to_sparse(**filling), 1, which="SA")[0][0]


def cutoff_rows(sector: str, cutoffs: Iterable[float]) -> Iterable[list[str]]:
    reference = lowest_level(on_thirteen_sites("target-8", sector, 0))
    for scheme, cutoff in (*(("target-8", cutoff) for cutoff in cutoffs), ("target-6", 0)):
        finite = on_thirteen_sites(scheme, sector, cutoff)
        finite.dump(file := Tally(), "json")
        shift = abs(lowest_level(finite) - reference) / finite.sites
        yield [sector, f"`{scheme}`", f"{cutoff:g}", f"{file.terms:,}", written(shift)]


def cost_of_cutoffs() -> None:
    rows = chain(cutoff_rows("spin", (0, 1e-4, 1e-3)), cutoff_rows("t-J", (1e-3,)))
    show(["sector", "scheme", "cutoff", "terms", "shift per site"], rows)


PARTS = {"errors": errors_against_cost, "weak": weak_hoppings, "cutoff": cost_of_cutoffs}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)}; by default all")
    chosen = parser.parse_args().parts or PARTS
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    logging.getLogger("cutflow").setLevel(logging.ERROR)
    for part in chosen:
        PARTS[part]()
