"""The arguments of the Python API that no test of the physics needs."""

from pathlib import Path

import pytest

from cutflow import InputError, Lattice, Model, Pipeline, Truncation


def test_units_of_every_reader(derive):
    point = derive(truncation="plaquette", ut=16)
    assert [point.scale(units) for units in ("U", "t", "J0", 3.0)] == [1, 16, 64, 3]
    in_u, in_t = point.terms(4), point.terms(4, units="t")
    assert len(in_u) == 4 and [term.coefficient for term in in_t] == [16 * term.coefficient for term in in_u]
    assert point.check(units="t").magnon == pytest.approx(16 * point.check().magnon)
    whole, cut = point.to_text(sector="spin"), point.to_text(sector="spin", cutoff=0.01, units="t")
    assert len(cut.splitlines()) < len(whole.splitlines())


def test_gaps_over_a_grid_of_either_kind(pipeline):
    plaquette = pipeline(truncation="plaquette")
    (point,) = plaquette.solve(wu=0.5)
    assert plaquette.gaps(ut=16, depth=2) == {0.5: point.gap(2)}
    expected = {0.5: point.dispersion(2, k=[(1, 1)])}
    assert plaquette.dispersions(wu=0.5, depth=2, k=["1,1"]) == expected
    assert plaquette.dispersions(ut=16, depth=2, k=[(1, 1)]) == expected


def test_stop_ends_a_flow(cli, pipeline, shared):
    (point,) = pipeline(truncation="nn", stop=1e-4, checkpoint_every=0).solve(wu=0.5)
    assert point.converged and point.off_diagonality[-1] <= 1e-4 < point.off_diagonality[-2]
    rows = cli("couplings --scheme nn --wu 0.5 --stop 1e-4 --flow --format json --data-dir", shared).json()
    assert [row["off_diagonality"] for row in rows] == point.off_diagonality.tolist()


def test_observables_over_a_grid_and_as_a_series(pipeline):
    chain = pipeline(Model("chain"), "target-2")
    spin = chain.solve(ut=100)[0].observable("sz(0)", order=2)
    own, neighbour = spin.terms(2, sector="spin")
    assert (own.coefficient, neighbour.coefficient) == pytest.approx((1 - 2e-4, 1e-4), abs=1e-6)
    assert "exact through order 2" in spin.accuracy("spin")
    for found in (chain.observables("sz(0)", ut=100, order=2), chain.observables("sz(0)", wu=0.04, order=2)):
        assert found[0.04].coefficient("sz(1)") == neighbour.coefficient
    assert chain.observable_series("sz(0)", order=2).coefficient("sz(1)") == pytest.approx((0, 0, 1))


def test_several_models_in_one_batch(pipeline):
    models = [Model("chain", hopping=1, hopping_sign="minus", repulsion=[v]) for v in (10, 20)]
    found = pipeline(models[0], "target-4").solve_models(models, wu=0.04)
    assert [point.couplings(units="t")["J1"] for (point,) in found] == pytest.approx([4 / 90, 4 / 80], rel=2e-3)


def test_a_lattice_is_called_by_its_name():
    assert str(Model(Lattice([[1, 0], [0, 1.5]], name="oblong"))).startswith("oblong lattice")


def test_bad_settings_are_refused():
    with pytest.raises(InputError, match="no address"):
        Pipeline(scheduler="127.0.0.1:port")
    with pytest.raises(InputError, match="for the square lattice"):
        Pipeline(Model("triangular"), Truncation(clusters=[[(0, 0), (1, 0)]], lattice="square")).solve(wu=0.5)
    assert not Path("data").exists()
