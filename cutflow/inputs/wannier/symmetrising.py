"""The lattice of a file, and the file's terms on it with their noise averaged out."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cutflow.errors import InputError
from cutflow.inputs.wannier.averaging import Averaging, NoisySymmetry
from cutflow.inputs.wannier.cutting import where
from cutflow.inputs.wannier.embedding import Embedding
from cutflow.inputs.wannier.terms import HOPPINGS, FileTerms, PauliParts, ValuesByShape, flips_spins, sizes_of
from cutflow.lattice.file_lattice import FileLattice
from cutflow.lattice.lattice import TOLERANCE, Shape, SpaceOp, shape_of
from cutflow.lattice.sites import generated
from cutflow.lattice.space_group import near_symmetries

#: Hoppings below this fraction of the largest do not decide which bonds are in one shell.
_FAINT = 0.05


class Symmetrised(NamedTuple):
    lattice: FileLattice
    terms: FileTerms
    #: Sentences on what was averaged.
    notes: list[str]


def _moved(values: ValuesByShape, move: Callable[[Shape], tuple | None]) -> ValuesByShape:
    """The values under other names of their sites. Those that `move` gives none are left out."""
    found = {}
    for shape, parts in values.items():
        if ends := move(shape):
            turned = ends[0] > ends[-1]
            found[shape_of(ends)] = tuple(part.conjugate() for part in parts) if turned else parts
    return found


def _on_lattice(lattice: FileLattice, terms: FileTerms) -> FileTerms:
    def sites(shape: Shape) -> tuple | None:
        return lattice.bond_of(shape) if len(shape) == 2 else (lattice.origin(shape[0][-1]),)

    return {kind: _moved(values, sites) for kind, values in terms.items()}


def _lengths(parts: PauliParts) -> tuple[float, float]:
    """|t₀| and |t|, which no rotation of the spins changes."""
    return abs(parts[0]), math.sqrt(math.fsum(abs(part) ** 2 for part in parts[1:]))


def _without_directions(terms: FileTerms) -> FileTerms:
    """The terms with each matrix in spin replaced by |t₀| + |t| σᶻ."""

    def along_z(parts: PauliParts) -> PauliParts:
        plain, spin = _lengths(parts)
        return (plain, 0.0, 0.0, spin) if len(parts) > 1 else parts

    return {kind: {shape: along_z(parts) for shape, parts in values.items()} for kind, values in terms.items()}


def _orbit(group: Iterable[SpaceOp], shape: Shape) -> set[Shape]:
    return {op.shape(shape) for op in group}


def _mean_over_orbits(group: Collection[SpaceOp], values: dict[Shape, float]) -> dict[Shape, float]:
    found: dict[Shape, float] = {}
    for shape in values:
        if shape not in found:
            orbit = sorted(_orbit(group, shape))
            found |= dict.fromkeys(orbit, math.fsum(values.get(each, 0.0) for each in orbit) / len(orbit))
    return found


def _with_equal_lengths(group: Collection[SpaceOp], values: ValuesByShape) -> ValuesByShape:
    """The values scaled so that |t₀| and |t| are the same on each orbit. The directions of t stay."""
    lengths = [{shape: _lengths(parts)[which] for shape, parts in values.items()} for which in (0, 1)]
    means = [_mean_over_orbits(group, each) for each in lengths]
    found = {}
    for shape, parts in values.items():
        plain, spin = (mean[shape] / own[shape] if own[shape] else 1 for mean, own in zip(means, lengths, strict=True))
        found[shape] = (plain * parts[0], *(spin * part for part in parts[1:]))
    return found


class _Search:
    """The symmetries of one file, sought on a first, rough geometry."""

    def __init__(self, embedding: Embedding, everything: FileTerms, kept: FileTerms, noise: float) -> None:
        least = min(sizes_of(kept[HOPPINGS]).values())
        sizes = sizes_of(_moved(everything[HOPPINGS], embedding.cell.periodic))
        # These weights vary smoothly with the noise, even where the cut falls among equivalent bonds.
        self.rough = embedding.lattice({bond: size - least / 2 for bond, size in sizes.items() if size > least / 2})
        self.everything, self.kept = _on_lattice(self.rough, everything), _on_lattice(self.rough, kept)
        self.noise, self.flips = noise, flips_spins(kept)
        geometry, tolerance = self.rough.geometry, 2 * TOLERANCE if embedding.measured else 0.15
        self.candidates = near_symmetries(geometry.frame, geometry.dimension, np.array(geometry.sites), tolerance, 0.04)

    def _group_of(self, symmetries: list[NoisySymmetry]) -> set[SpaceOp] | None:
        return generated([each.space for each in symmetries], 48 * len(self.rough.sites))

    def space_group(self, terms: FileTerms) -> set[SpaceOp] | None:
        """The operations that keep `terms`. With spin flips they may turn the spins by any angle."""
        everything = self.everything
        if self.flips:
            everything, terms = _without_directions(everything), _without_directions(terms)
        return self._group_of(Averaging(everything, terms, self.noise).holding(self.candidates))

    def averaged(self, group: set[SpaceOp]) -> tuple[FileTerms, list[str]]:
        """The kept terms and their images under `group`, made symmetric; and sentences on how they changed."""
        kept = self.kept
        if self.flips:
            images = {kind: {image for shape in kept[kind] for image in _orbit(group, shape)} for kind in kept}
            kept = {kind: {s: v for s, v in self.everything[kind].items() if s in images[kind]} for kind in kept}
        averaging = Averaging(self.everything, kept, self.noise)
        terms, change, imaginary = averaging.averaged(averaging.holding(group & self.candidates))
        if self.flips:
            # The rotations above only permute the axes of spin. A hexagonal crystal has others, which keep lengths.
            before, terms = terms, {kind: _with_equal_lengths(group, values) for kind, values in terms.items()}
            moves = (np.subtract(terms[kind][shape], before[kind][shape]) for kind in terms for shape in terms[kind])
            change = max(change, *(np.abs(move).max() for move in moves))
        notes = []
        if change > 1e-12 * max(sizes_of(kept[HOPPINGS]).values()):
            notes.append(f"averaged over {len(group)} symmetries, which moved numbers by up to {change:.2g}")
        if imaginary:
            notes.append(f"dropped imaginary parts of up to {imaginary:.2g} as noise")
        return terms, notes

    def group_but_for_faint_hoppings(self, group: set[SpaceOp]) -> tuple[set[SpaceOp], list[str]]:
        """A larger group with a sentence on it, if only faint hoppings make strong bonds differ; else `group`."""
        sizes = sizes_of(self.kept[HOPPINGS])
        t = max(sizes.values())
        faint = {bond for bond, size in sizes.items() if size < _FAINT * t}
        strong = {kind: {s: v for s, v in values.items() if s not in faint} for kind, values in self.kept.items()}
        larger = self.space_group(strong) if faint else None
        if not larger or all(_orbit(larger, bond) == _orbit(group, bond) for bond in strong[HOPPINGS]):
            return group, []
        all_sizes = sizes_of(self.everything[HOPPINGS])

        def is_unlike_its_images(bond: Shape) -> bool:
            return any(abs(all_sizes.get(image, 0) - sizes[bond]) > self.noise * t for image in _orbit(larger, bond))

        culprit = max(sorted(faint), key=lambda bond: (is_unlike_its_images(bond), sizes[bond]))
        in_file = tuple((*self.rough.file_cell.vector(site), site[-1]) for site in culprit)
        return larger, [
            f"the faint hopping of {sizes[culprit]:.6g} at {where(in_file)} lowers the symmetry from {len(larger)} "
            f"operations to {len(group)}, so that equal bonds get different names. If it is an artefact of the k mesh, "
            f"drop it with --wannier-cutoff {math.floor(1000 * sizes[culprit] / t + 1.5) / 1000:g}"
        ]


def symmetrised(embedding: Embedding, everything: FileTerms, kept: FileTerms, noise: float) -> Symmetrised:
    """The lattice, and the `kept` terms on it. They are compared with their images among `everything`."""
    search = _Search(embedding, everything, kept, noise)
    if not (group := search.space_group(search.kept)):
        raise InputError("the hoppings are too weak against wannier_noise to tell their symmetry; lower it")
    terms, notes = search.averaged(group)
    lattice_group, on_faint = search.group_but_for_faint_hoppings(group)
    symmetries, sizes = tuple(sorted(lattice_group, reverse=True)), sizes_of(terms[HOPPINGS])

    def weights(sizes: dict[Shape, float]) -> Mapping[Shape, float]:
        return embedding.natural({embedding.cell.periodic_bond(bond): size for bond, size in sizes.items() if size})

    # Only the geometry that shells are counted on follows the larger group. The sites are part of the cache key.
    geometry = None
    if on_faint or search.flips:
        geometry = embedding.lattice(weights(_mean_over_orbits(lattice_group, sizes))).made_geometry
    return Symmetrised(embedding.lattice(weights(sizes), symmetries, geometry), terms, notes + on_faint)
