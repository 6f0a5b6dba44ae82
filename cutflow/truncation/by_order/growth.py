"""The patterns that a target needs, found order by order, with the products that lead to them.

The rule is that of Krull, Drescher and Uhrig, Phys. Rev. B 86, 125113 (2012), applied to patterns: a product of
patterns of least orders a and b is kept if a + b ≤ highest = max(N − cost, M − |q|/2) of its result. The cost is the
fewest orders that lead from a pattern back to the spin sector, and q its change of D.
"""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.codes import MAX_SITES
from cutflow.compiled.parallel import ParallelMap
from cutflow.lattice.graph import Graph
from cutflow.lattice.lattice import Shape, Site, SpaceOp, shape_of
from cutflow.model.hubbard import Model
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.commuting import UNLIMITED, CommutatorTables, commute, new_workspace
from cutflow.truncation.by_order.pattern_rows import CELL_BITS, OWN, KeptPatterns

#: The starting patterns of each order, as lists of (site, multiplet).
Start = Mapping[int, Sequence[Sequence[tuple[Site, int]]]]
_PAIRS_A_TASK = 20_000
#: An observable with more products of patterns than this would take tens of gigabytes.
MOST_PRODUCTS = 10_000_000
#: An observable with more strings than this would take tens of gigabytes.
_MOST_STRINGS = 300_000_000


class TooLargeError(Exception):
    """Patterns beyond a limit. The message says which."""


def graphs_by_order(orders: Mapping[Shape, int]) -> dict[int, Graph]:
    return {order: Graph(bond for bond in orders if orders[bond] == order) for order in set(orders.values())}


def distances(graphs: Mapping[int, Graph], origin: Site, reach: int) -> dict[Site, int]:
    """The least sum of the bonds' orders on the way from `origin` to each site, up to `reach`."""
    found: dict[Site, int] = {}
    pending = [(0, origin)]
    while pending:
        distance, site = heapq.heappop(pending)
        if site not in found:
            found[site] = distance
            for order, graph in graphs.items():
                for end in graph.neighbours(site) if distance + order <= reach else ():
                    heapq.heappush(pending, (distance + order, end))
    return found


