"""The order in t/U from which a periodic lattice differs from the infinite one that the flow was derived on."""

import heapq
import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cutflow.export.sectors import SectorOperator
from cutflow.lattice.box import PERIODIC, Box
from cutflow.lattice.lattice import Shape, Site, translate
from cutflow.lattice.sites import seen_from

#: Walks are followed up to this order, which is beyond every truncation.
MAX_ORDER = 24
#: For each site of the cell: the other end of a step, its order, and its number of hops modulo 2.
Steps = dict[int, list[tuple[Site, int, int]]]


class Orders(NamedTuple):
    """The order that each bond counts as, and the one through which the spin model is then exact."""

    hoppings: dict[Shape, int]
    repulsion: dict[Shape, int]
    exact: int


def _steps(orders: Orders) -> Steps:
    links = [(bond, order, 1) for bond, order in orders.hoppings.items()]
    # A repulsion closes a loop only between charges, which take at least one hop more, of either parity.
    links += [(bond, order + 1, hops) for bond, order in orders.repulsion.items() for hops in (0, 1)]
    steps: Steps = defaultdict(list)
    for (first, second), order, hops in links:
        steps[first[-1]].append((second, order, hops))
        steps[second[-1]].append((seen_from(second, [first])[0], order, hops))
    return steps


def _odd_walks_cancel(bulk: SectorOperator) -> bool:
    """In the spin model c → c† turns t into −t, if hoppings are real and spin symmetric, and all sites alike."""
    model = bulk.model
    alike = np.ptp(model.potentials) < 1e-12 and len(set(model.site_values("u"))) == 1
    return bulk.written is None and bulk.sector == "spin" and model.real and model.spin_symmetric and bool(alike)


def _shortest(box: Box, steps: Steps, starts: Sequence[Site], even: bool) -> int:
    """The least order of a walk from one of `starts` to a periodic image of one; of an `even` number of hops.

    Dijkstra's search meets its own periodic image half way, which keeps it small.
    """
    closed = box.directions(PERIODIC)
    duals = box.dual.T.tolist()

    def on_box(site: Site) -> tuple[int, ...]:
        scaled = (sum(map(int.__mul__, site[:-1], row)) for row in duals)
        return (*(f % box.count if a in closed else f for a, f in enumerate(scaled)), site[-1])

    best, seen = MAX_ORDER + 1, set()
    reached: dict[tuple[int, ...], list[tuple[Site, int, int]]] = defaultdict(list)
    queue = [(0, site, 0) for site in sorted(starts)]
    longest = max(order for each in steps.values() for _, order, _ in each)
    while queue and 2 * queue[0][0] < best + longest:
        order, site, hops = heapq.heappop(queue)
        if (site, hops) in seen:
            continue
        seen.add((site, hops))
        images = reached[on_box(site)]
        best = min([best, *(order + o for other, o, h in images if other != site and h == hops)])
        images.append((site, order, hops))
        neighbours = translate([end for end, _, _ in steps[site[-1]]], site[:-1])
        for end, (_, more, odd) in zip(neighbours, steps[site[-1]], strict=True):
            parity = (hops + odd) % 2 if even else 0
            if (end, parity) not in seen:
                heapq.heappush(queue, (order + more, end, parity))
    return best


def winding_order(bulk: SectorOperator, box: Box, orders: Orders) -> int | None:
    """The least sum of the bonds' `orders` along a walk round the box; None if that exceeds `MAX_ORDER`.

    For an observable the walk may also lead from one of its sites to an image of another.
    """
    if not box.directions(PERIODIC):
        return None
    steps, even = _steps(orders), _odd_walks_cancel(bulk)
    starts = [[box.lattice.origin(b)] for b in range(len(box.lattice.sites))] + [list(bulk.written or ())]
    order = min(_shortest(box, steps, sites, even) for sites in starts)
    return order if order <= MAX_ORDER else None


def report_winding(
    bulk: SectorOperator, box: Box, orders: Orders, *, included: bool
) -> tuple[dict[str, int | None], tuple[int, str] | None]:
    """The entries of `about`, and the level and text of a remark. `included` says that the export has winding.

    Without it the remark is a warning if the finite lattice errs no later than the truncation does.
    """
    order = winding_order(bulk, box, orders)
    entries = {"winding_order": order}
    if order is None or included:
        return entries, None
    when = f"from order {order} in t/U on"
    if max(orders.hoppings.values()) > 1:
        alike = Orders(dict.fromkeys(orders.hoppings, 1), dict.fromkeys(orders.repulsion, 1), 0)
        if (unweighted := winding_order(bulk, box, alike)) != order:
            when += f" if weak bonds count as higher orders, and from order {unweighted} if all count alike"
            entries["unweighted_winding_order"] = unweighted
    remark = (
        f"on this periodic lattice an electron can hop all the way round, {when}. The export comes from the infinite "
        "lattice and lacks these processes, so from there on it differs from the Hubbard model on the same sites; "
        "--winding (winding=True in Python) includes them"
    )
    return entries, (logging.WARNING if order <= orders.exact + 2 else logging.INFO, remark)
