"""One model and truncation with its settings: all that a stage, or a worker on another machine, needs."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

from cutflow.flow.state import Precision
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import Observable
from cutflow.pipeline.resources import Resources
from cutflow.store import keys
from cutflow.store.cache import Cache, Folder
from cutflow.truncation.by_order.observable import ObservableSupports
from cutflow.truncation.kinds import supports_of
from cutflow.truncation.supports import Supports
from cutflow.truncation.truncation import Truncation

SYMMETRIES = ("full", "paper")


@dataclass(frozen=True)
class Job:
    model: Model
    truncation: Truncation
    symmetry: str
    precision: Precision
    cache: Cache
    resources: Resources
    #: With this, the job's artifacts are those of the observable.
    observable: Observable | None = None
    #: Why the job is run, if the user did not ask for it.
    purpose: str = field(default="", compare=False)
    #: Whether the named couplings are stored with each point. A flow that only serves an export needs none.
    stores_couplings: bool = True

    @property
    def name(self) -> str:
        return self.truncation.name

    @property
    def label(self) -> str:
        """What the job is called in messages."""
        name = f"{self.name} ({self.purpose})" if self.purpose else self.name
        return name if self.observable is None else f"{self.observable.text[:40]} in {name}"

    @cached_property
    def supports(self) -> Supports:
        """What the truncation keeps. Where version 0.1 kept less and has left its files, those stay in use."""
        supports = supports_of(self.model, self.truncation)
        earlier = supports.earlier_form()
        return earlier if earlier is not None and self._was_stored_by_version_0_1(earlier) else supports

    def _was_stored_by_version_0_1(self, supports: Supports) -> bool:
        places = [
            ("systems", keys.system_key(supports, self.symmetry), "plan.h5"),
            ("results", keys.result_key(supports, self.symmetry, self.precision), "terms.h5"),
            ("series", keys.result_key(supports, self.symmetry, None), "terms.h5"),
        ]
        stored = (Folder(self.cache, kind, key, {}).read(name, arrays=False) for kind, key, name in places)
        return any(each is not None and each.attributes["package_version"].startswith("0.1.") for each in stored)

    @cached_property
    def of_hamiltonian(self) -> "Job":
        return self if self.observable is None else replace(self, observable=None)

    @cached_property
    def observed(self) -> ObservableSupports:
        assert self.observable is not None
        return ObservableSupports(self.supports, self.observable)

    def _folder(self, kind: str, key: str, **inputs: Any) -> Folder:
        inputs |= {"model": self.model.describe(), "truncation": self.truncation.describe(), "symmetry": self.symmetry}
        if self.observable is not None:
            kind, key = f"observable-{kind}", keys.observable_key(key, self.observed)
            inputs["observable"] = {"text": self.observable.text, "order": self.observable.order}
        return Folder(self.cache, kind, key, inputs)

    @cached_property
    def system(self) -> Folder:
        return self._folder("systems", keys.system_key(self.supports, self.symmetry))

    @cached_property
    def results(self) -> Folder:
        key = keys.result_key(self.supports, self.symmetry, self.precision)
        return self._folder("results", key, precision=asdict(self.precision))

    @cached_property
    def series(self) -> Folder:
        return self._folder("series", keys.result_key(self.supports, self.symmetry, None))
