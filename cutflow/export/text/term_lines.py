"""A model's terms as lines of products: for a Hamiltonian, one for each set of symmetry images."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block, chosen
from cutflow.export.sectors import MULTIPLET, SectorOperator
from cutflow.export.text.spin_products import TWICE_SZ, Product, ProductSum, expand, expand_cartesian
from cutflow.lattice.lattice import Shape, Site, SpaceOp
from cutflow.lattice.sites import closure
from cutflow.model.hubbard import Model
from cutflow.model.symmetry import Symmetry

#: Rounding errors, as a fraction of the largest coefficient of all; and of a fit, of the largest in its multiplet.
_NOISE, _FIT_NOISE = 1e-14, 1e-12
_HAS_SPIN = local.SPIN | local.ODD
_POWERS_OF_I = np.array([1, 1j, -1, -1j])


class TermLine(NamedTuple):
    """value × the product × the `scalars`, which are operators without spin with their sites.

    The places of the product count `sites`, whose multiplets begin with the operators `ops`.
    """

    value: complex
    product: Product
    sites: tuple[Site, ...]
    ops: tuple[int, ...]
    scalars: tuple[tuple[Site, int], ...]


class _Rearrangement(NamedTuple):
    """A symmetry that keeps a set of sites, with or without Hermitian conjugation.

    Its complex conjugation is left out, since that changes a product by a sign at most.
    """

    order: tuple[int, ...]
    flip: bool
    spin_turn: int
    adjoint: bool

    def __call__(self, ops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The images of some strings, and the factor that each gains."""
        ops, factors = codes.transform(ops, local.SPIN_FLIP if self.flip else local.IDENTITY, order=self.order)
        if self.spin_turn:  # c↓ → iⁿ c↓ gives iⁿ for each ↓ electron that the string destroys.
            factors = factors * _POWERS_OF_I[-self.spin_turn * local.DN_CHANGE[ops].sum(axis=1) % 4]
        if self.adjoint:
            ops, signs = codes.transform(ops, local.ADJOINT, reverse=True)
            return ops, factors.conj() * signs
        return ops, factors

    def pattern(self, patterns: np.ndarray) -> np.ndarray:
        """The codes of the images of patterns of multiplets."""
        return codes.pack(MULTIPLET[self(patterns)[0]])


def _is_identity(space: SpaceOp) -> bool:
    return space.after(space) == space


def export_group(model: Model) -> list[Symmetry]:
    """The symmetries whose images a line stands for. A finite system has a line for each of its sets of sites.

    Particle-hole conjugation is not among them, since it changes U n↑n↓ and leaves a sector.
    """
    group = [each for each in model.group if not each.particle_hole and not (each.conjugate and model.real)]
    return group if model.lattice.dimension else [each for each in group if _is_identity(each.space)]


def _rearrangements(group: Sequence[Symmetry], shape: Shape) -> list[_Rearrangement]:
    spaces = {each.space for each in group}
    keeping = {space: space.order(shape) for space in spaces if space.shape(shape) == shape}
    kinds = {(keeping[each.space], each.flip, each.spin_turn) for each in group if each.space in keeping}
    return [_Rearrangement(*kind, adjoint) for kind in sorted(kinds) for adjoint in (False, True)]


def _first_images(found: ProductSum, pattern: np.ndarray, symmetries: Sequence[_Rearrangement]) -> np.ndarray:
    """Which products come first among their images. A product is known by its overlap with a random vector."""
    strings = np.tile(pattern, (len(found.strings), 1))
    strings[:, _HAS_SPIN[pattern]] = found.strings
    known, probe = codes.pack(strings), np.random.default_rng(0).uniform(1, 2, len(strings))
    overlaps = np.abs(probe @ found.forms)
    order, is_first = np.argsort(overlaps), np.ones(len(overlaps), bool)
    midpoints = (overlaps[order][1:] + overlaps[order][:-1]) / 2
    for symmetry in symmetries:
        images, factors = symmetry(strings)
        image_overlaps = np.abs((factors * probe[np.searchsorted(known, codes.pack(images))]) @ found.forms)
        is_first &= order[np.searchsorted(midpoints, image_overlaps)] >= np.arange(len(overlaps))
    return is_first


def _without_noise(values: np.ndarray, noise: float) -> np.ndarray:
    floor = max(noise, _FIT_NOISE * np.abs(values).max())
    real, imaginary = (np.where(np.abs(part) > floor, part, 0.0) for part in (values.real, values.imag))
    return real + 1j * imaginary


