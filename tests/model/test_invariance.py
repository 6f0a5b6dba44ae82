"""Neither a gauge nor the choice of cell changes a physical result."""

import numpy as np
import pytest

from cutflow import Lattice, Model, Truncation, read_model
from tests.inputs.wannier_files import BODY_CENTRED, CUPRATE, DIMERS, rebased, win_text, write
from tests.model.test_general import gauged, haldane, minus, moire, triangular

TARGET = Truncation(target_order=4, charge_order=2)


def invariants(point):
    """The energy of a site at infinite temperature, and the S^z S^z exchange on every bond with a hopping."""
    model, write_site = point.model, point.model.lattice.write_site
    terms = (
        " ".join(f"sz{write_site(site)}".replace(", ", ",").replace(",)", ")") for site in bond)
        for bond in model.hoppings
    )
    return [point.couplings()["E0"], *sorted(4 * point.coefficient(term).real for term in terms)]


@pytest.mark.parametrize(
    ("model", "spins"),
    [
        (minus("ladder", hopping=[1, 0.4], repulsion=0.8, energies=[0.5, 0]), 2),
        (triangular("1+0.4j", "1+0.4j"), 1),
        (moire(0.4), 2),
        pytest.param(haldane(energies=[0.4, 0]), 2, marks=pytest.mark.full),
    ],
)
def test_a_gauge_changes_nothing(derive, model, spins):
    first, second = (derive(each, TARGET, ut=14) for each in (model, gauged(model, np.random.default_rng(2), spins)))
    assert invariants(second) == pytest.approx(invariants(first), rel=1e-6)
    assert second.check().ferromagnet == pytest.approx(first.check().ferromagnet, abs=1e-8)


def test_a_doubled_and_sheared_cell_changes_nothing(derive):
    given = {"hopping": [1, -0.3], "repulsion": 0.7}
    doubled = Lattice([[2, 0], [3, 1]], [[0, 0], [1, 0]])
    small, large = (invariants(derive(minus(lattice, **given), TARGET, ut=14)) for lattice in ("square", doubled))
    assert large == pytest.approx([small[0], *np.repeat(small[1:], 2)], rel=1e-6)


def test_a_file_gives_its_exchanges_in_any_cell(derive):
    shear = np.array([[1, 0, 0], [1, 1, 0], [-1, -1, 1]])
    measured = read_model(write(CUPRATE, win=win_text(BODY_CENTRED))).model
    sheared = read_model(write(rebased(CUPRATE, shear))).model
    first, second = (invariants(derive(model, TARGET, ut=200)) for model in (measured, sheared))
    assert second == pytest.approx(first, rel=1e-6)
    by_hand = [4 * (t / 0.42 / 200) ** 2 for t in [0.01] * 4 + [0.06] * 2 + [0.42] * 2]
    assert first[1:] == pytest.approx(by_hand, rel=3e-3)


def test_a_file_of_two_sites_is_the_model_typed_by_hand(derive):
    typed = Model(Lattice([[1]], [[0], [0.4]]), hopping=[-0.3, -0.2], hopping_sign="plus")
    from_file, by_hand = (derive(model, TARGET, ut=40) for model in (read_model(write(DIMERS)).model, typed))
    assert from_file.couplings() == pytest.approx(by_hand.couplings(), rel=1e-6)
    assert invariants(from_file)[1:] == pytest.approx([4 * (t / 12) ** 2 for t in (0.2, 0.3)], rel=0.01)
