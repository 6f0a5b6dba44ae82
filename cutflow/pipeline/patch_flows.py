"""The flows on patches that an export needs, at the point of the infinite lattice's flow."""

import contextlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cutflow.algebra.blocks import Block, moved
from cutflow.algebra.ordering import Factors, by_site
from cutflow.effective.hamiltonian import Hamiltonian
from cutflow.errors import CutflowError, InputError
from cutflow.flow.state import FlowState
from cutflow.lattice.box import Box
from cutflow.lattice.patch import Patch
from cutflow.lattice.sites import Site, SpaceOp, offset, translate
from cutflow.model.hubbard import Model
from cutflow.model.local_operator import Observable
from cutflow.pipeline.job import Job
from cutflow.pipeline.job_results import stored_terms
from cutflow.pipeline.scan import solve_together
from cutflow.store import results
from cutflow.store.cache import Cache
from cutflow.truncation.truncation import Truncation

#: The part of a data directory for these flows.
FOLDER = "patches"
#: A flow on a patch is affordable up to this many sites, and terms in its equations.
MOST_SITES, MOST_TERMS = 2500, 25_000_000
#: The copies of an observable are transformed one by one if they need no more flows than this.
_SEPARATE_FLOWS = 3


class PatchFlows:
    """Solves the model of `job` on patches and in lower truncations, at the t/U of its point `wu`."""

    def __init__(self, job: Job, wu: float) -> None:
        self.job, self.wu, self._t = job, wu, wu / job.model.bandwidth
        self._cache = Cache(job.cache.root / FOLDER, tuple(other / FOLDER for other in job.cache.others))
        self._models: dict[Patch | None, Model] = {None: job.model}
        self._jobs: dict[tuple[Patch | None, Truncation], Job] = {(None, job.truncation): job}
        self._chosen: dict[tuple[Patch, ...], tuple[Truncation, str]] = {}
        #: The messages that exports of this point have given, each with its box.
        self.said: set[tuple[Box, str]] = set()

    def job_on(self, patch: Patch | None, truncation: Truncation) -> Job:
        """The job on a patch; without one, on the model's own lattice."""
        if (patch, truncation) not in self._jobs:
            named = truncation
            if patch is not None:
                if patch not in self._models:
                    self._models[patch] = self.job.model.on_patch(patch)
                arguments = truncation.describe()
                arguments["name"] = f"{truncation.name[:80]} on {_words(patch)}"
                named = Truncation(**arguments)
            self._jobs[patch, truncation] = replace(
                self.job, model=self._models[patch], truncation=named, cache=self._cache, stores_couplings=False
            )
        return self._jobs[patch, truncation]

    def _wu(self, job: Job) -> float:
        """The W/U at which a model with another band width has the same t/U."""
        return self.wu if job.model is self.job.model else self._t * job.model.bandwidth

    def _end(self, job: Job) -> FlowState:
        solve_together([(job, [self._wu(job)])])
        if (end := results.read_point(job.results, self._wu(job))) is None:
            raise CutflowError(f"points that were just solved are missing from {job.results.path}")
        return end

    def _converged(self, job: Job) -> np.ndarray:
        if not (end := self._end(job)).converged:
            raise CutflowError(f"the flow of '{job.label}' has {end.status}; a larger --ell-max or U may help")
        return end.state

    def hamiltonian(self, job: Job) -> Hamiltonian:
        coefficients = self._converged(job)
        return Hamiltonian(job.model, stored_terms(job, job.results), coefficients, self._t)

    def _transformed(self, job: Job, operator: Observable) -> list[Block]:
        job = replace(job, observable=operator)
        coefficients = self._converged(job)
        return list(map(Block._make, stored_terms(job, job.results).weighted(coefficients)))

    def observable(self, job: Job, parts: Sequence[tuple[Observable, complex]]) -> list[Block]:
        """The terms of a transformed sum of operators, each given with its factor.

        Operators that a symmetry relates share a flow, which then serves other sums too. If many flows are left
        even so, the sum is transformed in one.
        """
        images = [_first_image(job.model, operator) for operator, _ in parts]
        distinct = {image for image, _ in images}
        if len(distinct) > _SEPARATE_FLOWS:
            with contextlib.suppress(InputError):  # The sum is too large, which its parts may not be.
                return self._transformed(job, _summed(parts))
        solved = {image: self._transformed(job, image) for image in distinct}
        return [
            moved(block._replace(values=factor * block.values), [back(site) for site in block.sites])
            for (image, back), (_, factor) in zip(images, parts, strict=True)
            for block in solved[image]
        ]

    def truncation_for(self, patches: Sequence[Patch]) -> tuple[Truncation, str]:
        """The best truncation whose flows on these patches can be had, and what ruled out the job's own."""
        if tuple(patches) not in self._chosen:
            self._chosen[tuple(patches)] = self._choose(patches)
        return self._chosen[tuple(patches)]

    def _choose(self, patches: Sequence[Patch]) -> tuple[Truncation, str]:
        obstacles: list[str] = []
        for truncation in _candidates(self.job):
            if not (obstacle := self._obstacle(patches, truncation)):
                return truncation, obstacles[0] if obstacles else ""
            obstacles.append(obstacle)
        raise InputError(
            f"exact edges and winding need a flow on {_words(patches[0])}, and even at second order it "
            f"{obstacles[-1]}; --edges bulk, without --winding, cuts the terms from the infinite lattice"
        )

    def _obstacle(self, patches: Sequence[Patch], truncation: Truncation) -> str | None:
        """What stands in the way of these flows. If nothing does, they are solved."""
        if any(len(patch.sites) > MOST_SITES for patch in patches):
            return f"has more than {MOST_SITES:,} sites"
        jobs = [self.job_on(patch, truncation) for patch in patches]
        bulk = self.job_on(None, truncation)
        for job in jobs:
            try:
                if job.supports.weighted_orders[0] < bulk.supports.weighted_orders[0]:
                    return "lacks the clusters that go round the ring"
                if results.read_point(job.results, self._wu(job)) is None and not _affordable(job):
                    return "is too large"
            except InputError:  # The truncation's own limits on the number and size of its supports.
                return "is too large"
        return next((f"has {end.status}" for end in map(self._end, [*jobs, bulk]) if not end.converged), None)


