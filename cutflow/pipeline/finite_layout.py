"""The terms of a Hamiltonian or an observable on the user's sites, put together from flows on patches.

Where the scheme's own flow on a patch cannot be had, a lower target order corrects the edges and rings:

    result = (scheme, cut from the bulk) − (lower order, cut from the bulk) + (lower order, on the patches).

The first two agree through the lower order. So the edges are exact through it, and the bulk is the scheme's.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from cutflow.algebra.blocks import Block
from cutflow.errors import InputError
from cutflow.export import placing, winding
from cutflow.export.placing import BoxLayout, Copies, Repeated
from cutflow.export.sectors import SectorOperator, in_sector
from cutflow.export.stitching import BULK, Boundaries, Stitching, is_bulk
from cutflow.lattice.box import OPEN, PERIODIC, Box
from cutflow.lattice.lattice import Lattice
from cutflow.lattice.patch import Patch
from cutflow.lattice.sites import Site, translate
from cutflow.model.local_operator import Observable
from cutflow.pipeline.job import Job
from cutflow.pipeline.patch_flows import PatchFlows, moved_observable
from cutflow.truncation.truncation import Truncation

log = logging.getLogger("cutflow")

#: No observable is taken to feel an edge from further away than this many orders.
_FURTHEST_ORDER = 10


class _Assembly:
    """Collects the terms of one export, and what `about` says of them. `bulk` is the operator of the model itself."""

    def __init__(self, flows: PatchFlows, bulk: SectorOperator, boundaries: Boundaries) -> None:
        self.flows, self.bulk, self.boundaries, self.box = flows, bulk, boundaries, boundaries.box
        self.terms: list[Repeated] = []
        self.about: dict[str, Any] = {}
        self._dropped_weight = 0.0

    def say(self, level: int, message: str) -> None:
        """Log a message once for a point, however many observables follow its Hamiltonian."""
        if (self.box, message) not in self.flows.said:
            self.flows.said.add((self.box, message))
            log.log(level, "%s", message)

    def stitching(self, copies: Copies) -> Stitching:
        """The patches of the box. What is refused for the bulk's terms is refused here, before any flow."""
        job = self.flows.job
        placing.admit(BoxLayout.cut_from(self.bulk, self.box, copies)._replace(may_wrap=self.boundaries.winding))
        order = job.truncation.target_order or job.supports.weighted_orders[0]
        return Stitching(self.boundaries, job.supports.orders, job.supports.repulsion_orders, order)

    def truncation_on_patches(self, stitching: Stitching) -> Truncation:
        """The same for the Hamiltonian and all its observables."""
        patches = [stitching.patch(outline) for outline in stitching.outlines if not is_bulk(outline)]
        truncation, obstacle = self.flows.truncation_for(patches) if patches else (self.flows.job.truncation, "")
        own, used = self.flows.job.supports, self.flows.job_on(None, truncation).supports
        orders = "the same orders as the bulk"
        if obstacle:
            spin, charge = map(min, own.weighted_orders, used.weighted_orders)
            orders = f"order {spin} in t/U for spins, and {charge} for terms with holes"
            if used.highest_bond_order > 1:
                orders += ", with weak bonds counted as higher orders"
            loses_order = (spin, charge) != own.weighted_orders or used.highest_bond_order > own.highest_bond_order
            self.say(
                logging.WARNING if loses_order else logging.INFO,
                f"the flow of '{own.truncation.name}' on these sites {obstacle}, so '{truncation.name}' corrects the "
                f"boundary. That is exact through {orders}; the next order is left as an error there",
            )
            self.about |= {"boundary_scheme": truncation.name, "boundary_orders": [spin, charge]}
        if OPEN in self.box.ends and self.boundaries.edges != BULK:
            self.about["edges"] = f"exact through {orders}"
        return truncation

    def in_sector(self, blocks: Iterable[Block], patch: Patch | None, repeats: int = 0) -> list[Block]:
        """The terms of a flow within the export's sector and cutoff, on sites of the box's lattice.

        What the cutoff drops counts `repeats` times towards a Hamiltonian's dropped weight.
        """
        bulk = self.bulk
        kept, dropped = in_sector(blocks, bulk.sector, bulk.model.doping, bulk.about["cutoff"], bulk.written is None)
        self._dropped_weight += repeats * float(dropped @ dropped)
        if patch is None:
            return kept
        parent_site = cache(patch.parent_site)
        return [block._replace(sites=tuple(map(parent_site, block.sites))) for block in kept]

    def add(self, blocks: Iterable[Block], copies: Copies, sign: int = 1) -> None:
        signed = Copies(copies.shifts, sign * copies.factors)
        self.terms += [Repeated(block, signed) for block in blocks]

    def limit_order(self, lower: Job) -> None:
        """State that the observable is no more exact at the boundary than this job makes it."""
        sector = self.bulk.sector
        if (order := lower.observed.exact_order(sector)) < self.bulk.about["exact_order"]:
            self.about["exact_order"] = order
            self.about["accuracy"] = f"sector {sector}: exact through order {order} at the boundary"

    def layout(self, exact_order: int) -> BoxLayout:
        """`exact_order` is the order through which the operator is exact on the infinite lattice."""
        box, supports = self.box, self.flows.job.supports
        if self.boundaries.edges == BULK and OPEN in box.ends:
            self.about["edges"] = "the couplings are those of the bulk; terms that cross an open edge are left out"
            self.say(
                logging.WARNING,
                "the couplings are those of the bulk: terms that cross an open edge are left out, none is adjusted",
            )
        self.about["winding_order"] = None
        if PERIODIC in box.ends and box.lattice == self.bulk.model.lattice:
            orders = winding.Orders(supports.orders, supports.repulsion_orders, exact_order)
            entries, remark = winding.report_winding(self.bulk, box, orders, included=self.boundaries.winding)
            self.about |= entries
            if remark:
                self.say(*remark)
        if PERIODIC in box.ends:
            self.about["winding"] = self.boundaries.winding
        if self._dropped_weight:
            per_site = self._dropped_weight / box.site_count
            self.about["dropped_weight"] = per_site
            log.info("on these sites the dropped weight (sum of squares per site) is %.3g", per_site)
        return BoxLayout(self.bulk, box, self.terms, self.about, may_wrap=self.boundaries.winding)


