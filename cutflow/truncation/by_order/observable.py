"""The orders, symmetries and patterns with which a local operator is transformed."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from cutflow.algebra import codes, local
from cutflow.compiled.parallel import ParallelMap
from cutflow.errors import InputError
from cutflow.lattice.lattice import Shape, SpaceOp, offset, translate
from cutflow.model.isolated import isolated_clusters, small_cluster
from cutflow.model.local_operator import Observable
from cutflow.model.moves import Move, moved_strings
from cutflow.truncation.by_order.pattern_rows import KeptPatterns
from cutflow.truncation.by_order.return_costs import Distances
from cutflow.truncation.by_order.starting_orders import pattern_of
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import DEFAULT_CHARGE_ORDER, MAX_ORDER

#: No product on isolated clusters has a higher order.
_WHOLE_ORDER = 32
_ELECTRONS = local.UP_CHANGE + local.DN_CHANGE


class ObservableSupports:
    """The patterns that an observable needs in the flow of a truncation, and how far the result is exact.

    All its terms are kept through `charge_order`, and those of the spin sector through `spin_order`. Orders count
    as in the truncation of H. Far beyond the orders that H can make exact, nothing is kept.
    """

    def __init__(self, supports: Supports, observable: Observable) -> None:
        self.supports, self.observable, self.model = supports, observable, supports.model
        self._highest = supports.highest_bond_order
        self._spin_exact, self._generator_exact = supports.weighted_orders[0], supports.generator_order
        self.charge_order = min(observable.order, max(DEFAULT_CHARGE_ORDER, self._generator_exact + 1))
        self.has_spin_part = observable.changes(_ELECTRONS) == [0]
        self.spin_order = max(self.charge_order, min(observable.order, self._spin_exact) * self.has_spin_part)
        self._growth: KeptPatterns | None = None
        self._clusters = isolated_clusters(self.model) if small_cluster(self.model, observable.sites) else []
        if self._clusters:
            self.spin_order = self.charge_order = _WHOLE_ORDER

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_growth": None}  # A worker reads it from the plan.

    @cached_property
    def whole(self) -> bool:
        """Whether the model falls into small clusters on which neither H nor the operator is truncated."""
        return bool(self._clusters) and all(map(self.supports.keeps_all_on, self._clusters))

    @cached_property
    def _transport(self) -> int:
        """The orders that it takes to move the charge back that the operator itself moves."""
        worst, distances = 0, Distances(self.supports.orders, self._spin_exact)
        for factors, _ in self.observable.terms if self.has_spin_part else ():
            gains, losses = ([site for site, op in factors for _ in range(sign * _ELECTRONS[op])] for sign in (1, -1))
            pairings = (zip(gains, order, strict=True) for order in set(permutations(losses)))
            worst = max(
                worst, min(sum(min(distances.between(i, j), MAX_ORDER) for i, j in pairs) for pairs in pairings)
            )
        return worst

    def _allowed_by_hamiltonian(self, sector: str) -> int:
        """A term of the generator that meets an operator which keeps D is followed by another, of order 1 at least."""
        keeps = self.has_spin_part and self.observable.changes(local.D_CHANGE) == [0]
        with_holes = self._generator_exact + (keeps and sector != "full")
        if sector == "spin" and not self.model.doping:
            return max(with_holes, self._spin_exact - self._transport)
        return with_holes

    def exact_order(self, sector: str) -> int:
        """The power of t/U through which the operator has no truncation error within a sector."""
        if self.whole:
            return MAX_ORDER
        kept = self.spin_order if sector == "spin" and not self.model.doping else self.charge_order
        return min(kept, self._allowed_by_hamiltonian(sector)) // self._highest

    def advice(self, sector: str) -> str:
        """What would raise `exact_order`."""
        if self.whole:
            return "nothing is truncated"
        wanted, needs = (self.exact_order(sector) + 1) * self._highest, []
        if self.observable.order < wanted and not self._clusters:
            needs.append(f"--observable-order {wanted}")
        if (lack := wanted - self._allowed_by_hamiltonian(sector)) > 0:
            if sector == "spin" and not self.model.doping:
                needs.append(f"--scheme target-{max(wanted + self._transport, self._spin_exact)}")
            else:
                charge = self._generator_exact + 1 + lack
                needs.append(f"--scheme target-{max(self._spin_exact, charge + charge % 2)}-charge-{charge}")
        elif sector != "spin" and self._generator_exact + 1 < wanted:
            needs.append(f"a charge_order of {wanted}")
        return f"order {wanted // self._highest} needs {' and '.join(needs)}"

    def _image(self, move: Move) -> dict[tuple[Shape, int], float]:
        found: dict[tuple[Shape, int], float] = defaultdict(float)
        for factors, value in self.observable.terms:
            shape = tuple(site for site, _ in factors)
            code = sum(op << (codes.BITS * i) for i, (_, op) in enumerate(factors))
            images, signs = moved_strings(self.model, move, shape, np.array([code, code | codes.IMAGINARY]))
            for image, part in zip(images.tolist(), signs * (value.real, value.imag), strict=True):
                if part:
                    found[tuple(sorted(move.space(site) for site in shape)), image] = float(part)
        return found

    def _candidates(self) -> Iterator[Move]:
        """The model's symmetries, each with the one translation that can bring the operator back to its sites."""
        sites, real = self.observable.sites, self.model.real and self.observable.real
        for space, flip, conjugate, particle_hole, turn in self.model.group:
            shift = offset(min(space(site) for site in sites), sites[0])
            placed = SpaceOp(space.axes, translate(space.images, shift))
            if tuple(sorted(placed(site) for site in sites)) == sites and not (real and conjugate):
                yield from (Move(placed, flip, conjugate, particle_hole, adjoint, 1, turn) for adjoint in (False, True))

    @cached_property
    def moves(self) -> list[Move]:
        """The symmetries of the flow that keep the operator, or turn its sign."""
        images = {move: self._image(move) for move in self._candidates()}
        own = self._image(next(move for move in images if not any(move[1:5]) and _stays(move.space)))
        return [
            move._replace(sign=sign)
            for move, image in images.items()
            for sign in (1, -1)
            if image.keys() == own.keys()
            and all(abs(sign * image[key] - own[key]) <= 1e-13 * abs(own[key]) for key in own)
        ]

    @property
    def ops(self) -> list[SpaceOp]:
        return list(dict.fromkeys(move.space for move in self.moves))

    def _generator(self, parallel_map: ParallelMap) -> list[np.ndarray]:
        """By order, the patterns of H that can lead to a target of the observable."""
        spin_order = min(self.spin_order + self._transport, max(self._spin_exact, self.spin_order))
        return self.supports.generator_patterns(spin_order, self.charge_order + 1, parallel_map)

    def growth(self, parallel_map: ParallelMap = map) -> KeptPatterns:
        from cutflow.truncation.by_order.growth import TooLargeError, observable_growth

        if self._growth is None:
            own = [pattern_of(factors) for factors, _ in self.observable.terms]
            with_adjoints = any(move.adjoint for move in self.moves)
            targets = self.spin_order, self.charge_order
            try:
                generator = self._generator(parallel_map)
                self._growth = observable_growth(
                    self.supports.start,
                    generator,
                    own,
                    self.ops,
                    targets,
                    with_adjoints=with_adjoints,
                    parallel_map=parallel_map,
                )
            except TooLargeError as error:
                raise InputError(
                    f"the observable {self.observable.text[:80]!r} is too large at order {self.observable.order}: "
                    f"{error}; lower --observable-order, or take an operator on fewer sites"
                ) from None
        return self._growth


def _stays(op: SpaceOp) -> bool:
    return np.array_equal(op.axes, np.eye(len(op.axes))) and all(
        not any(site[:-1]) and site[-1] == b for b, site in enumerate(op.images)
    )