def _words(patch: Patch) -> str:
    return f"{patch.box.size_text[:80]} ({', '.join(patch.boundary)})"


def _affordable(job: Job) -> bool:
    from cutflow.pipeline import generate_stage

    size = generate_stage.forecast(job)
    return size.bilinear_terms <= MOST_TERMS and not generate_stage.refusal(job, size)


def _candidates(job: Job) -> Iterator[Truncation]:
    """The job's truncation, and then ever lower target orders."""
    own = job.truncation
    yield own
    spin_order, charge_order = job.supports.weighted_orders
    highest = own.target_order or min(spin_order, 8)
    for order in range(highest - highest % 2, 0, -2):
        charges = {min(order, 4), min(order, own.charge_order or 4), min(order, 2) if order <= 4 else 4}
        for charge in sorted(charges, reverse=True):
            lower = Truncation(target_order=order, charge_order=charge)
            if not own.target_order or (charge <= max(charge_order, 2) and lower != own):
                yield lower


def moved_observable(observable: Observable, images: dict[Site, Site]) -> Observable:
    """The same operator on other sites."""
    terms = []
    for factors, value in observable.terms:
        ordered, sign = by_site((images[site], op) for site, op in factors)
        terms.append((tuple(ordered), sign * value + 0.0))
    return replace(observable, terms=tuple(sorted(terms, key=lambda term: term[0])))


def _summed(parts: Sequence[tuple[Observable, complex]]) -> Observable:
    values: dict[Factors, list[complex]] = defaultdict(list)
    for operator, factor in parts:
        for factors, value in operator.terms:
            values[factors].append(complex(factor * value))
    terms = [
        (factors, sum(each) + 0.0)
        for factors, each in sorted(values.items(), key=lambda entry: entry[0])
        if abs(sum(each)) > 1e-14 * sum(map(abs, each))
    ]
    return Observable(tuple(terms), parts[0][0].order, f"the sum of {parts[0][0].text}")


def _first_image(model: Model, observable: Observable) -> tuple[Observable, SpaceOp]:
    """The operator's image under the model's symmetries that sorts first, and the operation that takes it back."""

    def image(operation: SpaceOp, operator: Observable, cell: Site) -> tuple[Observable, SpaceOp]:
        """Under the operation, and the translation that brings the first site to this cell."""
        shift = offset(min(operation(site) for site in operator.sites), cell)
        placed = SpaceOp(operation.axes, translate(operation.images, shift))
        return moved_observable(operator, {site: placed(site) for site in operator.sites}), placed

    images = (image(operation, observable, model.lattice.origin())[0] for operation in model.symmetries)
    first = min(images, key=lambda each: [(factors, value.real, value.imag) for factors, value in each.terms])
    ways_back = (image(operation, first, observable.sites[0]) for operation in model.symmetries)
    return first, next(operation for again, operation in ways_back if again.terms == observable.terms)
