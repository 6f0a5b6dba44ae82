"""The terms of the infinite lattice as lines of products: for a Hamiltonian, one for each set of symmetry images."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block
from cutflow.export.sectors import MULTIPLET, SectorOperator
from cutflow.export.text.spin_products import TWICE_SZ, Expansion, Product, expand
from cutflow.lattice.lattice import Shape, Site
from cutflow.model.hubbard import Model
from cutflow.model.symmetry import Symmetry

#: Rounding errors, as a fraction of the largest coefficient of all; and of a fit, of the largest in its multiplet.
_NOISE, _FIT_NOISE = 1e-14, 1e-12
_HAS_SPIN = local.SPIN | local.ODD


class Line(NamedTuple):
    """value × the product × the `scalars`, which are operators without spin with their sites.

    The places of the product count `sites`, whose multiplets begin with the operators `ops`.
    """

    value: complex
    product: Product
    sites: tuple[Site, ...]
    ops: tuple[int, ...]
    scalars: tuple[tuple[Site, int], ...]


class _Move(NamedTuple):
    """A symmetry that keeps a set of sites. Complex conjugation changes a product by a sign at most."""

    order: tuple[int, ...]
    flip: bool
    adjoint: bool

    def __call__(self, ops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ops, signs = codes.transform(ops, local.SPIN_FLIP if self.flip else local.IDENTITY, order=self.order)
        if self.adjoint:
            ops, more = codes.transform(ops, local.ADJOINT, reverse=True)
            return ops, signs * more
        return ops, signs

    def pattern(self, patterns: np.ndarray) -> np.ndarray:
        """The codes of the images of patterns of multiplets."""
        return codes.pack(MULTIPLET[self(patterns)[0]])


def export_group(model: Model) -> list[Symmetry]:
    """The symmetries that an export keeps. Particle-hole conjugation changes U n↑n↓, and leaves a sector."""
    return [each for each in model.group if not each.particle_hole and not (each.conjugate and model.real)]


def _moves(model: Model, shape: Shape) -> list[_Move]:
    keeping = {space: space.order(shape) for space in model.point_group if space.shape(shape) == shape}
    kinds = {(keeping[each.space], each.flip) for each in export_group(model) if each.space in keeping}
    return [_Move(order, flip, adjoint) for order, flip in sorted(kinds) for adjoint in (False, True)]


def _first_images(found: Expansion, pattern: np.ndarray, moves: Sequence[_Move]) -> np.ndarray:
    """Which products come first among their images. A product is known by its overlap with a random vector."""
    strings = np.tile(pattern, (len(found.strings), 1))
    strings[:, _HAS_SPIN[pattern]] = found.strings
    known, probe = codes.pack(strings), np.random.default_rng(0).uniform(1, 2, len(strings))
    own = np.abs(probe @ found.forms)
    order, first = np.argsort(own), np.ones(len(own), bool)
    for move in moves:
        images, signs = move(strings)
        marks = np.abs((signs * probe[np.searchsorted(known, codes.pack(images))]) @ found.forms)
        nearest = np.searchsorted((own[order][1:] + own[order][:-1]) / 2, marks)
        first &= order[nearest] >= np.arange(len(own))
    return first


def _without_noise(values: np.ndarray) -> np.ndarray:
    floor = _FIT_NOISE * np.abs(values).max()
    real, imaginary = (np.where(np.abs(part) > floor, part, 0.0) for part in (values.real, values.imag))
    return real + 1j * imaginary


def _lines(model: Model, block: Block, moves: Sequence[_Move], noise: float) -> Iterator[Line]:
    keys = codes.pack(MULTIPLET[block.ops]) * 64 + TWICE_SZ[block.ops].sum(axis=1)
    order = np.argsort(keys, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
    patterns = MULTIPLET[block.ops[[rows[0] for rows in groups]]]
    images = np.array([move.pattern(patterns) for move in moves]).reshape(len(moves), len(patterns)).T
    for rows, pattern, code, moved in zip(groups, patterns, codes.pack(patterns), images, strict=True):
        if (moved < code).any():
            continue
        places = _HAS_SPIN[pattern]
        found = expand(block.ops[rows][:, places], block.values[rows], isotropic=model.spin_symmetric, noise=noise)
        values, keeping = _without_noise(found.values), [moves[n] for n in np.flatnonzero(moved == code).tolist()]
        factors = list(zip(block.sites, pattern.tolist(), strict=True))
        sites = tuple(site for site, op in factors if _HAS_SPIN[op])
        scalars = tuple((site, op) for site, op in factors if not _HAS_SPIN[op])
        for n in np.flatnonzero((values != 0) & _first_images(found, pattern, keeping)).tolist():
            yield Line(complex(values[n]), found.products[n], sites, tuple(pattern[places].tolist()), scalars)


def term_lines(bulk: SectorOperator) -> list[Line]:
    """All terms but the constant, the largest first."""
    model, blocks = bulk.model, [block for block in bulk.blocks if block.sites]
    noise = _NOISE * max((float(np.abs(block.values).max()) for block in bulk.blocks), default=0.0)
    lines: list[Line] = []
    if bulk.written is not None:
        lines = [line for block in blocks for line in _lines(model, block, (), noise)]
    else:
        spaces, seen = {each.space for each in export_group(model)}, set()
        for block in reversed(blocks):
            if block.sites not in seen:
                seen |= {space.shape(block.sites) for space in spaces}
                lines += _lines(model, block, _moves(model, block.sites), noise)
    return sorted(lines, key=lambda line: (-float(f"{abs(line.value):.9e}"), len(line.sites)))


def generators(model: Model) -> list[Symmetry]:
    """A few of `export_group` whose products are all of it, the plainest first."""

    def plainness(each: Symmetry) -> tuple:
        moves = np.abs(np.array(each.space.axes) - np.eye(len(each.space.axes))).sum()
        return bool(moves), each.conjugate + each.flip, np.abs(each.space.axes).sum(), moves, each.space.images

    group, found = sorted(export_group(model), key=plainness), []
    reached = {each for each in group if each.space.after(each.space) == each.space and not any(each[1:])}
    for candidate in group:
        if candidate not in reached:
            found.append(candidate)
            fresh = set(reached)
            while fresh:
                products = {
                    Symmetry(g.space.after(h.space), g.flip != h.flip, g.conjugate != h.conjugate, False)
                    for g in found
                    for h in fresh
                }
                fresh = products - reached
                reached |= fresh
    return found
