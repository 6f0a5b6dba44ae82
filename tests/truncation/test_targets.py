"""Truncations by target order, against clusters, perturbation theory and a plain search for their patterns."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cutflow import InputError, Lattice, Model, Truncation
from cutflow.algebra import codes, local, multiplets
from cutflow.lattice.lattice import offset, shape_of, translate
from cutflow.pipeline.job_results import stored_terms
from cutflow.store import results
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.starting_orders import StartingOrders
from cutflow.truncation.kinds import supports_of

#: Orders 2, 4, 6 and 8 on the square lattice, from a separate implementation.
SQUARE = {
    "E0": (-2, 3, -62.5, 1671.625),
    "J1": (4, -24, 331, -12842.25),
    "J2": (0, 4, 24),
    "J3": (0, 4, 4),
    "J_ring": (0, 80, -1584, 37174 + 2 / 3),
    "J_cross": (0, 0, -512),
}
ORDERS = [6, pytest.param(8, marks=pytest.mark.full)]


def expansion(each, order):
    """The terms of a pipeline, and their coefficients by order."""
    each.series(order)
    return stored_terms(each._job, each._job.series), results.read_series(each._job.series, order)


@pytest.mark.parametrize("order", ORDERS)
def test_the_square_lattice(pipeline, order):
    series = pipeline(None, f"target-{order}").series()
    for name, expected in SQUARE.items():
        count = min(len(expected), order // 2)
        assert series[name].coefficients[2::2][:count] == pytest.approx(expected[:count], abs=1e-5)
        assert series[name].exact_order == order


def magnon_block(model, terms, coefficients, q):
    """One flipped spin in the ferromagnet, less the ferromagnet's energy. `q` is the phase of each cell vector."""
    block = np.zeros((len(model.lattice.sites),) * 2, complex)
    for sites, ops, values in terms.weighted(coefficients):
        others = (ops != local.SZ).sum(axis=1)
        for i, j in product(range(len(sites)), repeat=2):
            hop = (others == 2) & (ops[:, i] == local.SPLUS) & (ops[:, j] == local.SMINUS)
            value = -2 * values[others == 0].sum() if i == j else values[hop].sum()
            block[sites[j][-1], sites[i][-1]] += value * np.exp(1j * np.dot(q, offset(sites[i], sites[j])))
    return block


def pair_hopping(model, q, reach):
    """The hopping of a hole in cell 0 and an electron of the other spin, and which states have both on one site."""
    front = states = {(b, model.lattice.origin(b)) for b in range(len(model.lattice.sites))}
    entries = {}
    for _ in range(reach + 1):
        for b, electron in front:
            hole = model.lattice.origin(b)
            for end in model.graph.neighbours(electron):
                entries[(b, end), (b, electron)] = 1.0
            for end in model.graph.neighbours(hole):
                key = ((end[-1], *translate([electron], offset(end, hole))), (b, electron))
                entries[key] = entries.get(key, 0) - np.exp(1j * np.dot(q, end[:-1]))
        known, front = states, {state for state, _ in entries} - states
        states = states | front
    number = {state: n for n, state in enumerate(known)}
    matrix = np.zeros((len(known),) * 2, complex)
    for (new, old), value in entries.items():
        if new in number:
            matrix[number[new], number[old]] = value
    return matrix, np.array([electron == model.lattice.origin(b) for b, electron in known])


def power_sums(bands):
    """The series of Σ ω and of Σ ω²/t² over the bands. Both are analytic, so a circle of complex t gives them."""
    radius, count = 0.04, 24
    circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
    sums = [[levels.sum(), (levels**2).sum() / t**2] for t, levels in zip(circle, map(bands, circle), strict=True)]
    return np.fft.fft(sums, axis=0) / count / radius ** np.arange(count)[:, None]


