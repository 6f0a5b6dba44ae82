"""How many patterns, products and operator strings a truncation by order has."""

from collections.abc import Callable

import numpy as np

from cutflow.algebra import codes, local, multiplets
from cutflow.model.hubbard import Model
from cutflow.model.isolated import isolated_clusters
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import FIELDS, FIXED, MOVED, OWN, KeptPatterns, PatternCounts
from cutflow.truncation.by_order.starting_orders import StartingOrders

#: Patterns are searched for up to this many products, which takes a few seconds. Beyond, their number is extrapolated.
_COUNTED_PRODUCTS = 1_000_000
#: The products of strings are estimated from about this many products of patterns.
_SAMPLE = 2000

# The following are as measured on the chain and the square, triangular and honeycomb lattices, at orders 4 to 10.
#: Among patterns that are all kept: the share of `free_patterns` that is there; the products of each; the factor by
#: which each order multiplies its strings, and by which spin flips do; and the products of each string.
_FREE_SHARE, _PRODUCTS_A_PATTERN, _STRINGS_AN_ORDER, _STRINGS_BY_FLIPS, _PRODUCTS_A_STRING = 0.6, 4, 2.35, 3, 6
#: Two more orders of the spin model multiply its patterns by this power of what one order does to the free ones.
_POWER_OF_TWO_ORDERS = 1.35
#: They multiply the four counts by these factors on top of that.
_BEYOND_PATTERNS = np.array([1, 1.3, 3, 4])
#: Each further two orders multiply the counts by this much more than the last two did.
_SPEEDING_UP = 1.25


def string_counts(kinds: np.ndarray, conserves_sz: bool) -> np.ndarray:
    """For each row of multiplets, the strings that keep the conserved charges, or add one electron if they are odd."""
    sorted_kinds = np.sort(kinds)[:, -codes.MAX_SITES :]
    _, first, which = np.unique(pattern_rows.packed(sorted_kinds), return_index=True, return_inverse=True)
    counts = []
    for row in sorted_kinds[first].tolist():
        electrons = sum(kind >= multiplets.RAISE for kind in row) % 2
        counts.append(len(multiplets.strings(tuple(filter(None, row)), electrons, conserves_sz)))
    return np.array(counts, np.int64)[which]


def _mean_string_products(products: np.ndarray, model: Model) -> float:
    """About how many products of two strings a product of patterns stands for.

    On each site there are so many ways for two operators to give a third. Only a share of those conserves the charges
    in each factor and in the result, and any two of these three conditions imply the third.
    """
    members, nonzero = multiplets.MEMBERS, local.structure(model.doping) != 0
    ways = np.zeros((multiplets.MASK + 1,) * 3)
    for a, b, c in np.ndindex((len(members),) * 3):
        ways[a, b, c] = nonzero[np.ix_(members[a], members[b], members[c])].sum()
    in_either_order = np.maximum(ways, ways.transpose(1, 0, 2)).ravel()
    counts, sizes = in_either_order[products & FIELDS].prod(axis=1), np.array([len(each) for each in members], float)
    for field in (FIXED, MOVED, OWN):
        kinds = pattern_rows.kinds(products, field)
        counts *= np.sqrt(string_counts(kinds, model.conserves_sz) / sizes[kinds].prod(axis=1))
    return float(counts.mean())


def _sample(products: list[np.ndarray]) -> np.ndarray:
    """Rows at equal steps through all the arrays."""
    step, width = 1 + sum(map(len, products)) // _SAMPLE, max(some.shape[1] for some in products)
    picks, passed = [], 0
    for some in products:
        picks.append(pattern_rows.widened(some[-passed % step :: step], width))
        passed += len(some)
    return np.concatenate(picks)


def counts_of(kept: KeptPatterns, model: Model, group_size: int) -> PatternCounts:
    """`group_size` is the number of space operations that the search used. Each count includes the constant."""
    patterns, products = np.concatenate(kept.layers), sum(map(len, kept.products))
    strings = int(string_counts(pattern_rows.kinds(patterns), model.conserves_sz).sum())
    string_products = 0.0
    if products:
        string_products = group_size * products * _mean_string_products(_sample(kept.products), model)
    return PatternCounts(len(patterns) + 1, products + 1, strings + 1, string_products + 1)


def _free_counts(start: StartingOrders, order: int) -> np.ndarray:
    """The counts of the patterns through an order, if all of them are kept."""
    patterns = _FREE_SHARE * start.free_patterns(order)
    strings = patterns * _STRINGS_AN_ORDER**order * (1 if start.model.conserves_sz else _STRINGS_BY_FLIPS)
    products = patterns * _PRODUCTS_A_PATTERN / len(start.model.point_group)
    return np.array([patterns, products, strings, _PRODUCTS_A_STRING * strings])


def _growth_by_two_orders(start: StartingOrders, spin_order: int, lower_counts: list[np.ndarray]) -> np.ndarray:
    """The factors by which the counts of the spin model grow from two orders below to this one."""
    if len(lower_counts) > 1:
        return _SPEEDING_UP * lower_counts[-1] / lower_counts[-2]
    one_order = start.free_patterns(spin_order // 2) / start.free_patterns(spin_order // 2 - 1)
    return one_order**_POWER_OF_TWO_ORDERS * _BEYOND_PATTERNS


def forecast(
    start: StartingOrders, targets: tuple[int, int], search: Callable[[tuple[int, int]], KeptPatterns]
) -> PatternCounts:
    """The counts for the orders (N, M). They are counted at rising orders while that is quick, then extrapolated."""
    model, spin_order = start.model, targets[0]

    def counted(orders: tuple[int, int]) -> PatternCounts:
        return counts_of(search(orders), model, len(model.point_group))

    if isolated_clusters(model):  # There the patterns run out.
        return counted(targets)
    most_counted = _COUNTED_PRODUCTS
    if PatternCounts(*_free_counts(start, max(targets[1], spin_order // 2))).products > 10 * _COUNTED_PRODUCTS:
        most_counted //= 30  # This will hardly fit, and its refusal should come quickly.
    # The spin model's patterns grow steadily from one even or odd order to the next; the charge order's come on top.
    ladder = [*((order, 0) for order in range(4 + spin_order % 2, spin_order, 2)), targets]
    counts: list[np.ndarray] = []
    for spin, charge in ladder:
        guess = _free_counts(start, max(charge, spin // 2))
        if counts:
            guess += counts[-1] * _growth_by_two_orders(start, spin, counts)
        is_quick = PatternCounts(*guess).products < most_counted
        counts.append(np.array(counted((spin, charge)), float) if is_quick else guess)
    return PatternCounts(*counts[-1].tolist())
