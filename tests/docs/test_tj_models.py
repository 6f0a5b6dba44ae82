"""The published t-J models, read as their README says, against one hole in the ferromagnet."""

import re
from collections import defaultdict

import numpy as np
import pytest

from cutflow import Model
from tests.docs.test_spin_models import assert_comes_out_again, rows_of
from tests.helpers import ROOT, read_csv

SITE = r"\((-?\d+),(-?\d+)\)"
#: One hop, perhaps in a dot product with a spin, times any number of products S·S.
ONE_HOP = re.compile(rf"\(\[?adag{SITE} a{SITE}(\]\.S{SITE})?\)( \(S{SITE}\.S{SITE}\))*")
ROTATIONS = [np.linalg.matrix_power([[0, -1], [1, 0]], n) for n in range(4)]
POINT_GROUP = [*ROTATIONS, *(rotation @ np.diag([1, -1]) for rotation in ROTATIONS)]


def hoppings_of_a_hole(rows):
    """For each displacement, the hopping of a hole in the ferromagnet at each U/t.

    There each dot product is 1/4, while triple products, factors n and terms with two hops vanish.
    """
    hoppings = defaultdict(float)
    for row in filter(lambda row: ONE_HOP.fullmatch(row["term"]), rows):
        term, *values = row.values()
        sites, images = np.array(re.findall(SITE, term), int), set()
        partners = len(sites) % 2
        for operation in POINT_GROUP:
            for target, origin in ((0, 1), (1, 0)):
                moved = list(map(tuple, ((sites - sites[origin]) @ operation).tolist()))
                spins = moved[2 + partners :]
                pairs = frozenset(frozenset(pair) for pair in zip(spins[::2], spins[1::2], strict=True))
                images.add((moved[target], *moved[2 : 2 + partners], pairs))
        for displacement, *_ in images:
            hoppings[displacement] += np.array(values, float) / 4 ** term.count(".")
    return hoppings


@pytest.mark.parametrize(("name", "tp"), [("square-t", 0), ("square-t-tp", -0.25)])
def test_one_hole_in_the_ferromagnet_hops_as_the_bare_electron(name, tp):
    hoppings = hoppings_of_a_hole(rows_of(ROOT / f"data/tj-models/{name}.csv.gz"))
    assert len(hoppings) > 40
    for (x, y), found in hoppings.items():
        assert found == pytest.approx({1: -1, 2: -tp}.get(x * x + y * y, 0), abs=1e-3), (x, y)


@pytest.mark.parametrize(("name", "hopping"), [("square-t", [1]), ("square-t-tp", [1, -0.25])])
def test_the_named_couplings_are_near_those_of_a_lower_order(derive, name, hopping):
    lower = derive(Model(hopping=hopping, hopping_sign="minus"), "target-4", ut=20).couplings(units="t")
    published = {row["coupling"]: float(row["ut_20"]) for row in read_csv(f"data/tj-models/{name}-named.csv")}
    names = ["E0", "J1", "J2", "J_ring", "t0", "tp", "tpp", "V"]
    assert [published[name] for name in names] == pytest.approx([lower[name] for name in names], abs=3e-3)


@pytest.mark.full
def test_the_model_comes_out_again(shared):
    assert_comes_out_again("square-t", "tj-models", shared, cutoff=1e-5)
