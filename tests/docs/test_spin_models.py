"""The published spin models, read as their README says, against the exact states of the infinite lattice."""

import csv
import gzip
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cutflow import Model
from cutflow.effective.exact.bound_state import exact_magnons
from cutflow.lattice.lattice import offset, seen_from
from tests.helpers import ROOT, read_csv
from tests.truncation.test_targets import SQUARE, exact_power_sums

PUBLISHED = [
    "honeycomb-8",
    "honeycomb-10",
    "square-8",
    "triangular-8",
    pytest.param("square-10", marks=pytest.mark.full),
]


def rows_of(path):
    with gzip.open(path, "rt") as file:
        return list(csv.DictReader(file))


def magnon_blocks(model, rows, q):
    """For each column the ferromagnet's energy a site, and the matrix of one flipped spin less that energy.

    On such states (S_i·S_j) is 1/4, plus half the exchange of the two spins less one.
    """
    columns, cell = list(rows[0])[1:], len(model.lattice.sites)
    energies, blocks = np.zeros(len(columns)), np.zeros((len(columns), cell, cell), complex)
    for row in rows:
        values = np.array([float(row[name]) for name in columns])
        sites = [
            model.lattice.read_site(list(map(int, text.split(",")))) for text in re.findall(r"S\((.*?)\)", row["term"])
        ]
        images = set()
        for op in model.symmetries if sites else ():
            moved = [op(site) for site in sites]
            moved = seen_from(min(moved), moved)
            images.add(frozenset(frozenset(pair) for pair in zip(moved[::2], moved[1::2], strict=True)))
        weight, block = 0.25 ** (len(sites) // 2), np.zeros((cell, cell), complex)
        for first, second in (pair for image in images for pair in image):
            for i, j in ((first, second), (second, first)):
                block[i[-1], i[-1]] -= 2 * weight
                block[j[-1], i[-1]] += 2 * weight * np.exp(1j * np.dot(q, offset(i, j)))
        energies += values * weight * (len(images) / cell if sites else 1)
        blocks += values[:, None, None] * block
    return dict(zip(columns, energies, strict=True)), dict(zip(columns, blocks, strict=True))


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_ferromagnet_and_its_magnon(name):
    lattice, order = name.split("-")
    model, q, order = Model(lattice), np.array([0.7, -1.9]), int(order)
    energies, blocks = magnon_blocks(model, rows_of(ROOT / f"data/spin-models/{name}.csv.gz"), q)
    expected = exact_power_sums(model, q, order)[:, 0].real
    for n in range(2, order + 1, 2):
        assert energies[f"order_{n}"] == pytest.approx(0, abs=10.0 ** (n - 11))
        assert blocks[f"order_{n}"].trace().real == pytest.approx(expected[n], abs=10.0 ** (n - 10))
    k = np.linalg.solve(model.lattice.frame, q) / np.pi
    for column in (column for column in blocks if column.startswith("ut_")):
        ut = float(column.removeprefix("ut_"))
        exact = ut * exact_magnons(model, 1 / ut, [k]).energy[0]
        assert np.linalg.eigvalsh(blocks[column]) == pytest.approx(np.sort(exact), rel=2e-3)


@pytest.mark.parametrize("order", [8, 10])
def test_the_named_couplings_of_the_square_lattice(order):
    rows = {row["coupling"]: row for row in read_csv(f"data/spin-models/square-{order}-named.csv")}
    for name, expected in SQUARE.items():
        assert [float(rows[name][f"order_{2 * n + 2}"]) for n in range(len(expected))] == pytest.approx(
            expected, abs=1e-4
        )


def numbers(path):
    """Every number of a table, by the first cell of its row and by its column."""
    rows = rows_of(path) if path.suffix == ".gz" else read_csv(path)
    label, *columns = rows[0]
    return {(row[label], name): complex(row[name]) for row in rows for name in columns if row[name]}


def assert_comes_out_again(name, folder, cache, cutoff=0.0):
    script = [sys.executable, ROOT / "scripts/publish_models.py", name, "--data-dir", cache, "-o", "."]
    subprocess.run(script, check=True)
    for file in (f"{folder}/{name}-named.csv", f"{folder}/{name}.csv.gz"):
        found, published = numbers(Path(file).absolute()), numbers(ROOT / "data" / file)
        places = sorted(found.keys() | published.keys())
        ours, theirs = (np.array([table.get(place, 0.0) for place in places]) for table in (found, published))
        # The flow is accurate to 10⁻⁶ × 4t²/U, and a term at the cutoff may fall on either side of it.
        assert np.allclose(ours, theirs, rtol=1e-5, atol=1e-7 + cutoff), file


@pytest.mark.full
@pytest.mark.parametrize("name", ["honeycomb-8", "honeycomb-10", "square-8", "triangular-8"])
def test_a_model_comes_out_again(shared, name):
    assert_comes_out_again(name, "spin-models", shared)


@pytest.mark.full
def test_a_column_of_the_largest_model_comes_out_again(derive):
    found = derive(None, "target-10", ut=20).couplings(units="t")
    rows = read_csv("data/spin-models/square-10-named.csv")
    published = {row["coupling"]: float(row["ut_20"]) for row in rows}
    assert published == pytest.approx({name: found[name] for name in published}, abs=1e-6 * 4 / 20)
