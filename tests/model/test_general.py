"""Complex hoppings, repulsion, energies, orders and parameters."""

import cmath
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import InputError, Lattice, Model, Truncation, load_config
from cutflow.model.bond_table import bond_classes
from cutflow.model.formula import number

X, Y, DIAGONAL = ((0, 0), (1, 0)), ((0, 0), (0, 1)), ((0, 0), (1, 1))
#: The bonds of the triangular lattice that a threefold rotation permutes.
ROUND = [((0, 0), end) for end in ((1, 0), (-1, 1), (0, -1))]


def minus(lattice="square", **arguments):
    return Model(lattice, hopping_sign="minus", **arguments)


def triangular(up, down, **more):
    return minus("triangular", bonds=[(*bond, up, down) for bond in ROUND], **more)


def moire(phi):
    return triangular("exp(i*phi)", "exp(-i*phi)", parameters={"phi": phi})


def haldane(**more):
    nearest = [((0, 0, 0), (*cell, 1), 1) for cell in ((0, 0), (-1, 0), (0, -1))]
    second = [((*i, b), (*j, b), 0.4 * cmath.exp(0.7j - 1.4j * b)) for i, j in ROUND for b in (0, 1)]
    return minus("honeycomb", bonds=nearest + second, **more)


def gauged(model, rng, spins=2):
    """The model after c_iσ → e^{iθ_iσ} c_iσ, with θ cell-periodic plus linear; alike for both spins if `spins` is 1."""
    lattice = model.lattice
    periodic, slope = rng.uniform(0, 7, (len(lattice.sites), spins)), rng.uniform(0, 7, (lattice.coordinates, spins))
    bonds = []
    for (i, j), hopping in model.hoppings.items():
        turn = np.exp(1j * (periodic[j[-1]] - periodic[i[-1]] + np.array(j[:-1]) @ slope))
        bonds.append([lattice.write_site(i), lattice.write_site(j), *(turn * hopping)])
    more = {key: value for key, value in model.describe().items() if key in ("repulsion", "energies", "doping")}
    return Model(lattice, bonds=bonds, hopping_sign="plus", **more)


@pytest.mark.parametrize(
    ("model", "counts", "flags", "hidden"),
    [
        (Model(), (8, 8, 64), "real spin_symmetric pseudo_spin particle_hole", (True, True, True)),
        (Model(repulsion=1), (8, 8, 64), "real spin_symmetric particle_hole", (True, True, False)),
        (Model("honeycomb", energies=[1, -1]), (6, 12, 48), "real spin_symmetric", (True, True, False)),
        (minus(hopping=[[1, 0.5]]), (8, 8, 32), "real particle_hole", (False, False, False)),
        (triangular("1+0.2j", "1+0.2j"), (6, 12, 24), "spin_symmetric", (True, False, False)),
        (moire(0.3), (6, 12, 24), "", (False, True, False)),
        (moire("pi/3"), (6, 12, 24), "", (True, True, False)),
        (minus("chain", hopping=[[1j, -1j]]), (1, 2, 8), "pseudo_spin", (True, True, True)),
        (minus("chain", hopping="0.6+0.8i"), (1, 2, 8), "spin_symmetric", (True, True, True)),
        (haldane(), (6, 12, 24), "spin_symmetric", (True, False, False)),
        (haldane(energies=[0, 1]), (3, 6, 12), "spin_symmetric", (True, False, False)),
    ],
)
def test_symmetries_and_that_a_gauge_leaves_the_hidden_ones(model, counts, flags, hidden):
    assert (len(model.symmetries), len(model.point_group), len(model.group)) == counts
    names = ("real", "spin_symmetric", "pseudo_spin", "particle_hole")
    assert [name for name in names if getattr(model, name)] == flags.split()
    products = {
        (a.space.after(b.space), *(x ^ y for x, y in zip(a[1:], b[1:], strict=True)))
        for a in model.group
        for b in model.group
    }
    assert products == set(model.group)
    other = gauged(model, np.random.default_rng(1))
    assert model.hidden == other.hidden == hidden
    assert (other.bandwidth, other.orders) == (pytest.approx(model.bandwidth, abs=1e-9), model.orders)


