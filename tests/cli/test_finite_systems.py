"""The commands on a finite system, against the leading orders of each bond."""

import re
from pathlib import Path

import numpy as np
import pytest

from cutflow import Model

TRAP = "--config c.toml --scheme target-2 --units t"


@pytest.fixture(autouse=True)
def _trap(_own_folder):
    Path("c.toml").write_text("[model]\nsize = '3x2'\nvacancies = [[0, 0]]\nenergies = 'a * x^2'\n[parameters]\na = 10")


def superexchange(u, difference, t=1.0):
    return 4 * t**2 * u / (u**2 - difference**2)


def test_each_bond_of_a_matrix_has_its_own_exchange(derive):
    rng, count = np.random.default_rng(5), 7
    hoppings, energies = np.append(1, rng.uniform(0.6, 1, count - 2)), rng.uniform(-30, 30, count)
    h = np.diag(energies) + np.diag(hoppings, 1) + np.diag(hoppings, -1)
    point = derive(Model.from_matrix(h), "target-2", ut=200)
    expected = superexchange(200, np.diff(energies), hoppings)
    couplings, exchanges = point.couplings(units="t"), point.exchanges(units="t")
    assert [(each.name, each.first, each.second) for each in exchanges][1] == ("J_1_2", (1,), (2,))
    assert [each.J for each in exchanges] == pytest.approx(expected, rel=1e-3)
    assert [couplings[each.name] for each in exchanges] == pytest.approx(expected, rel=1e-3)
    assert [couplings[f"t_{i}_{i + 1}"] for i in range(count - 1)] == pytest.approx(hoppings, rel=1e-3)
    assert np.diff([couplings[f"e_eff_{i}"] for i in range(count)]) == pytest.approx(np.diff(energies), abs=0.02)


def test_bonds_that_symmetry_relates_are_all_named(derive):
    exchanges = derive(Model(size="3x2"), "target-4", ut=100).exchanges(units="t")
    within_two_steps = {(each.first, each.second): each.J for each in exchanges}
    assert len(within_two_steps) == 7 + 4 + 2
    assert within_two_steps[(0, 1), (2, 1)] == pytest.approx(4 / 100**3, rel=0.01)


def test_couplings_lists_sites_bonds_and_ranges(cli):
    bonds = cli(f"couplings {TRAP} --ut 200 --bonds --format json").json()
    exchange = {(row["from"], row["to"]): row["J"] for row in bonds if row["hopping"]}
    assert len(exchange) == 5 and exchange["(1,0)", "(2,0)"] == pytest.approx(superexchange(200, 30), rel=1e-3)
    sites = cli(f"couplings {TRAP} --sites --format json").json()
    assert [row["energy"] for row in sites] == pytest.approx([10, 40, 0, 10, 40])
    out = cli(f"couplings {TRAP}").out
    assert len(re.findall(r"(?m)^\(\d,\d\) ", out)) == 5 + 5
    assert re.search(rf" J +bonds +5 +{min(exchange.values()):.7g} .* {max(exchange.values()):.7g}\n", out)
    assert cli(f"couplings {TRAP} --all").out.count(" J_") == len(bonds) > 5


def test_solve_scans_series_and_status(cli):
    out = cli(f"solve {TRAP} --ut 200 --scan a=1,10").out
    largest = [float(line.split()[-2]) for line in out.splitlines() if " bonds " in line]
    assert largest == pytest.approx([superexchange(200, 3), superexchange(200, 30)], rel=1e-3)
    series = cli("series --config c.toml --scheme target-2 --format json").json()
    assert [row["coefficient"] for row in series if row["coupling"] == "J_0_1"] == pytest.approx([0, 4])
    refused = cli("series --config c.toml --scheme target-2 --pade")
    assert refused.status == 2 and "finite system" in refused.err
    assert "square 3x2" in cli("status").out


def test_the_report_has_a_map(cli):
    assert cli("report --config c.toml --scheme target-2 --ut 200").status == 0
    drawn = re.findall(r'(?m)^exchange J,"(.*)",(.*),', Path("report/map.csv").read_text())
    assert len(drawn) == 5 and float(dict(drawn)["(1,0) (2,0)"]) == pytest.approx(superexchange(200, 30), rel=1e-3)
    assert Path("report/map.png").exists() and not Path("report/gap.png").exists()


def test_a_loop_of_unequal_hoppings_has_its_ring_exchange(derive):
    hoppings = [1, 0.9, 0.7, 0.8]
    h = np.roll(np.diag(hoppings), 1, axis=1)
    couplings = derive(Model.from_matrix(h + h.T), "target-4", ut=100).couplings(units="t")
    assert couplings["J_ring_0_1_2_3"] == pytest.approx(80 * np.prod(hoppings) / 100**3, rel=0.01)
