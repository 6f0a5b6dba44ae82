"""The exported two-spin model, run in SpinW's Python version. It needs the extra `spinw`."""

import numpy as np
import pytest

import cutflow
from tests.spinwaves.test_anisotropic import BUCKLED, askew

pytestmark = [pytest.mark.full, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

HKL = np.array([[0.13, 0.29, 0.07], [-0.13, -0.29, -0.07], [0.4, -0.21, 0.3], [1.37, 0.52, -0.6]])
STEPS = [[1, 0], [-1, 1], [0, -1]]
TETRAHEDRAL = {
    "cell": [[2, 0], [0, 2]],
    "spins": [[[0, 0], [1, 1, 1]], [[1, 0], [1, -1, -1]], [[0, 1], [-1, 1, -1]], [[1, 1], [-1, -1, 1]]],
}


def triangular(*values, **more):
    return cutflow.Model("triangular", bonds=[[[0, 0], step, *values] for step in STEPS], hopping_sign="minus", **more)


def in_spinw(magnons):
    """The energies of SpinW's whole matrix, in rising order, and their weights."""
    from pyspinw import Path

    made = {"__name__": "script"}
    exec(magnons.script("pyspinw"), made)
    path = Path(HKL @ made["conversion"].T, n_points_per_segment=2, avoid_endpoints=False)
    assert path.q_points() == pytest.approx(HKL @ made["conversion"].T)
    options = {"use_rotating": False, "save_sab": True, "intensity_unit": "spin", "field": made["field"]}
    energies, _, correlations, _ = made["hamiltonian"].spinwave_calculation(path, **options)
    energies, weights = np.real(energies), np.einsum("aank->kn", correlations).real
    return np.sort(energies), np.take_along_axis(weights, energies.argsort(), axis=1)


@pytest.mark.parametrize(
    ("model", "scheme", "state"),
    [
        (cutflow.Model("square"), "target-6", "neel"),
        (cutflow.Model("square", hopping=[[1, 0.7]], hopping_sign="minus"), "target-4", "neel"),
        (cutflow.Model("ladder"), "target-4", "neel"),
        (cutflow.Model("honeycomb", energies=[1, -1]), "target-4", "neel"),
        (cutflow.Model("cubic"), "target-4", "neel"),
        (cutflow.Model("triangular"), "target-6", "120"),
        (triangular("exp(0.3*i)", "exp(-0.3*i)"), "target-4", "120"),
        (cutflow.Model("kagome", hopping=[1, 0.3], hopping_sign="minus"), "target-4", "120"),
        (cutflow.Model("triangular", hopping=[1, 0.6], hopping_sign="minus"), "target-4", TETRAHEDRAL),
        (BUCKLED.replaced(la=20, lb=30, hz=10), "target-4", "neel"),
        (askew(0), "target-4", "neel"),
        (
            cutflow.Model("triangular", field=[0.03, 0, 0.04], hopping=[[1, 0.9]], hopping_sign="minus"),
            "target-3",
            "120",
        ),
    ],
)
def test_spinw_finds_the_same_magnons(derive, model, scheme, state):
    magnons = derive(model, scheme, wu=0.45).magnons(state, factor=1.18, units="J0")
    assert magnons.instability is None
    (energies, weights), count = in_spinw(magnons), len(magnons.spins)
    assert energies[:, count:] == pytest.approx(magnons.energies(HKL, rlu=True), abs=1e-9)
    assert weights[:, count:].sum(axis=1) == pytest.approx(magnons.intensities(HKL, rlu=True, order=0).sum(axis=1))


def test_the_script_makes_up_for_spinws_sign_of_the_momentum(derive):
    """These magnons differ at k and −k. They all have negative energies, and come first."""
    magnons = derive(triangular("exp(0.3*i)", "0.8*exp(-0.5*i)"), "target-4", ut=25).magnons("ferro", units="J0")
    own = magnons.energies(HKL, rlu=True)
    assert abs(own[0] - own[1]) > 0.1
    assert in_spinw(magnons)[0][:, :1] == pytest.approx(own, abs=1e-9)
