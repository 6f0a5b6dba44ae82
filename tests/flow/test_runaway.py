"""Flows that blow up on their way, on the chain with site energies and V."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cutflow import Lattice, Model, Pipeline
from cutflow.api.pipeline import job_of
from cutflow.flow import state
from cutflow.pipeline.scan import solve_together
from cutflow.store import results
from tests.helpers import Fock

SITES = 6
#: The spin gap of the Heisenberg ring of six sites, in J.
HEISENBERG_GAP = (np.sqrt(13) - np.sqrt(5)) / 2


def ionic_chain(difference, repulsion=0.0):
    return Model(
        Lattice([[2]], [[0], [1]]),
        hopping=[1],
        hopping_sign="minus",
        energies=[difference / 2, -difference / 2],
        repulsion=[repulsion] if repulsion else None,
        repulsion_orders=[1] if repulsion else None,
    )


@cache
def ring():
    """For S^z = 0 and 1: the hopping matrix, and the electrons on each site in each state."""
    fock = Fock(SITES)
    local = fock.occupations()
    hopping = (fock.hubbard([(i, (i + 1) % SITES, -1) for i in range(SITES)]) - fock.hubbard([(0, 1, 0)])).tocsr()
    up, down = local & 1, local >> 1
    sectors = [np.flatnonzero((up.sum(axis=1) == 3 + sz) & (down.sum(axis=1) == 3 - sz)) for sz in (0, 1)]
    return [(hopping[states][:, states].toarray(), (up + down)[states]) for states in sectors]


def exact_exchange(difference, repulsion, u):
    """The J of the Heisenberg ring that has the Hubbard ring's spin gap."""
    lowest = []
    for hopping, n in ring():
        potential = n @ (difference / 2 * (-1) ** np.arange(SITES))
        interaction = u * (n == 2).sum(axis=1) + repulsion * (n * np.roll(n, 1, axis=1)).sum(axis=1)
        lowest.append(np.linalg.eigvalsh(hopping + np.diag(potential + interaction))[0])
    return (lowest[1] - lowest[0]) / HEISENBERG_GAP


@pytest.mark.parametrize(
    ("scheme", "count"),
    [("target-4", 32), *(pytest.param(name, 200, marks=pytest.mark.full) for name in ("target-4", "target-6"))],
)
def test_no_converged_point_is_far_from_exact(pipeline, scheme, count):
    random, cases = np.random.default_rng(16), []
    for number in range(count):
        u = random.uniform(10, 50)
        # Every second point has V. All lie where the ground state has one electron on each site.
        repulsion = u * random.uniform(0.02, 0.25) if number % 2 else 0.0
        cases.append((random.uniform(0.05, 0.8) * (u - 2 * repulsion), repulsion, u))
    pipelines = [pipeline(ionic_chain(difference, repulsion), scheme) for difference, repulsion, _ in cases]
    grids = [[each.model.bandwidth / u] for each, (_, _, u) in zip(pipelines, cases, strict=True)]
    solve_together((job_of(each), grid) for each, grid in zip(pipelines, grids, strict=True))
    statuses = []
    for each, grid, case in zip(pipelines, grids, cases, strict=True):
        (point,) = each.solve(wu=grid)
        statuses.append(point.status)
        if point.converged:
            assert point.couplings(units="t")["J1"] == pytest.approx(exact_exchange(*case), rel=0.1), case
    assert min(statuses.count("converged"), statuses.count("diverged")) > count / 5


def test_a_runaway_is_stopped_early_and_found_in_an_old_cache(monkeypatch):
    old, new = (Pipeline(ionic_chain(10), "target-4", data_dir=folder) for folder in ("old", "new"))
    with monkeypatch.context() as released:
        released.setattr(state, "RUNAWAY_GROWTH", np.inf)
        (settled,) = old.solve(ut=13)
        assert settled.converged and abs(settled.couplings(units="t")["J1"]) > 5 * exact_exchange(10, 0, 13)
    (read,), (stopped,) = old.solve(ut=13), new.solve(ut=13)
    assert (read.status, stopped.status) == ("diverged", "diverged")
    assert len(stopped.ell) < len(read.ell) / 3


def test_a_rise_that_stays_below_the_start_is_no_runaway():
    pipeline = Pipeline(None, "nn")
    (point,) = pipeline.solve(wu=1.12)
    folder = job_of(pipeline).results
    # The history of the double plaquette with the paper's symmetries.
    end = replace(results.read_point(folder, 1.12), ell=(0, 59, 247, 300), off_diagonality=(0.31, 3e-26, 3e-3, 1e-9))
    results.write_point(folder, 1.12, 0.14, 0.5, end, {})
    assert pipeline.solve(wu=1.12)[0].couplings() == point.couplings()
