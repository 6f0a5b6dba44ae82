"""Series and flows with unequal U, fields and direct exchange, against exact results and each other."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from cutflow import InputError, Lattice, Model, Truncation

DIMERS = Lattice([[3]], [[0], [1]])
TWO_SITE_CHAIN = Lattice([[2]], [[0], [1]])


def model_of(lattice, **terms):
    return Model(lattice, hopping=[1], hopping_sign="minus", **terms)


def singlet_series(u_first, u_second, order):
    """The dimer's singlet energy in powers of t, from E = −2t² Σ_i 1/(U_i − E)."""
    energy = Polynomial([0.0])
    for _ in range(order):
        inverse = sum(energy**n / u ** (n + 1) for u in (u_first, u_second) for n in range(order // 2))
        energy = (Polynomial([0, 0, -2]) * inverse).cutdeg(order)
    return np.pad(energy.coef, (0, order + 1 - len(energy.coef)))


@pytest.mark.parametrize("u", [(1, 1.6), (2, 2), (0.3, 9), (0.5, 100)])
def test_the_dimer_with_unequal_u(pipeline, u):
    found = pipeline(model_of(DIMERS, u_factors=u), Truncation(order=2)).series(8)["J1"].coefficients
    assert found == pytest.approx(-singlet_series(*u, 8), rel=1e-7, abs=1e-9)


def test_double_occupancy_is_the_derivative_by_u(pipeline):
    u, step = np.array([1, 1.6]), np.array([1e-4, 0])
    series = pipeline(model_of(DIMERS, u_factors=list(u)), "target-4").observable_series("double(0,0)", order=4)
    derivative = (singlet_series(*u + step, 4) - singlet_series(*u - step, 4)) / (2 * step[0])
    # It is that times the projector on the singlet, (1 − σ·σ)/4.
    assert series.coefficient("sz(0,0) sz(0,1)") == pytest.approx(-derivative / 4, abs=1e-6)


def test_the_series_sums_to_the_flow(pipeline):
    terms = {"u_factors": [1, 1.3], "field": [0.2, 0, 0.3], "exchange": [0.4], "energies": [0.3, -0.3]}
    each = pipeline(model_of(TWO_SITE_CHAIN, **terms), "target-4", accuracy=1e-10)
    series, (point,) = each.series(8), each.solve(ut=60)
    summed = {name: Polynomial(found.coefficients)(1 / 60) for name, found in series.items()}
    assert summed == pytest.approx(point.couplings(), abs=1e-10)
    assert series["J1"].coefficients[:3] == pytest.approx([0, -2 * 0.4, 2 * (1 + 1 / 1.3)])


def test_a_term_that_costs_no_energy_is_refused_and_the_advice_works(pipeline):
    model = model_of(TWO_SITE_CHAIN, u_factors=[1, 2.5])
    with pytest.raises(InputError, match=r"costs no energy.*target-4-charge-2"):
        pipeline(model, "target-4").series()
    for series in (pipeline(model, "target-4-charge-2").series(), pipeline(model, "target-4").series(2)):
        assert series["J1"].coefficients[2] == pytest.approx(2 * (1 + 1 / 2.5))


@pytest.mark.parametrize("u", [(1, 1.6), (0.3, 9), (40, 50)])
def test_the_flow_meets_its_accuracy_with_very_different_rates(derive, u):
    t = 0.05
    exact = np.linalg.eigvalsh([[0, 2**0.5 * t, 2**0.5 * t], [2**0.5 * t, u[0], 0], [2**0.5 * t, 0, u[1]]])[0]
    found = derive(model_of(DIMERS, u_factors=u), Truncation(order=2), ut=1 / t).couplings()["J1"]
    assert found == pytest.approx(-exact, abs=1e-6 * 4 * t * t)
