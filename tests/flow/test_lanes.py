"""With short equations too, a result depends on none of neighbours, threads and memory."""

import numpy as np
import pytest

from cutflow import Model, Pipeline
from cutflow.api.pipeline import job_of
from cutflow.api.point import hamiltonian_of
from cutflow.equations.shards import RowShard
from cutflow.flow import rhs
from cutflow.pipeline import generate_stage, loading
from cutflow.store.shard_format import StoredShards

MODEL = Model("chain", hopping=[1, 0.4], hopping_sign="minus")


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(loading, "_NARROWING_PAYS", 0)
    monkeypatch.setattr(loading, "_THREADS_PAY", 0)
    monkeypatch.setattr(rhs, "_TASK", 32)


def test_every_bit_of_a_result_stays():
    def coefficients(folder, grid, **options):
        point = Pipeline(MODEL, "target-4", data_dir=folder, **options).solve(wu=grid)[0]
        assert point.wu == 0.3
        return hamiltonian_of(point).coefficients

    alone = coefficients("alone", [0.3], threads=1)
    # The longest flows start first, so this one joins the others on their way.
    assert np.array_equal(coefficients("among many", "0.3:1.3", threads=3), alone)
    assert np.array_equal(coefficients("among few", [0.3, 0.9], threads=2), alone)


def test_little_memory_means_fewer_lanes_and_streaming(shared):
    plan, shards = generate_stage.generate(job_of(Pipeline(MODEL, "target-4", data_dir=shared)))
    assert isinstance(StoredShards(shards, 0)[0], RowShard)
    ample, short = (loading.load(job_of(Pipeline(memory=size)), plan, shards, map) for size in ("4G", "100M"))
    assert (ample.lanes, short.lanes) == (8, 1)
    states = np.random.default_rng(0).normal(size=(5, len(plan.reduction.rows)))
    assert np.array_equal(ample(states), short(states))
