"""Points of different models on one loaded system."""

from pathlib import Path

import numpy as np
from scipy.integrate import DOP853

from cutflow import Model, Pipeline
from cutflow.flow import tableau
from cutflow.pipeline.trials import trials


def test_the_tableau_is_scipys():
    rows = [*(row[:n] for n, row in enumerate(DOP853.A) if n), DOP853.B]
    assert [row.tolist() for row in tableau.WEIGHTS] == [row.tolist() for row in rows]
    assert (*DOP853.C[1:], 1) == tableau.NODES
    assert (tableau.FIFTH.tolist(), tableau.THIRD.tolist()) == (DOP853.E5.tolist(), DOP853.E3.tolist())


def test_trial_points_are_those_of_their_own_models_and_are_not_stored(derive):
    models = [Model("chain", hopping=[1, tp], hopping_sign="minus") for tp in (0.2, -0.4, 0)]
    with trials(Pipeline(models[0], "order-2")._job) as solver:
        found = solver.solve([(model, 0.25 / model.bandwidth) for model in models])
    assert [len(list(Path("data").glob(f"{kind}/*"))) for kind in ("systems", "results")] == [2, 0]
    for model, trial in zip(models, found, strict=True):
        assert trial.end.converged
        np.testing.assert_array_equal(trial.hamiltonian.coefficients, derive(model, "order-2", wu=0.25)._end.state)