def test_particle_hole_symmetry_needs_level_potentials():
    """V on one leg of a ladder raises that leg by 2V, which its energy can undo."""
    on_a_leg = [[(0, 0), (1, 0), 0.25]]
    assert Model("ladder", repulsion=on_a_leg, doping=0.2).potentials == pytest.approx((0.4, 0))
    assert not Model("ladder", repulsion=on_a_leg).particle_hole
    assert Model("ladder", repulsion=on_a_leg, energies=[0, 0.5]).particle_hole


def test_a_bond_runs_from_its_first_site_to_its_second():
    model = minus("chain", bonds=[[1, 0, "1.2+1.6j", 1]], repulsion=3, energies=1)
    assert model.hoppings == {((0, 0, 0), (1, 0, 0)): (-0.6 + 0.8j, -0.5)}
    assert (model.t, list(model.repulsion.values()), model.energies) == (2, [1.5], (0.5,))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(text, 0.9 - 0.4j) for text in ("0.9-0.4j", " 0.9 − 0.4 i", "(0.9-.4J)", "-4e-1i+9E-1", "0.9-0.4*I")],
        *[("2pi/3", 2 * math.pi / 3), ("2 a^2", 0.5), ("sqrt(-4)", 2j), ("exp(i*π)", -1), ("conj(a*1j)", -0.5j)],
        *[("cos(a)**2 + sin(a)**2", 1), ("abs(3+4im) * tan(pi/4)", 5), ("1e3", 1000), ("12j", 12j)],
    ],
)
def test_numbers_as_typed(text, value):
    assert number("it", text, {"a": 0.5}) == pytest.approx(value)


@pytest.mark.parametrize("text", ["", "0,3", "1/0", "9**9**9", "a.real", "max(1)", "1 2", "1e999", "True", "1" * 300])
def test_text_that_is_no_number(text):
    with pytest.raises(InputError, match="must be a finite"):
        number("it", text, {"a": 0.5})


def orders(model):
    return [each.order for each in bond_classes(model)]


def test_orders_by_size_and_as_given():
    assert orders(minus(hopping=[1, -0.3, 0.2, 0.11, 0.5])) == [1, 2, 2, 3, 1]
    assert orders(minus(hopping=[0.3, 0.1])) == orders(minus(hopping=[1, 0.33334])) == [1, 2]
    assert orders(minus(hopping=[1, 1e-14])) == [1, 20]
    assert orders(minus(hopping=[1, 0.1], hopping_orders=[1, 2])) == [1, 2]
    assert orders(minus(hopping=1, repulsion=[2, 1, 0.5])) == [1, 1, 2]
    assert orders(minus(hopping=1, repulsion=[2, 1, 0.5], repulsion_orders=[1, 3, 1])) == [1, 3, 1]
    assert len(minus(bonds=[(*X, 1), (*Y, 1)], hopping_orders=[1, 2]).symmetries) == 4


def test_parameters_of_a_model_by_shell():
    model = minus(hopping=[0.4, -0.15])
    assert model.parameters == {"t": 0.4, "tp": -0.15, "doping": 0}
    changed = model.replaced(t3=0.05, v=1).replaced(**{"t′": "-1/10", "doping": 0.1})
    assert changed == minus(hopping=[0.4, -0.1, 0.05], repulsion=1, doping=0.1)
    assert changed.parameters == {"t": 0.4, "tp": -0.1, "tpp": 0.05, "V": 1, "doping": 0.1}
    assert model.replaced(tp=0).replaced(tp=-0.15) == model != changed
    assert orders(model.replaced(tp=0.01)) == [1, 4] and orders(model.replaced(tp=0.01, keep_orders=True)) == [1, 1]
    assert orders(model.with_orders(model.replaced(tp=0.1).orders, {}).replaced(tp=0.4)) == [1, 2]
    assert Model("ladder").replaced(e1=0.5) == Model("ladder", energies=[0, 0.5])


