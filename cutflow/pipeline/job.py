"""One model and truncation with its settings: all that a stage, or a worker on another machine, needs."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from cutflow.flow.state import Precision
from cutflow.model.hubbard import Model
from cutflow.model.targets import supports_of
from cutflow.model.truncation import Supports, Truncation
from cutflow.pipeline.resources import Resources
from cutflow.store import keys
from cutflow.store.cache import Cache, Folder

SYMMETRIES = ("full", "paper")


@dataclass(frozen=True)
class Job:
    model: Model
    truncation: Truncation
    symmetry: str
    precision: Precision
    cache: Cache
    resources: Resources

    @property
    def name(self) -> str:
        return self.truncation.name

    @cached_property
    def supports(self) -> Supports:
        return supports_of(self.model, self.truncation)

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        return {
            "model": self.model.describe(),
            "truncation": self.truncation.describe(),
            "symmetry": self.symmetry,
        }

    @cached_property
    def system(self) -> Folder:
        return Folder(self.cache, "systems", keys.system_key(self.supports, self.symmetry), self._inputs)

    @cached_property
    def results(self) -> Folder:
        key = keys.result_key(self.supports, self.symmetry, self.precision)
        return Folder(self.cache, "results", key, self._inputs | {"precision": asdict(self.precision)})

    @cached_property
    def series(self) -> Folder:
        return Folder(self.cache, "series", keys.result_key(self.supports, self.symmetry, None), self._inputs)
