"""The intervals of a fit: against closed forms, against fits at fixed values, and by how often they hold the truth."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.stats import binom

import cutflow
from cutflow.fitting.coordinates import Coordinates
from cutflow.fitting.estimate import estimate
from cutflow.fitting.least_squares import Bounds, minimise
from cutflow.fitting.objective import Objective
from cutflow.fitting.profile import intervals
from cutflow.inputs.measurements import Measurements
from cutflow.lattice.reciprocal import along

CUPRATE = cutflow.Model(hopping=[1, -0.25], hopping_sign="minus")
#: Three legs through the zone. With t′ free, the zone boundary no longer fixes U/t.
LEGS = [((0.075, 0), (0.5, 0), 7), ((0.475, 0.025), (0.25, 0.25), 7), ((0.05, 0.05), (0.225, 0.225), 5)]
HK = np.concatenate([along(np.array([start, end]), steps) for start, end, steps in LEGS])
TRUTH = np.array([350, 3500, -87.5])


def found_intervals(residuals, start, low=-np.inf):
    def in_rows(rows):
        return np.array([residuals(*row) for row in rows])

    count = len(start)
    bounds = Bounds(np.array(start, float), np.full(count, low), np.full(count, np.inf), np.full(count, 1e-4))
    return intervals(in_rows, minimise(in_rows, bounds), bounds, [1, 2], np.copy, lambda x: bounds.sides(x).any()).ends


def test_the_profile_of_a_curved_valley():
    """Along the valley y = x², χ² is (x − 1)²/0.3², so that the ends for y are the squares of those for x."""
    narrow, wide = found_intervals(lambda x, y: [(x - 1) / 0.3, (y - x * x) / 0.01], [0.5, 0.5])
    assert narrow == pytest.approx(np.array([[0.7, 1.3], [0.49, 1.69]]), abs=0.02)
    assert wide == pytest.approx(np.array([[0.4, 1.6], [0.16, 2.56]]), abs=0.03)


def test_an_end_that_the_data_do_not_set_is_open():
    """χ² tends to 2.25 for large x."""
    narrow, wide = found_intervals(lambda x: [1.5 * (1 - 1 / x)], [2], low=0.01)
    assert narrow[0] == pytest.approx([0.6, 3], rel=0.02)
    assert wide[0] == pytest.approx([3 / 7, np.inf], rel=0.02)


def valley(derive, seed, error=2.0):
    energies = derive(CUPRATE, "target-4", ut=10).magnons(factor=1.18, units=3500).energies(HK, rlu=True)[:, 0]
    noisy = energies + np.random.default_rng(seed).normal(0, error, len(HK))
    return {"h": HK[:, 0], "k": HK[:, 1], "energy": noisy, "error": np.full(len(HK), error)}


class Interpolated(Objective):
    """The objective of the valley, with the flows replaced by polynomials in t²/U² and t′²/t²."""

    TOP, DEGREE = np.array([0.045, 0.4]), 7

    @classmethod
    def tabulate(cls, pipeline):
        """On the square lattice ω² = A² − B², and A and B stay smooth where the state turns unstable."""
        nodes, table = chebyshev.chebpts1(cls.DEGREE + 1), []
        ratios, hoppings = np.sqrt((nodes + 1) / 2 * cls.TOP[:, None])
        for tp in hoppings:
            for point in pipeline(CUPRATE.replaced(tp=-tp, keep_orders=True), "target-4").solve(ut=1 / ratios):
                matrices = point.magnons()._spectrum.form.matrices(2 * HK)
                table.append(1.18 * point.ut**2 * np.array([matrices[:, 0, 0].real, np.abs(matrices[:, 0, 3])]).ravel())
        y, x = np.meshgrid(nodes, nodes, indexing="ij")
        cls.series = np.linalg.solve(chebyshev.chebvander2d(x.ravel(), y.ravel(), [cls.DEGREE] * 2), np.array(table))

    def branches(self, rows):
        t, u, tp = np.array([self.coordinates.values(x) for x in rows]).T
        x, y = 2 * np.array([t / u, tp / t]) ** 2 / self.TOP[:, None] - 1
        a, b = np.split(chebyshev.chebvander2d(x, y, [self.DEGREE] * 2) @ self.series, 2, axis=1)
        real = (a > np.abs(b)) & (y <= 1)[:, None]
        return ((t * t / u)[:, None] * np.sqrt(np.where(real, a * a - b * b, np.nan)))[..., None]

    def spectrum(self, x):
        return None


def interpolated_fit(data):
    coordinates = Coordinates(CUPRATE, "t,u,tp", 330, 3100)
    measured = Measurements(2 * HK, data["energy"], data["error"], None, "")
    objective = Interpolated(coordinates, measured, [], None, None)
    return estimate(objective, objective.residuals, coordinates.bounds(objective.starting_factor()), profiled=True)


@pytest.mark.full
@pytest.mark.parametrize("error", [2.0, 0.2])
def test_the_intervals_cover_the_truth_as_often_as_they_claim(derive, pipeline, error, sets=40):
    Interpolated.tabulate(pipeline)
    fits = [interpolated_fit(valley(derive, seed, error)) for seed in range(sets)]
    ends = np.array([fit.uncertainty.intervals for fit in fits])
    covered = ((ends[..., 0] <= TRUTH) & (ends[..., 1] >= TRUTH)).sum(axis=0)
    for counts, claimed in zip(covered, (0.6827, 0.9545), strict=True):
        assert counts.min() >= binom.ppf(0.005, sets, claimed)
    # An open end errs on the safe side, so only closed intervals must also miss the truth as often as they claim.
    if np.isfinite(ends[:, 0]).mean() > 0.8:
        assert covered[0].max() <= binom.ppf(0.995, sets, 0.6827)
    real = pipeline(CUPRATE, "target-4").fit(valley(derive, 0, error), vary="t,u,tp", t=330, u=3100, factor=1.18)
    assert np.array(list(real.intervals_95.values())) == pytest.approx(ends[0, 1], rel=0.03)


@pytest.mark.full
def test_a_valley_is_not_called_determined(derive, pipeline):
    fit = pipeline(CUPRATE, "target-4").fit(valley(derive, 1), vary="t,u,tp", t=330, u=3100, factor=1.18)
    assert fit.intervals_95["t"][0] < 350 < fit.intervals_95["t"][1] == fit.errors["t"] == np.inf
    assert any("do not fix t, u" in note for note in fit.notes)


def test_an_interval_ends_where_a_fit_at_that_value_has_risen_by_one_or_four(derive, pipeline):
    energies = derive(truncation="target-4", ut=10).magnons(units=3000).energies(HK, rlu=True)[:, 0]
    data = {"h": HK[:, 0], "k": HK[:, 1], "energy": energies, "error": np.full(len(HK), 5.0)}
    square = pipeline(truncation="target-4")
    fit = square.fit(data, t=330, u=3500)
    (lower, _), (_, upper) = fit.intervals["u"], fit.intervals_95["u"]
    assert [square.fit(data, vary="t", t=300, u=u).chi2 for u in (lower, upper)] == pytest.approx([1, 4], rel=0.06)
    assert upper - 3000 > 3 * (3000 - lower)
    assert fit.errors["u"] == pytest.approx((upper - 3000) / 2, rel=1e-3)