def _end_costs(model: Model, orders: Mapping[Shape, int], reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The keys of pairs of sites, with their distance and their shortest way through a third site."""
    graph, cell = Graph(orders), range(len(model.lattice.sites))
    graphs = graphs_by_order(orders)
    tables = [distances(graphs, model.lattice.origin(b), reach) for b in cell]

    def distance(first: Site, second: Site) -> int:
        relative = (*(x - y for x, y in zip(second[:-1], first[:-1], strict=True)), second[-1])
        return tables[first[-1]].get(relative, UNLIMITED)

    def detour(first: Site, second: Site) -> int:
        if first != second and orders.get(shape_of((first, second))) != distance(first, second):
            return distance(first, second)
        # The third site can be taken as a neighbour of one of the two.
        thirds = {*graph.neighbours(first), *graph.neighbours(second)} - {first, second}
        return min((distance(first, third) + distance(second, third) for third in thirds), default=UNLIMITED)

    keys = np.concatenate([(pattern_rows.numbers(list(tables[b])) << CELL_BITS) + b for b in cell])
    costs = [(steps, detour(model.lattice.origin(b), site)) for b in cell for site, steps in tables[b].items()]
    order = np.argsort(keys)
    return keys[order], np.array(costs)[order]


def _empty_by_symmetry(model: Model, width: int) -> np.ndarray:
    """Which numbers of spins and pseudo-spins no Hermitian invariant of even operators has, in any gauge."""
    spins, pseudo_spins = np.indices((2 * width, 2 * width))
    hidden = model.hidden
    empty = hidden.spin_symmetric & (spins == 1) | hidden.pseudo_spin & (pseudo_spins == 1)
    empty |= hidden.time_reversal & (spins % 2 == 1) & (pseudo_spins < 2)
    return empty | (hidden.spin_symmetric and hidden.pseudo_spin) & ((spins + pseudo_spins) % 2 == 1)


def _rule(model: Model, orders: Mapping[Shape, int], reach: int, empty: np.ndarray) -> CommutatorTables:
    table = multiplets.outcomes(model.doping)
    count = np.count_nonzero(table, axis=2)
    outcome = np.argsort(table == 0, axis=2, kind="stable")
    flags = np.take_along_axis(table, outcome, axis=2)
    ends = np.stack([multiplets.MADE, multiplets.NEEDED], axis=1)
    hops = {bond: orders[bond] for bond in model.hoppings}
    return CommutatorTables(count, outcome, flags, ends, empty, *_end_costs(model, hops, reach))


def _expected_products(fixed: np.ndarray, moved: np.ndarray, budget: int) -> float:
    """Two patterns overlap in many ways, of which fewer survive the smaller the budget is."""
    return len(fixed) * len(moved) * min(20.0, 0.02 * 5.0 ** min(budget, 9))


class _Grower:
    """Collects the products of one order after another, and closes their results under the symmetries."""

    def __init__(
        self, rule: CommutatorTables, ops: Sequence[SpaceOp], width: int, limits: tuple[int, float], pinned: bool
    ) -> None:
        """`limits` are the most sites of a pattern, beyond which it is dropped, and the most products."""
        most_sites, self._most_products = limits
        self._rule, self._ops, self._width, self._most_sites, self._pinned = rule, ops, width, most_sites, pinned
        self._known = np.zeros(0, np.uint64)
        self._products = [pattern_rows.from_lists([], width)]
        self.largest = 0
        self.layers: list[np.ndarray] = []
        #: For each order, one pattern of each set of images under the space group.
        self.leaders: list[np.ndarray] = []

    def _commuted(self, task: tuple[np.ndarray, np.ndarray, int]) -> tuple[np.ndarray, np.ndarray, int]:
        fixed, moved, budget = task
        room = 1 << 14
        while True:
            out = np.empty((room, self._width), np.int64)
            if (count := commute(self._rule, fixed, moved, budget, new_workspace(self._width), out)) <= room:
                break
            room = count
        results = pattern_rows.part(out[:count], OWN, pinned=self._pinned)
        sizes = pattern_rows.sizes(results)
        kept = sizes <= self._most_sites
        return out[:count][kept], pattern_rows.distinct(results[kept]), int(sizes.max(initial=0))

    def multiply(
        self, pairs: Iterable[tuple[np.ndarray, np.ndarray, int]], parallel_map: ParallelMap
    ) -> list[np.ndarray]:
        """Record the products of each (fixed patterns, moved patterns, budget), and return their results."""
        pairs = list(pairs)
        if sum(_expected_products(*pair) for pair in pairs) > self._most_products:
            raise TooLargeError(f"it would need more than {self._most_products:,} products of patterns")
        tasks = [
            (some, moved, budget)
            for fixed, moved, budget in pairs
            if len(fixed) and len(moved) and budget >= 0
            for some in np.array_split(fixed, min(len(fixed), 1 + len(fixed) * len(moved) // _PAIRS_A_TASK))
        ]
        results = []
        for products, found, largest in parallel_map(self._commuted, tasks):
            self._products.append(products)
            self.largest = max(self.largest, largest)
            results.append(found)
        return results

    def close(self, results: list[np.ndarray], start: Sequence, parallel_map: ParallelMap, *, adjoint: bool) -> None:
        """Make the next layer of those results and starting patterns that are new."""
        rows = np.concatenate([pattern_rows.from_lists(start, self._width), *results])
        rows = pattern_rows.distinct(rows[~np.isin(pattern_rows.digests(rows), self._known)])
        rows = pattern_rows.distinct(np.concatenate([rows, pattern_rows.adjoint(rows)])) if adjoint else rows
        images = list(parallel_map(lambda op: pattern_rows.image(op, rows, pinned=self._pinned), self._ops))
        label = np.min([pattern_rows.digests(image) for image in images], axis=0)
        leaders = np.unique(label, return_index=True)[1]
        self.leaders.append(rows[leaders])
        self.layers.append(pattern_rows.distinct(np.concatenate([image[leaders] for image in images])))
        self._known = np.concatenate([self._known, pattern_rows.digests(self.layers[-1])])

    def growth(self) -> KeptPatterns:
        return KeptPatterns(self.layers, np.concatenate(self._products), self.largest)


def _rough_strings(patterns: np.ndarray) -> float:
    """About how many strings of the patterns have a given charge and S^z; at least 1."""
    members = np.array([len(each) for each in multiplets.MEMBERS], float)[pattern_rows.kinds(patterns)]
    return 1 + float((members.prod(axis=1) / (1 + 2 * pattern_rows.sizes(patterns))).sum())


def _changing(rows: np.ndarray, *changes: int) -> np.ndarray:
    return rows[np.isin(pattern_rows.d_change(rows), changes)]


def hamiltonian_growth(
    model: Model,
    start: Start,
    orders: Mapping[Shape, int],
    targets: tuple[int, int],
    most_sites: int,
    parallel_map: ParallelMap = map,
    most_products: float = np.inf,
) -> KeptPatterns:
    """The patterns of H for the `targets` (N, M): the spin model through order N, all that keeps D through M."""
    spin_order, charge_order = targets
    width = min(max(spin_order, 2) + 2, 2 * most_sites)  # Each order adds a site at most, and a row ends in EMPTY.
    rule = _rule(model, orders, spin_order - 2, _empty_by_symmetry(model, width))
    grower = _Grower(rule, model.point_group, width, (most_sites, most_products), pinned=False)
    raising: list[np.ndarray] = []
    partners: dict[int, list[np.ndarray]] = defaultdict(list)
    for n in range(max(spin_order, *start) + 1):
        budgets = {q: UNLIMITED if n + (2 + q) // 2 <= charge_order else spin_order - n for q in (0, -2)}
        pairs = [(raising[a], partners[q][n - a], budgets[q]) for a, q in product(range(1, n), budgets)]
        grower.close(grower.multiply(pairs, parallel_map), start.get(n, ()), parallel_map, adjoint=True)
        raising.append(_changing(grower.leaders[n], 2))
        for q in budgets:
            partners[q].append(_changing(grower.layers[n], q))
        # The terms of order 0 lie on single sites, and lead to no new pattern.
        grower.multiply([(raising[n], grower.layers[0], UNLIMITED)], parallel_map)
    return grower.growth()


def observable_growth(
    model: Model,
    start: Sequence[Sequence[tuple[Site, int]]],
    symmetry: tuple[Sequence[SpaceOp], bool],
    generator: Sequence[np.ndarray],
    orders: Mapping[Shape, int],
    targets: tuple[int, int],
    parallel_map: ParallelMap = map,
    most_products: float = np.inf,
) -> KeptPatterns:
    """The patterns of an operator for the `targets` (N, M): its spin part through order N, and all of it through M.

    `symmetry` has the space operations that keep the operator, and says whether its adjoint has the same patterns.
    `generator` has the patterns of H by order.
    """
    (spin_order, charge_order), (ops, adjoint) = targets, symmetry
    width = min(max(map(len, start)) + spin_order + 1, 2 * MAX_SITES)
    rule = _rule(model, orders, spin_order - 1, np.zeros((2 * width, 2 * width), bool))
    grower = _Grower(rule, ops, width, (MAX_SITES, most_products), pinned=True)
    strings: list[float] = []
    steps = [_changing(layer, 2, -2) for layer in generator]
    for n in range(spin_order + 1):
        budget = UNLIMITED if n <= charge_order else spin_order - n
        pairs = [(grower.leaders[n - a], steps[a], budget) for a in range(1, min(n + 1, len(steps)))]
        grower.close(grower.multiply(pairs, parallel_map), () if n else start, parallel_map, adjoint=adjoint)
        strings.append(_rough_strings(grower.layers[n]))
        # An order that keeps everything grows at least as the square root of the last one did.
        ahead = (strings[-1] / strings[-2]) ** (np.clip(charge_order - n, 0, 3) / 2) if 0 < n < 4 else 1
        if strings[-1] * ahead > _MOST_STRINGS:
            raise TooLargeError(f"it would have more than {_MOST_STRINGS:,} terms")
        if grower.largest > MAX_SITES:
            raise TooLargeError(f"it would have terms on more than {MAX_SITES} sites")
    return grower.growth()