def _on_box(blocks: Iterable[Block], model_lattice: Lattice, box: Box) -> list[Block]:
    """The terms of a finite model, whose box may be one of its parent lattice."""
    if box.lattice is model_lattice or not isinstance(model_lattice, Patch):
        return list(blocks)
    parent_site = cache(model_lattice.parent_site)
    return [block._replace(sites=tuple(map(parent_site, block.sites))) for block in blocks]


def hamiltonian_layout(flows: PatchFlows, bulk: SectorOperator, scale: float, boundaries: Boundaries) -> BoxLayout:
    """The Hamiltonian on a box. `bulk` is that of the model's own lattice, in a unit in which U is `scale`."""
    assembly, box, lattice = _Assembly(flows, bulk, boundaries), boundaries.box, bulk.model.lattice
    exact_order = flows.job.supports.weighted_orders[0]
    if not lattice.dimension:
        assembly.add(_on_box(bulk.blocks, lattice, box), placing.in_place())
        return assembly.layout(exact_order)
    stitching = assembly.stitching(placing.everywhere(box))
    truncation = assembly.truncation_on_patches(stitching)

    def solved(patch: Patch | None, repeats: int) -> list[Block]:
        blocks = flows.hamiltonian(flows.job_on(patch, truncation)).blocks()
        return assembly.in_sector((block._replace(values=scale * block.values) for block in blocks), patch, repeats)

    if all(map(is_bulk, stitching.outlines)):
        assembly.add(bulk.blocks, placing.everywhere(box))
        return assembly.layout(exact_order)
    if truncation != flows.job.truncation:
        assembly.add(bulk.blocks, placing.everywhere(box))
        assembly.add(solved(None, 0), placing.everywhere(box), sign=-1)
    for outline in stitching.outlines:
        blocks = solved(None if is_bulk(outline) else stitching.patch(outline), stitching.repeats(outline))
        assembly.terms += map(Repeated, blocks, stitching.copies(outline, [block.sites for block in blocks]))
    return assembly.layout(exact_order)


def _on_patch(
    observable: Observable, written: Sequence[Site], copies: Copies, patch: Patch
) -> list[tuple[Observable, complex]]:
    """The copies of an operator whose sites, `written` in the parent, all exist on the patch; each with its factor."""
    parts = []
    for shift, factor in zip(copies.shifts[:, : patch.coordinates].tolist(), copies.factors.tolist(), strict=True):
        images = [image for site in translate(written, shift) if (image := patch.from_parent(site))]
        if len(set(images)) < len(images):
            raise InputError(f"round this ring, two sites of the observable {observable.text!r} are one and the same")
        if len(images) == len(written):
            parts.append((moved_observable(observable, dict(zip(observable.sites, images, strict=True))), factor))
    return parts


def _over_listed_sites(job: Job, at: Any, momentum: Sequence[float] | None) -> list[tuple[Observable, complex]]:
    """The copies of an operator on one site of a matrix, each with the phase of its displacement."""
    assert job.observable is not None
    lattice, (written, *others) = job.model.lattice, job.observable.sites
    if at is not None or others or lattice.geometry is not lattice:
        raise InputError(
            "the sites of a matrix have no translations, so write the sites into the observable; only an operator on "
            "one site can be summed with a momentum, if the model has positions"
        )
    displacements = np.array(lattice.sites) - lattice.position(written)
    phases = placing.plane_wave(displacements @ np.array(momentum) / 2).tolist()
    return [(moved_observable(job.observable, {written: lattice.origin(b)}), phase) for b, phase in enumerate(phases)]