def _multiplets(block: Block, conserves_sz: bool) -> list[Block]:
    """The block's terms by their pattern of multiplets, and by their change of S^z if the model conserves that."""
    keys = codes.pack(MULTIPLET[block.ops])
    if conserves_sz:
        keys = keys * 64 + TWICE_SZ[block.ops].sum(axis=1)
    order = np.argsort(keys, kind="stable")
    return [chosen(block, rows) for rows in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)]


def _expansion(model: Model, multiplet: Block, noise: float) -> ProductSum:
    """A multiplet as a sum of products, apart from its operators without spin."""
    ops, values = multiplet.ops[:, _HAS_SPIN[multiplet.ops[0]]], multiplet.values
    if not model.conserves_sz:
        keeps_sz = TWICE_SZ[ops].sum(axis=1) == 0
        if not keeps_sz.any() or np.abs(values[~keeps_sz]).max(initial=0.0) > noise:
            found = expand_cartesian(ops, values)
            return found._replace(values=_without_noise(found.values, noise))
        ops, values = ops[keeps_sz], values[keeps_sz]
    found = expand(ops, values, isotropic=model.spin_symmetric, noise=noise)
    return found._replace(values=_without_noise(found.values, 0.0))


def _lines(model: Model, block: Block, symmetries: Sequence[_Rearrangement], noise: float) -> Iterator[TermLine]:
    """The lines of one set of sites, without those that are images of others under `symmetries`."""
    multiplets = _multiplets(block, model.conserves_sz)
    patterns = MULTIPLET[np.array([each.ops[0] for each in multiplets])]
    images = np.array([each.pattern(patterns) for each in symmetries]).reshape(len(symmetries), len(patterns)).T
    for multiplet, pattern, code, image_codes in zip(multiplets, patterns, codes.pack(patterns), images, strict=True):
        if (image_codes < code).any():
            continue
        found = _expansion(model, multiplet, noise)
        keeping = [symmetries[n] for n in np.flatnonzero(image_codes == code).tolist()]
        factors = list(zip(block.sites, pattern.tolist(), strict=True))
        sites = tuple(site for site, op in factors if _HAS_SPIN[op])
        ops = tuple(op for _, op in factors if _HAS_SPIN[op])
        scalars = tuple((site, op) for site, op in factors if not _HAS_SPIN[op])
        for n in np.flatnonzero((found.values != 0) & _first_images(found, pattern, keeping)).tolist():
            yield TermLine(complex(found.values[n]), found.products[n], sites, ops, scalars)


def term_lines(operator: SectorOperator) -> list[TermLine]:
    """All terms but the constant, the largest first."""
    model, blocks = operator.model, [block for block in operator.blocks if block.sites]
    noise = _NOISE * max((float(np.abs(block.values).max()) for block in operator.blocks), default=0.0)
    lines: list[TermLine] = []
    if operator.written is not None:
        lines = [line for block in blocks for line in _lines(model, block, (), noise)]
    else:
        group = export_group(model)
        spaces, seen = {each.space for each in group}, set()
        for block in reversed(blocks):
            if block.sites not in seen:
                seen |= {space.shape(block.sites) for space in spaces}
                lines += _lines(model, block, _rearrangements(group, block.sites), noise)
    # Sizes are compared as they are printed, so that rounding does not decide the order.
    return sorted(lines, key=lambda line: (-float(f"{abs(line.value):.9e}"), len(line.sites)))


def _product(second: Symmetry, first: Symmetry) -> Symmetry:
    """One symmetry after the other. A spin flip and complex conjugation each reverse an earlier turn of the spins."""
    earlier_turn = -first.spin_turn if second.flip != second.conjugate else first.spin_turn
    flip, conjugate = second.flip != first.flip, second.conjugate != first.conjugate
    return Symmetry(second.space.after(first.space), flip, conjugate, False, (second.spin_turn + earlier_turn) % 4)


def generators(model: Model) -> list[Symmetry]:
    """A few of `export_group` whose products are all of it, the plainest first."""

    def intricacy(each: Symmetry) -> tuple:
        axes = np.array(each.space.axes)
        rotation = np.abs(axes - np.eye(len(axes))).sum()
        on_electrons = sum(map(bool, (each.conjugate, each.flip, each.spin_turn)))
        return rotation > 0, on_electrons, np.abs(axes).sum(), rotation, each.space.images

    group, found = sorted(export_group(model), key=intricacy), []
    reached = {each for each in group if _product(each, each) == each}
    for candidate in group:
        if candidate not in reached:
            found.append(candidate)
            reached = closure(found, _product) or reached
    return found
