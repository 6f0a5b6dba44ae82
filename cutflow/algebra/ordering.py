"""Products of local operators on any sortable sites, one term at a time.

This is the plain statement of the algebra, against which the compiled kernels are tested.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np

from cutflow.algebra import local

#: Factors (site, operator) that multiply in the order written.
Factors = tuple[tuple[Any, int], ...]


def by_site(factors: Iterable[tuple[Any, int]]) -> tuple[Factors, int]:
    """The factors in the order of their sites, and the fermion sign of sorting them. Those of one site keep theirs."""
    factors = tuple(factors)
    odd_sites = [site for site, op in factors if op >= local.A_UP]
    sign = (-1) ** sum(first > second for first, second in combinations(odd_sites, 2))
    return tuple(sorted(factors, key=lambda factor: factor[0])), sign


def normal_order(factors: Iterable[tuple[Any, int]], doping: float = 0.0) -> dict[Factors, float]:
    """Expand a product into terms with sorted, distinct sites and no identity. Sites may repeat."""
    factors, sign = by_site(factors)
    table = local.structure(doping)
    on_site: dict[Any, np.ndarray] = defaultdict(lambda: np.eye(local.COUNT)[local.ONE])
    for site, op in factors:
        on_site[site] = on_site[site] @ table[:, op]
    choices = [
        [(site, int(op), float(on_site[site][op])) for op in np.flatnonzero(np.abs(on_site[site]) > 1e-15)]
        for site in sorted(on_site)
    ]
    return {
        tuple((site, op) for site, op, _ in picks if op != local.ONE): sign * prod(w for _, _, w in picks)
        for picks in product(*choices)
    }
