"""The patterns that a target needs, found order by order, with the products that lead to them.

The rule is that of Krull, Drescher and Uhrig, Phys. Rev. B 86, 125113 (2012), applied to patterns. Let two patterns
first arise at the orders a and b. Their product is kept if a + b ≤ max(N − cost, M − |q|/2), where N is the target
order and M the charge order. The cost is the fewest orders that lead from the result back to the spin sector (see
`return_costs`), and q is the result's change of the number of holes and doublons.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import multiplets
from cutflow.algebra.codes import MAX_SITES
from cutflow.compiled.parallel import ParallelMap
from cutflow.lattice.lattice import SpaceOp
from cutflow.model.hubbard import Model
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.commuting import CommutatorTables, commutator_tables
from cutflow.truncation.by_order.images import PatternGroup
from cutflow.truncation.by_order.matching import Meeting, meetings
from cutflow.truncation.by_order.pattern_rows import OWN, KeptPatterns
from cutflow.truncation.by_order.return_costs import UNLIMITED, pair_costs
from cutflow.truncation.by_order.starting_orders import Pattern, StartingOrders

#: An observable with more products of patterns, or more strings, than this would take tens of gigabytes.
MOST_PRODUCTS = 10_000_000
_MOST_STRINGS = 300_000_000


class TooLargeError(Exception):
    """Patterns beyond a limit. The message says which."""


class _Commutator(NamedTuple):
    """Two sets of patterns, and the highest cost at which a result of their commutator is kept."""

    fixed: np.ndarray
    moved: np.ndarray
    budget: int

    def rough_products(self, cell_sites: int) -> float:
        """Two patterns overlap in many ways, of which fewer survive the smaller the budget is."""
        surviving_overlays = min(20.0, 0.02 * 5.0 ** min(self.budget, 9))
        return len(self.fixed) * len(self.moved) / cell_sites * surviving_overlays


def _vanishing_patterns(model: Model, width: int) -> np.ndarray:
    """Which numbers of spins and pseudo-spins no Hermitian invariant of even operators has, in any gauge."""
    spins, pseudo_spins = np.indices((2 * width, 2 * width))
    vanishes, symmetries = np.zeros(spins.shape, bool), model.hidden
    if symmetries.spin_symmetric:
        vanishes |= spins == 1
    if symmetries.pseudo_spin:
        vanishes |= pseudo_spins == 1
    if symmetries.time_reversal:
        vanishes |= (spins % 2 == 1) & (pseudo_spins < 2)
    if symmetries.spin_symmetric and symmetries.pseudo_spin:
        vanishes |= (spins + pseudo_spins) % 2 == 1
    return vanishes


class _PatternSearch:
    """Collects the products of one order after another, and closes their results under the symmetries.

    A result on more than `site_limit` sites is dropped. Rows have `width` entries.
    """

    def __init__(
        self, tables: CommutatorTables, group: PatternGroup, width: int, site_limit: int, parallel_map: ParallelMap
    ) -> None:
        self._tables, self._group, self._width = tables, group, width
        self._site_limit, self._parallel_map = site_limit, parallel_map
        self._known = pattern_rows.Index(pattern_rows.from_lists([], width))
        self._products: list[np.ndarray] = []
        self.most_sites = 0
        self.layers: list[np.ndarray] = []
        #: For each order, one pattern of each set of images under the space group.
        self.leaders: list[np.ndarray] = []

    def _unknown(self, patterns: np.ndarray) -> np.ndarray:
        patterns = pattern_rows.distinct(patterns)
        return patterns[self._known(patterns) < 0]

    def _meet(self, meeting: Meeting) -> list[tuple[np.ndarray, np.ndarray, int]]:
        """For each batch: the kept products, their results that are new, and the sites of the largest result."""
        found = []
        for products in meeting.products(self._tables, self._width):
            products = products[:, : pattern_rows.sizes(products).max()]
            results = pattern_rows.part(products, OWN, pinned=self._group.pinned)
            sizes = pattern_rows.sizes(results)
            kept = sizes <= self._site_limit
            new = pattern_rows.widened(self._unknown(results[kept]), self._width)
            found.append((products[kept], new, int(sizes.max())))
        return found

    def multiply(self, commutators: Iterable[_Commutator]) -> list[np.ndarray]:
        """Record the kept products, and return those of their results that no layer has yet."""
        tasks = [meeting for commutator in commutators for meeting in meetings(*commutator)]
        results = []
        for batches in self._parallel_map(self._meet, tasks):
            for products, new, most_sites in batches:
                self._products.append(products)
                results.append(new)
                self.most_sites = max(self.most_sites, most_sites)
        return results

    def add_layer(self, results: list[np.ndarray], start: Sequence[Pattern], *, with_adjoints: bool) -> None:
        """Make the next layer of those results and starting patterns that are new, with all their images."""
        rows = self._unknown(np.concatenate([pattern_rows.from_lists(start, self._width), *results]))
        if with_adjoints:
            rows = pattern_rows.distinct(np.concatenate([rows, pattern_rows.adjoint(rows)]))
        layer, leaders = self._group.closure(rows)
        self.layers.append(layer)
        self.leaders.append(leaders)
        self._known = pattern_rows.Index(self.layers)

    def kept(self) -> KeptPatterns:
        return KeptPatterns(self.layers, self._products, self.most_sites)


def _changing_d_by(rows: np.ndarray, *changes: int) -> np.ndarray:
    return rows[np.isin(pattern_rows.d_change(rows), changes)]


def _require_few_products(model: Model, commutators: Iterable[_Commutator], most: float) -> None:
    if sum(each.rough_products(len(model.lattice.sites)) for each in commutators) > most:
        raise TooLargeError(f"it would need more than {most:,} products of patterns")


def hamiltonian_growth(
    start: StartingOrders,
    targets: tuple[int, int],
    site_limit: int,
    parallel_map: ParallelMap = map,
    most_products: float = np.inf,
) -> KeptPatterns:
    """The patterns of H for the `targets` (N, M): the spin model through order N, all that keeps D through M."""
    model, (spin_order, charge_order) = start.model, targets
    last_order = max(spin_order, *start.patterns)
    width = min(max(spin_order, 2) + 2, 2 * site_limit)  # Each order adds a site at most, and a row ends in EMPTY.
    costs = pair_costs(model.lattice, start.hops, spin_order - 2)
    tables = commutator_tables(model.doping, _vanishing_patterns(model, width), costs)
    search = _PatternSearch(tables, PatternGroup(model.point_group, pinned=False), width, site_limit, parallel_map)
    if start.returns_at_even_orders:
        spin_order -= spin_order % 2  # The last order would add nothing.
    # By the change of D and by order: all patterns, and the leaders.
    every: dict[int, list[np.ndarray]] = {2: [], 0: [], -2: []}
    leading: dict[int, list[np.ndarray]] = {2: [], 0: []}

    def commutators_of_order(n: int) -> Iterable[_Commutator]:
        """One factor raises D. The factor of the higher order has more patterns, so only its leaders are taken."""
        raising_budget = UNLIMITED if n + 1 <= charge_order else spin_order - n
        diagonal_budget = UNLIMITED if n <= charge_order else spin_order - n
        for low in range(1, n // 2 + 1):
            high = n - low
            # The products of a raising factor of the lower order with a lowering one are the adjoints of these.
            yield _Commutator(leading[2][high], every[-2][low], diagonal_budget)
            yield _Commutator(leading[2][high], every[0][low], raising_budget)
            if low < high:
                yield _Commutator(leading[0][high], every[2][low], raising_budget)

    for n in range(last_order + 1):
        _require_few_products(model, commutators_of_order(n), most_products)
        search.add_layer(search.multiply(commutators_of_order(n)), start.patterns.get(n, ()), with_adjoints=True)
        for by_change, patterns in ((every, search.layers[n]), (leading, search.leaders[n])):
            for change, by_order in by_change.items():
                by_order.append(_changing_d_by(patterns, change))
    # The terms of order 0 lie on single sites, and lead to no new pattern.
    search.multiply([_Commutator(np.concatenate(leading[2]), search.layers[0], UNLIMITED)])
    return search.kept()


def _rough_strings(patterns: np.ndarray) -> float:
    """About how many strings of the patterns have a given charge and S^z; at least 1."""
    members = np.array([len(each) for each in multiplets.MEMBERS], float)[pattern_rows.kinds(patterns)]
    return 1 + float((members.prod(axis=1) / (1 + 2 * pattern_rows.sizes(patterns))).sum())


def _require_few_strings(layers: list[np.ndarray], charge_order: int) -> None:
    """Refuse an observable as soon as its low orders show that the higher ones will be too large."""
    order, strings = len(layers) - 1, _rough_strings(layers[-1])
    if 0 < order < 4:  # An order that keeps everything grows at least as the square root of the last one did.
        orders_ahead = min(max(charge_order - order, 0), 3)
        strings *= (strings / _rough_strings(layers[-2])) ** (orders_ahead / 2)
    if strings > _MOST_STRINGS:
        raise TooLargeError(f"it would have more than {_MOST_STRINGS:,} terms")


def observable_growth(
    start: StartingOrders,
    generator: Sequence[np.ndarray],
    own: Sequence[Pattern],
    operations: Sequence[SpaceOp],
    targets: tuple[int, int],
    *,
    with_adjoints: bool,
    parallel_map: ParallelMap = map,
) -> KeptPatterns:
    """The patterns of an operator for the `targets` (N, M): its spin part through order N, and all of it through M.

    Args:
        start: the orders of the terms of H(0).
        generator: the patterns of H by order.
        own: the patterns of the operator before the flow.
        operations: the space operations that keep the operator.
        with_adjoints: whether the operator's adjoint has the same patterns.
    """
    model, (spin_order, charge_order) = start.model, targets
    width = min(max(map(len, own)) + spin_order + 1, 2 * MAX_SITES)
    none_vanishes = np.zeros((2 * width, 2 * width), bool)
    tables = commutator_tables(model.doping, none_vanishes, pair_costs(model.lattice, start.hops, spin_order - 1))
    search = _PatternSearch(tables, PatternGroup(operations, pinned=True), width, MAX_SITES, parallel_map)
    steps = [_changing_d_by(layer, 2, -2) for layer in generator]
    for n in range(spin_order + 1):
        budget = UNLIMITED if n <= charge_order else spin_order - n
        commutators = [_Commutator(search.leaders[n - a], steps[a], budget) for a in range(1, min(n + 1, len(steps)))]
        _require_few_products(model, commutators, MOST_PRODUCTS)
        search.add_layer(search.multiply(commutators), () if n else own, with_adjoints=with_adjoints)
        _require_few_strings(search.layers, charge_order)
        if search.most_sites > MAX_SITES:
            raise TooLargeError(f"it would have terms on more than {MAX_SITES} sites")
    return search.kept()