def _on_finite_model(
    job: Job, at: Any, momentum: Sequence[float] | None
) -> tuple[list[tuple[Observable, complex]], dict[str, Any]]:
    """The copies of the job's observable that lie on no vacancy, and the entries of `about` that say where."""
    assert job.observable is not None
    patch = job.model.lattice
    if not isinstance(patch, Patch):
        return _over_listed_sites(job, at, momentum), placing.about_momentum(momentum or ())
    written = [patch.parent_site(site) for site in job.observable.sites]
    copies, where = placing.observable_copies(written, patch.box, at, momentum)
    if not (parts := _on_patch(job.observable, written, copies, patch)):
        raise InputError("the observable has a site on a vacancy; move it")
    return parts, where


def check_place(job: Job, box: Box, at: Any, momentum: Sequence[float] | None) -> None:
    """Refuse a place that the job's observable cannot have, without solving a flow."""
    assert job.observable is not None
    if job.model.lattice.dimension:
        placing.observable_copies(job.observable.sites, box, at, momentum)
    elif at is not None or momentum is not None:
        _on_finite_model(job, at, momentum)


def _add_on_finite_model(assembly: _Assembly, job: Job, at: Any, momentum: Sequence[float] | None) -> None:
    """Each copy has surroundings of its own, so none can be had by moving another."""
    blocks = assembly.bulk.blocks
    if at is not None or momentum is not None:
        parts, where = _on_finite_model(job, at, momentum)
        assembly.about |= where
        blocks = assembly.in_sector(assembly.flows.observable(assembly.flows.job, parts), None)
    assembly.add(_on_box(blocks, job.model.lattice, assembly.box), placing.in_place())


def _add_on_box(assembly: _Assembly, job: Job, copies: Copies) -> None:
    """Copies near an edge or on a ring get a flow on a patch, and the others that of the bulk."""
    assert job.observable is not None
    flows, bulk, observable, observed = assembly.flows, assembly.bulk, job.observable, job.observed
    stitching = assembly.stitching(copies)
    truncation = assembly.truncation_on_patches(stitching)
    is_corrected = truncation != flows.job.truncation
    order = min(observed.spin_order, _FURTHEST_ORDER)
    if order == 0 and not assembly.boundaries.winding:  # The bare operator is the same everywhere.
        return assembly.add(bulk.blocks, copies)
    # A process of the spin sector comes back, and one with holes need not.
    hops = order / 2
    if bulk.sector != "spin" or job.model.doping:
        hops = max(hops, min(observed.charge_order, order))
    for group in stitching.around(observable.sites, copies, hops, order):
        if is_bulk(group.outline) or is_corrected:
            assembly.add(bulk.blocks, group.flattened())
        if is_bulk(group.outline):
            continue
        if is_corrected:
            lower = flows.observable(flows.job_on(None, truncation), [(observable, 1.0)])
            assembly.add(assembly.in_sector(lower, None), group.flattened(), sign=-1)
        patch = stitching.patch(group.outline)
        parts = _on_patch(observable, observable.sites, group.within, patch)
        blocks = flows.observable(flows.job_on(patch, truncation), parts)
        assembly.add(assembly.in_sector(blocks, patch), group.outer)
        if is_corrected:
            assembly.limit_order(replace(flows.job_on(None, truncation), observable=observable))


def observable_layout(
    flows: PatchFlows, job: Job, bulk: SectorOperator, boundaries: Boundaries, at: Any, momentum: Sequence[float] | None
) -> BoxLayout:
    """The observable of `job` on a box, in the transformation that `hamiltonian_layout` uses for the same box."""
    assert job.observable is not None
    assembly, box = _Assembly(flows, bulk, boundaries), boundaries.box
    if job.model.lattice.dimension:
        copies, where = placing.observable_copies(job.observable.sites, box, at, momentum)
        assembly.about |= where
        if box.infinite:
            copies = _for_infinite_mps(assembly, copies, is_summed=momentum is not None)
        _add_on_box(assembly, job, copies)
    else:
        _add_on_finite_model(assembly, job, at, momentum)
    return assembly.layout(bulk.about["exact_order"])


def _for_infinite_mps(assembly: _Assembly, copies: Copies, *, is_summed: bool) -> Copies:
    """TeNPy repeats an operator with the unit cell, and gives its expectation value per site."""
    sites = assembly.box.site_count
    if is_summed:
        meaning = "TeNPy's expectation_value is the sum over translations, per site"
    else:
        meaning = (
            f"multiplied by the {sites} sites of the unit cell, so that TeNPy's expectation_value is that of one copy"
        )
        copies = Copies(copies.shifts, sites * copies.factors)
    assembly.about["normalisation"] = meaning
    assembly.say(logging.INFO, f"on an infinite lattice an observable repeats with the unit cell: {meaning}")
    return copies
