"""The published spin models, read as their README says, against the exact states of the infinite lattice."""

import csv
import gzip
import re
import subprocess
import sys

import numpy as np
import pytest

from cutflow import Model
from cutflow.effective.exact.bound_state import exact_magnons
from cutflow.lattice.lattice import offset, seen_from
from tests.helpers import ROOT, read_csv
from tests.truncation.test_targets import SQUARE, exact_power_sums

PUBLISHED = ["honeycomb-8", "square-8", "triangular-8", pytest.param("square-10", marks=pytest.mark.full)]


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


@pytest.mark.full
def test_a_model_comes_out_again(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/publish_spin_models.py", "honeycomb-8", "-o", "."], check=True)
    found, published = (
        {
            (row["term"], name): float(row[name])
            for row in rows_of(folder / "honeycomb-8.csv.gz")
            for name in list(row)[1:]
        }
        for folder in (tmp_path, ROOT / "data/spin-models")
    )
    assert found == pytest.approx(published, rel=1e-5, abs=1e-7)