def test_parameters_of_a_model_by_bond():
    model = minus(bonds=[(*X, 1), (*Y, 0.5), (*DIAGONAL, 0.2)])
    assert model.replaced(t_b=0.7, tp=-0.1) == minus(bonds=[(*X, 1), (*Y, 0.7), (*DIAGONAL, -0.1)])
    plain = triangular(2 * cmath.exp(0.3j), 2 * cmath.exp(-0.3j))
    assert plain.parameters == pytest.approx({"t": 2, "phi": 0.3, "doping": 0})
    assert plain.replaced(phi=-1, t=1) == moire(-1) == moire(0).replaced(phi=-1)
    assert minus("chain", bonds=[[1, 0, 1j]]).parameters["phi"] == pytest.approx(math.pi / 2)
    assert moire("pi").real and moire(0).novel


@settings(max_examples=15)
@given(st.lists(st.complex_numbers(min_magnitude=0.01, max_magnitude=0.9), min_size=2, max_size=2), st.floats(-2, 2))
def test_a_model_survives_its_description_and_pickling(spins, value):
    bonds = [((0, 0), (0, 1), 1), ((1, 1), (0, 1), *spins)]
    model = minus("ladder", bonds=bonds, hopping_orders=[1, 2], energies=[value, 0], repulsion=[0, value])
    described = model.describe()
    again = Model(Lattice(**described.pop("lattice")), **described)
    assert again == model == pickle.loads(pickle.dumps(model.replaced()))
    assert hash(again) == hash(model) != hash(model.replaced(e1=1))


def test_the_keys_of_a_config():
    Path("c.toml").write_text(
        '[model]\nlattice = "honeycomb"\nhopping = [1, "a/2"]\nhopping_sign = "minus"\nRepulsion = ["1.5"]\n'
        'energies = ["D", "-D"]\nhopping-orders = [1, 2]\nrepulsion_orders = [2]\n[parameters]\na = 0.2\nD = "1/2"\n'
        "[truncation]\ntarget_order = 6\ncharge_order = 3\n"
    )
    config = load_config("c.toml")
    given = {"repulsion": 1.5, "energies": [0.5, -0.5], "hopping_orders": [1, 2], "repulsion_orders": [2]}
    assert config.model == minus("honeycomb", hopping=[1, 0.1], **given)
    assert config.truncation == Truncation(target_order=6, charge_order=3)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: minus(bonds=[(*X, 1j), (*X[::-1], 1j)]), "twice"),
        (lambda: minus(bonds=[(*X, 1, 2, 3)]), "hopping ↑, hopping ↓"),
        (lambda: minus(hopping=[(*X, 1)]), "belong under bonds"),
        (lambda: minus(hopping="tt", parameters={"t": 1}), "did you mean 't'"),
        (lambda: minus(hopping=1, parameters={"tp": 1}), "uses the parameter tp"),
        (lambda: Model(parameters={"pi": 3}), "cannot be called"),
        (lambda: Model(parameters=[1]), "table"),
        (lambda: Model(repulsion="1j"), "real number"),
        (lambda: Model(repulsion=[1, (*X, 1)]), "in repulsion"),
        (lambda: Model(repulsion=1e9), "one unit"),
        (lambda: Model("honeycomb", energies=[1]), "so 2 and not 1"),
        (lambda: Model(hopping_orders=[1, 2]), "so 1 and not 2"),
        (lambda: Model(hopping_orders=[2]), "the order 1"),
        (lambda: Model().replaced(phi=1), "this model has t, doping"),
        (lambda: minus(bonds=[(*X, 1), (*Y, 1)]).replaced(tp=1), "unknown parameter"),
        (lambda: Model().replaced(t=0), "no non-zero hopping"),
        (lambda: moire(1).amplitudes, "complex"),
        (lambda: Lattice([[1, 0, 0], [0, 1, 0], [1, 1, 0]]), "one plane"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(InputError, match=words):
        build()