def exact_power_sums(model, q, order):
    hopping, together = pair_hopping(model, q, order // 2)

    def bands(t):
        levels = np.linalg.eigvals(np.diag(1.0 - together) + t * hopping)
        return levels[np.argsort(abs(levels))[: together.sum()]]

    return power_sums(bands)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("lattice", ["square", pytest.param("triangular", marks=pytest.mark.full), "honeycomb"])
def test_the_magnon_has_the_exact_series(pipeline, lattice, order):
    model, q = Model(lattice), np.array([0.7, -1.9])
    terms, coefficients = expansion(pipeline(model, f"target-{order}"), order)
    blocks = [magnon_block(model, terms, row, q) for row in coefficients]
    found = power_sums(lambda t: np.linalg.eigvals(sum(block * t**n for n, block in enumerate(blocks))))
    errors = abs(found - exact_power_sums(model, q, order))
    assert errors[: order + 1].max() < 10.0 ** (order - 10)
    assert errors[order + 2].min() > 1


TWO_SITES = Lattice([[2, 0]], [[0, 0], [1, 0]])
CHAINS = {
    "plain": Model("chain"),
    "doped": Model("chain", doping=0.2),
    "twisted": Model("chain", bonds=[[0, 1, "0.8+0.3j", "0.5-0.6j"]], hopping_sign="minus"),
    "ionic": Model(TWO_SITES, repulsion=[0.7], energies=[0.4, -0.3]),
}


@pytest.mark.parametrize("name", CHAINS)
def test_all_terms_through_the_charge_order_are_those_of_clusters(pipeline, name):
    """On a chain no process of third order leaves four neighbouring sites."""
    model = CHAINS[name]
    cell = len(model.lattice.sites)
    rows = [[divmod(first + n, cell)[:cell] for n in range(4)] for first in range(cell)]
    terms, expected = expansion(pipeline(model, Truncation(clusters=rows)), 3)
    own, found = expansion(pipeline(model, "target-4-charge-3"), 3)
    for order in range(4):
        listed = [
            {
                (sites, code): x
                for sites, ops, xs in each.weighted(row)
                for code, x in zip(codes.pack(ops), xs, strict=True)
            }
            for each, row in ((terms, expected[order]), (own, found[order]))
        ]
        assert max(abs(listed[0].get(key, 0) - listed[1].get(key, 0)) for key in listed[0] | listed[1]) < 1e-9


def test_weak_hoppings_count_as_higher_orders(pipeline):
    def series(weak, scheme, order):
        model = Model("chain", hopping=[1, weak], hopping_sign="minus", hopping_orders=[1, order])
        return pipeline(model, scheme).series(6)

    exact, found = series(0.3, "target-6", 1), series(0.3, "target-6", 2)
    assert found["J1"].exact_order == 3 and exact["J1"].exact_order == 6
    for name, (coefficients, order) in found.items():
        assert coefficients[: order + 1] == pytest.approx(exact[name].coefficients[: order + 1], abs=1e-8)
    # In t⁴/U³ it lacks t′⁴, which counts as eighth order, but has t²t′².
    errors = [
        series(x, "target-6", 2)["J2"].coefficients[4] - series(x, "target-6", 1)["J2"].coefficients[4]
        for x in (0.1, 0.2)
    ]
    assert errors[1] / errors[0] == pytest.approx(16, rel=1e-5)


ADJOINT = {multiplets.RAISE: multiplets.LOWER, multiplets.LOWER: multiplets.RAISE}


def plain_patterns(model, spin_order, charge_order):
    """The least order of each pattern, with every pairing of charge ends tried."""
    table, steps = multiplets.outcomes(0.0), model.graph.steps

    def normal(entries):
        entries = sorted(entries)
        return tuple(zip(shape_of(site for site, _ in entries), (kind for _, kind in entries), strict=True))

    def change(pattern):
        return sum(multiplets.MADE[kind] - multiplets.NEEDED[kind] for _, kind in pattern)

    @cache
    def cost(ends):
        def pair(first, second):
            (i, made), (j, other) = first, second
            thirds = {*model.graph.neighbours(i), *model.graph.neighbours(j)} - {i, j}
            return steps(i, j) if made == other else min(steps(i, k) + steps(j, k) for k in thirds)

        rests = ((ends[n], ends[1:n] + ends[n + 1 :]) for n in range(1, len(ends)))
        return min((pair(ends[0], other) + cost(rest) for other, rest in rests), default=0)

    def results(a, b):
        shared = a.keys() & b.keys()
        for kinds in product(*(np.flatnonzero(table[a[site], b[site]]) for site in shared)):
            flags = [table[a[site], b[site], kind] for site, kind in zip(shared, kinds, strict=True)]
            signs = [1 if f & multiplets.COMMUTES else -1 if f & multiplets.ANTICOMMUTES else 0 for f in flags]
            if np.bitwise_and.reduce(flags) & (multiplets.IN_AB | multiplets.IN_BA) and np.prod(signs) != 1:
                yield normal((s, k) for s, k in (a | b | dict(zip(shared, kinds, strict=True))).items() if k)

    def with_adjoint(pattern):
        return pattern, tuple((site, ADJOINT.get(kind, kind)) for site, kind in pattern)

    start = StartingOrders(model, cap=spin_order).patterns
    least = {each: n for n, patterns in start.items() for pattern in patterns for each in with_adjoint(tuple(pattern))}
    for n in range(2, spin_order + 1):
        for a, b in [(a, b) for a in least for b in least if least[a] + least[b] == n and change(a) == 2 > change(b)]:
            for shift in {offset(there, here) for here, _ in a for there, _ in b}:
                moved = dict(zip(translate([site for site, _ in b], shift), (kind for _, kind in b), strict=True))
                for found in results(dict(a), moved):
                    kinds = [kind for _, kind in found]
                    ends = [
                        (s, made) for s, k in found for made in (0, 1) if (multiplets.NEEDED, multiplets.MADE)[made][k]
                    ]
                    spins, pseudo_spins = kinds.count(multiplets.SPIN), kinds.count(multiplets.PSEUDO_SPIN)
                    if max(kinds, default=0) < multiplets.RAISE and (spins == 1 or (spins % 2 and pseudo_spins < 2)):
                        continue
                    if n + change(found) // 2 <= charge_order or n + cost(tuple(ends)) <= spin_order:
                        least |= {each: n for each in with_adjoint(found) if each not in least}
    return least


@settings(max_examples=3)
@given(st.sampled_from([[(2, 0)], [(0, 1), (1, 1)]]), st.integers(3, 4), st.integers(0, 3))
def test_the_search_for_patterns(further, spin_order, charge_order):
    model = Model(bonds=[[(0, 0), end, 1.0] for end in [(1, 0), *further]], hopping_sign="plus")
    layers = supports_of(model, Truncation(target_order=spin_order, charge_order=charge_order)).kept_patterns().layers
    expected = plain_patterns(model, spin_order, charge_order)
    for n, layer in enumerate(layers):
        rows = pattern_rows.from_lists([pattern for pattern in expected if expected[pattern] == n], layer.shape[1])
        assert sorted(layer.tolist()) == sorted(rows.tolist())


def test_the_estimate_and_the_names_of_schemes(pipeline):
    for scheme in ("target-6", "target-4-charge-2"):
        each = pipeline(None, scheme)
        guess, size = each.estimate(), each.generate()
        assert each.truncation.name == scheme
        assert 0.5 < guess.operators / size.operators < 2 and 0.4 < guess.bilinear_terms / size.bilinear_terms < 2.5
    assert "does not fit" in pipeline(None, "target-14").estimate().refusal


@pytest.mark.parametrize(
    "model",
    [Model(size="3x3", energies="uniform"), Model("honeycomb", field=[[0.1, 0, 0.1], [0, 0.2, 0]])],
    ids=["disorder", "spin flips"],
)
def test_the_estimate_without_symmetries(pipeline, model):
    each = pipeline(model, "target-4-charge-3")
    guess, size = each.estimate(), each.generate()
    assert 0.5 < guess.operators / size.operators < 2 and 0.5 < guess.bilinear_terms / size.bilinear_terms < 2


def test_max_sites_lowers_what_is_called_exact(pipeline):
    each = pipeline(None, Truncation(target_order=6, max_sites=4))
    assert each.exact_order == 4 and max(term.sites for term in each.solve(ut=12)[0].terms()) == 4
    assert each.series()["J_ring"].coefficients[4] == pytest.approx(80)


def test_a_charge_order_of_0_is_remembered(cli):
    cli("generate --scheme target-4-charge-0")
    assert [row["scheme"] for row in cli("solve --ut 12 --format json").json()] == ["target-4-charge-0"]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"target_order": 4, "order": 4}, "only one"),
        ({"target_order": 4, "charge_order": 5}, "from 0 to 4"),
        ({"order": 4, "charge_order": 2}, "belongs to"),
        ({"target_order": 4, "passive": ["spin"]}, "clusters"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(InputError, match=words):
        Truncation(**given)


@pytest.mark.parametrize("observable", ["", "--observable sz(0,0) --observable-order 2"])
def test_a_stored_plan_suffices_to_make_its_shards_again(cli, observable):
    command = f"solve --scheme target-4-charge-2 --ut 12 --format json {observable}"
    first = cli(command).json()
    for pattern in ("shard-*", "point-*"):
        for path in list(Path("data").rglob(pattern)):
            path.unlink()
    again = cli(command)
    assert again.json() == first and "generating" in again.err and "finding the operators" not in again.err
