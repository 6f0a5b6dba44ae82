"""Fits to made-up points: the parameters come back, and the errors are those of the scatter."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi2

import cutflow
from cutflow.fitting.least_squares import Bounds, minimise, uncertainties
from tests.helpers import code_blocks, run_blocks, table_row

HK = np.random.default_rng(0).uniform(0, 0.5, (50, 2))
CUPRATE = cutflow.Model(hopping=[1, -0.3], hopping_sign="minus")


def points(energies, error, seed=None):
    noise = 0 if seed is None else np.random.default_rng(seed).normal(0, error, len(energies))
    return {"h": HK[:, 0], "k": HK[:, 1], "energy": energies + noise, "error": np.full(len(energies), error)}


def made_up(derive, model, scheme, ut=10, state="neel"):
    """Energies for t = 300."""
    return derive(model, scheme, ut=ut).magnons(state, units=300.0 * ut).energies(HK, rlu=True)


def test_least_squares_of_a_line():
    x = np.linspace(0, 1, 9)
    y = 2 + 3 * x + np.random.default_rng(0).normal(0, 0.1, 9)
    box = Bounds(np.zeros(3), np.full(3, -np.inf), np.full(3, np.inf), np.full(3, 1e-3))
    # The last two coordinates have one and the same effect.
    optimum = minimise(lambda rows: (y - rows @ [x, 1 + 0 * x, 1 + 0 * x]) / 0.1, box)
    errors, correlations = uncertainties(optimum.jacobian, np.array([[1, 0, 0], [0, 1, 1], [0, 1, 0]]))
    values, covariance = np.polyfit(x, y, 1, w=np.full(9, 10), cov="unscaled")
    assert [optimum.x[0], optimum.x[1:].sum()] == pytest.approx(values)
    assert errors == pytest.approx([*np.sqrt(covariance.diagonal()), np.inf])
    assert correlations[0, 1] == pytest.approx(covariance[0, 1] / errors[0] / errors[1])


def test_three_parameters_come_back_from_one_system(derive):
    energies = made_up(derive, CUPRATE, "target-6")[:, 0]
    pipeline = cutflow.Pipeline(cutflow.Model(hopping=[1], hopping_sign="minus"), "target-6")
    fit = pipeline.fit(data=points(energies, 0.5, seed=1), vary=["t", "u", "t'"], t=350, u=4200)
    assert list(fit.values) == ["t", "u", "tp"]
    for name, truth in zip(fit.values, (300, 3000, -90), strict=True):
        assert abs(fit.values[name] - truth) < 3 * fit.errors[name] < 0.15 * abs(truth)
    assert chi2.ppf(0.01, fit.dof) < fit.chi2 < chi2.ppf(0.99, fit.dof)
    assert fit.magnons.energies(HK, rlu=True)[:, 0] == pytest.approx(fit.calculated)
    assert fit.hamiltonian.ut == pytest.approx(fit.u / fit.t)
    assert fit.series_values["u"] > fit.values["u"]
    assert [note for note in fit.notes if "sign of tp" not in note] == [] != fit.notes
    assert (len(list(Path("data/systems").iterdir())), len(list(Path("data").rglob("point-*")))) == (1, 1)


@pytest.mark.full
def test_the_errors_are_the_scatter_over_seeds(derive, pipeline):
    energies, seeds = made_up(derive, CUPRATE, "target-6")[:, 0], 40
    start = pipeline(cutflow.Model(hopping=[1, -0.2], hopping_sign="minus"), "target-6")
    fits = [start.fit(points(energies, 0.5, seed), vary="t,u,tp", t=330, u=3800) for seed in range(seeds)]
    values, errors = (np.array([list(getattr(fit, name).values()) for fit in fits]) for name in ("values", "errors"))
    pulls = (values - [300, 3000, -90]) / errors
    assert (abs(pulls.mean(axis=0)) < 3 / np.sqrt(seeds)).all()
    assert (chi2.ppf(0.002, seeds) < (pulls**2).sum(axis=0)).all()
    assert ((pulls**2).sum(axis=0) < chi2.ppf(0.998, seeds)).all()
    assert np.corrcoef(values.T) == pytest.approx(np.mean([fit.correlations for fit in fits], axis=0), abs=0.3)


@pytest.mark.full
def test_an_error_is_where_chi2_has_risen_by_one(derive, pipeline):
    data, plaquette = points(made_up(derive, None, "plaquette")[:, 0], 0.2), pipeline(truncation="plaquette")
    fit = plaquette.fit(data, t=330, u=3800)
    assert fit.values == pytest.approx({"t": 300, "u": 3000}, rel=1e-5)
    assert plaquette.fit(data, vary="t", t=330, u=3000 + fit.errors["u"]).chi2 == pytest.approx(1, rel=0.05)
    assert plaquette.fit(data, vary="u", t=300 - fit.errors["t"], u=3800).chi2 == pytest.approx(1, rel=0.05)


def test_a_repulsion(derive, pipeline):
    energies = made_up(derive, cutflow.Model("chain", repulsion=[2]), "target-4", ut=12)[:, 0]
    fit = pipeline(cutflow.Model("chain"), "target-4").fit(points(energies, 0.01), vary="V=200", t=300, u=3600)
    assert fit.values == pytest.approx({"V": 600}, rel=1e-5)


def test_several_branches(derive, pipeline):
    triangular = cutflow.Model("triangular")
    energies = made_up(derive, triangular, "target-2", ut=30, state="120")
    data, start = points(1.1 * energies[np.arange(50), np.arange(50) % 3], 0.01), pipeline(triangular, "target-2")
    fit = start.fit(data, vary="t", t=400, u=9000, state="120", factor=1.1, correction=False)
    assert fit.values == pytest.approx({"t": 300}, rel=1e-5)
    wrong = start.fit(data | {"branch": np.zeros(50)}, vary="t", t=300, u=9000, state="120")
    assert any("the fit is poor" in note for note in wrong.notes)


def test_what_the_data_cannot_fix_is_named(derive, pipeline):
    heisenberg = points(made_up(derive, None, "nn")[:, 0], 1.0)
    flat = pipeline(truncation="nn").fit(heisenberg, t=330, u=3800)
    assert flat.errors == {"t": np.inf, "u": np.inf}
    assert "do not fix t, u" in flat.notes[0]
    # Without ring exchange in the data, U/t runs away.
    assert any(
        "do not fix t, u" in note for note in pipeline(truncation="plaquette").fit(heisenberg, t=330, u=3800).notes
    )
    with pytest.raises(cutflow.InputError, match="2 points without their errors cannot fix 2"):
        pipeline().fit({"h": [0.5, 0.2], "k": [0, 0], "energy": [300, 200]}, t=330, u=2900)


def test_the_manuals_examples(derive):
    assert run_blocks(code_blocks("docs/magnons.md"))["fit"].values == pytest.approx({"t": 300, "u": 3600}, rel=1e-4)
    Path("state.toml").write_text(code_blocks("docs/magnons.md", "toml")[0], encoding="utf-8")
    point = derive(cutflow.Model("triangular"), "target-4", ut=20)
    assert point.magnons("state.toml").energies(HK) == pytest.approx(point.magnons("120").energies(HK))
    energies = derive(truncation="target-6", ut=2900 / 330).magnons(factor=1.18, units=2900).energies(["1,0", ".5,.5"])
    shown = table_row("docs/examples/la2cuo4.md", "magnons of `target-6`")
    assert shown == pytest.approx([*energies[:, 0], energies[0, 0] / energies[1, 0]], rel=1e-3)
