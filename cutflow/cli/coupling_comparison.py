"""The named couplings of solved points, and how far other truncations lie from them."""

import logging
from functools import cached_property
from typing import NamedTuple

from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.pipeline import Pipeline, solved_of
from cutflow.api.point import solved_with
from cutflow.cli.request import Request
from cutflow.effective.couplings.coupling import Coupling
from cutflow.errors import CutflowError
from cutflow.pipeline import lower_order
from cutflow.tables import Row, columns_of

log = logging.getLogger("cutflow")

PointsByPipeline = dict[Pipeline, list[EffectiveHamiltonian]]


class Change(NamedTuple):
    """Each coupling of a point less its value in the scheme `lower`."""

    lower: str
    values: Row


class Comparison:
    """The couplings of several schemes and points side by side, in the units that were asked for.

    Attributes:
        points: all points, scheme by scheme.
        couplings: every coupling that some scheme has.
        values: those at each point. A coupling that a smaller scheme drops is zero in it.
        changes: for each point of a target order, the change from the order below; none without `with_changes`.
    """

    def __init__(self, request: Request, solved: PointsByPipeline, *, with_changes: bool) -> None:
        self._request, self._solved = request, solved
        self.points = [point for each in solved.values() for point in each]
        own = {point: point.unchecked().couplings(units=request.units(point)) for point in self.points}
        named = {coupling.name: coupling for pipeline in solved for coupling in solved_of(pipeline).names}
        names = columns_of(list(own.values()))
        self.couplings: list[Coupling] = [named[name] for name in names]
        self.values = {point: {name: row.get(name, 0.0) for name in names} for point, row in own.items()}
        self.changes = self._changes() if with_changes else {}

    def caveat(self, point: EffectiveHamiltonian) -> str:
        """A sentence on the errors that the change of a point cannot show; empty if there are none."""
        return lower_order.caveat(solved_with(point).job)

    @property
    def trusted_values(self) -> list[Row]:
        """The values by which to judge what is large: those of converged points, if there are any."""
        return [row for point, row in self.values.items() if point.converged] or list(self.values.values())

    def _changes(self) -> dict[EffectiveHamiltonian, Change]:
        found = {}
        for pipeline, points in self._solved.items():
            if (lower := lower_order.truncation_below(pipeline.model, pipeline.truncation)) is None:
                continue
            try:
                changes = lower_order.changes(solved_of(pipeline), [point.wu for point in points if point.converged])
            except CutflowError as error:  # A cache that cannot be written must still give up its couplings.
                log.warning("the change from %s is left out: %s", lower.name, error)
                continue
            for point in points:
                if point.wu in changes:
                    scale = point.scale(self._request.units(point))
                    found[point] = Change(lower.name, {name: scale * x for name, x in changes[point.wu].items()})
        return found

    @cached_property
    def _two_largest(self) -> list[Pipeline]:
        return sorted(self._solved, key=lambda pipeline: solved_of(pipeline).terms.count)[-2:][::-1]

    @property
    def spread_between(self) -> str:
        return " and ".join(pipeline.truncation.name for pipeline in self._two_largest)

    @cached_property
    def spreads(self) -> dict[float, Row]:
        """By W/U, how far apart the couplings of the two largest schemes lie."""
        if len(self._solved) < 2:
            return {}
        largest, second = self._two_largest
        others = {point.wu: self.values[point] for point in self._solved[second] if point.converged}
        return {
            point.wu: {name: abs(value - others[point.wu][name]) for name, value in self.values[point].items()}
            for point in self._solved[largest]
            if point.converged and point.wu in others
        }

    def error_columns(self, point: EffectiveHamiltonian) -> Row:
        """The spread and the change of a point, as CSV and JSON have them."""
        names = self.values[point]
        row: Row = {}
        if self.spreads:
            spread = self.spreads.get(point.wu, {})
            row |= {f"spread_{name}": spread.get(name) for name in names} | {"spread_between": self.spread_between}
        if self.changes:
            lower, change = self.changes.get(point, (None, {}))
            row |= {f"change_{name}": change.get(name) for name in names} | {"change_from": lower}
        return row
