"""The size of a system before it is built: by counting strings, and from a few random rows or from lower orders."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cutflow.algebra import codes, local
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.kernel_tables import Targets, factorings
from cutflow.equations.placements import Placer
from cutflow.equations.products import product_counts
from cutflow.equations.system import shard_products
from cutflow.model.moves import Move, moves_of
from cutflow.truncation.by_order.counting import counts_of
from cutflow.truncation.by_order.observable import ObservableSupports
from cutflow.truncation.by_order.pattern_rows import PatternCounts
from cutflow.truncation.supports import Supports

# The figures for clusters are as measured on terms of four and of six sites.
#: By the sites of the largest support: the share of products that is left after merging, and the operators for each
#: full set of images. Terms on few sites have fewer images than there are symmetries.
_SHARE_AFTER_MERGING, _OPERATORS_A_SET = {4: 0.36, 5: 0.55, 6: 0.75}, {4: 1.6, 5: 1.2, 6: 1.0}
#: Bytes on disk for each bilinear term, and for each string.
_CLUSTER_TERM_DISK, _CLUSTER_STRING_DISK = 4.5, 2
#: Bytes of memory at the peak: for each string of all supports, each string of the largest, and a product of a shard.
_TABLE_BYTES, _ORBIT_BYTES, _SHARD_BYTES = 30, 130, 80

# The figures for patterns are as measured at orders 4 to 10, with and without symmetries.
#: The bilinear terms for each estimated product of strings. Symmetry merges some, by this power of the moves.
_TERMS_A_STRING_PRODUCT, _MERGING_POWER = 1.17, -0.15
#: Of an observable's products fewer remain, since only one factor can be the generator.
_LEFT_OF_OBSERVABLE = 0.45
#: The share of the equations that is left as independent by spin SU(2), and by that of the pseudo-spin.
_LEFT_BY_SPIN, _LEFT_BY_PSEUDO_SPIN = 0.5, 0.62
#: Bytes on disk for each bilinear term, operator and product of patterns.
_TERM_DISK, _OPERATOR_DISK, _PRODUCT_DISK = 10, 75, 35
#: Bytes of memory at the peak for each operator, pattern and product of patterns.
_OPERATOR_BYTES, _PATTERN_BYTES, _PRODUCT_BYTES = 250, 300, 350


@dataclass(frozen=True)
class Estimate:
    """Sizes good to a factor of about two. `memory` is the least that works, with the shards left on disk."""

    operators: int
    bilinear_terms: int
    disk: int
    memory: int
    memory_a_thread: int


def _strings_changing(sites: int, up: int = 0, down: int = 0) -> int:
    """The strings on so many sites that add these numbers of electrons, and that the flow can reach."""
    return sum(codes.census(sites)[up, down, d_change] for d_change in (-2, 0, 2))


def _conserving_strings(sites: int, conserves_sz: bool) -> int:
    flips = [0] if conserves_sz else range(-sites, sites + 1)
    return sum(_strings_changing(sites, n, -n) for n in flips)


def _singlets(sites: int, pseudo_spin: bool) -> int:
    """The strings of weight zero, less those of weight one."""
    spin_singlets = _strings_changing(sites) - _strings_changing(sites, 1, -1)
    if not pseudo_spin:
        return spin_singlets
    return spin_singlets - (_strings_changing(sites, 1, 1) - _strings_changing(sites, 2, 0))


def _products_a_row(supports: Supports, sites: int, rng: np.random.Generator) -> float:
    """The products of a row on this many sites, averaged over some random supports and strings."""
    model, shapes = supports.model, supports.shapes
    string_count, most_shapes = (32, 8) if sites <= 6 else (3, 2)  # Rows on more sites are slow to count.
    operators = rng.integers(1, local.COUNT, (4000, sites), dtype=np.uint8)
    conserving = codes.conserved_charge(model.conserves_sz)[operators].sum(axis=1) == 0
    reachable = np.abs(local.D_CHANGE[operators].sum(axis=1)) <= 2
    strings = codes.pack(operators[conserving & reachable][:string_count])
    candidates = [shape for shape in shapes if len(shape) == sites]
    picks = rng.permutation(len(candidates))[: int(np.clip(4000 // len(shapes), 2, most_shapes))]
    placer = Placer(shapes, np.zeros(len(shapes), np.int64))
    ways = factorings(model.doping, conserves_sz=model.conserves_sz)
    counts = []
    for pick in picks:
        placements = placer(candidates[pick])
        counts.append(product_counts(ways, placements, Targets.on_all(strings, placements), len(shapes[-1])))
    return float(np.mean(counts))


def _of_clusters(supports: Supports, reduce: bool) -> Estimate:
    model, rng = supports.model, np.random.default_rng(0)
    shape_counts = Counter(map(len, supports.shapes))
    parts, images = 1 if model.real else 2, len(moves_of(model))  # A complex coefficient has two real parts.
    strings_on = {sites: _conserving_strings(sites, model.conserves_sz) for sites in shape_counts}
    strings = parts * sum(count * strings_on[sites] for sites, count in shape_counts.items())
    if reduce and model.spin_symmetric:
        # Spin flip and particle-hole conjugation are among the rotations that leave a singlet alone.
        singlet_images = images // (4 if model.pseudo_spin and model.real else 2)
        rows_on = {sites: _singlets(sites, model.pseudo_spin) / singlet_images for sites in shape_counts}
    else:
        rows_on = {sites: strings_on[sites] / images for sites in shape_counts}
    products = 0.0
    for sites in sorted(shape_counts.keys() - {0})[-3:]:  # The rows on fewer sites are too few to matter.
        products += parts**2 * shape_counts[sites] * rows_on[sites] * _products_a_row(supports, sites, rng)
    most_sites = max(shape_counts)
    size_class = min(max(most_sites, 4), 6)
    terms = int(_SHARE_AFTER_MERGING[size_class] * products)
    a_thread = _SHARD_BYTES * int(min(products, shard_products(int(products))))
    return Estimate(
        operators=int(_OPERATORS_A_SET[size_class] * strings / images) + len(shape_counts),
        bilinear_terms=terms,
        disk=int(_CLUSTER_TERM_DISK * terms + _CLUSTER_STRING_DISK * strings),
        memory=_TABLE_BYTES * strings + max(_ORBIT_BYTES * strings_on[most_sites], a_thread),
        memory_a_thread=a_thread,
    )


def _of_patterns(counts: PatternCounts, moves: Sequence[Move], *, real: bool, share_left: float) -> Estimate:
    parts = 1 if real else 2  # A complex coefficient has two real parts.
    # Small patterns have fewer images than there are moves. That adds about one operator for each distinct pattern.
    operators = parts * counts.strings / len(moves) + counts.patterns / len({move.space for move in moves})
    distinct_products = parts**2 * counts.string_products / len(moves) * share_left
    terms = _TERMS_A_STRING_PRODUCT * len(moves) ** _MERGING_POWER * distinct_products
    return Estimate(
        operators=int(operators) + 1,
        bilinear_terms=int(terms) + 1,
        disk=int(_TERM_DISK * terms + _OPERATOR_DISK * operators + _PRODUCT_DISK * counts.products),
        memory=int(_OPERATOR_BYTES * operators + _PATTERN_BYTES * counts.patterns + _PRODUCT_BYTES * counts.products),
        memory_a_thread=int(_SHARD_BYTES * min(terms, shard_products(int(terms)))),
    )


def of_observable(supports: ObservableSupports, parallel_map: ParallelMap = map) -> Estimate:
    """The size of an observable's own system."""
    counts = counts_of(supports.growth(parallel_map), supports.model, len(supports.ops))
    real = supports.model.real and supports.observable.real
    return _of_patterns(counts, supports.moves, real=real, share_left=_LEFT_OF_OBSERVABLE)


def estimate(supports: Supports, *, reduce: bool, parallel_map: ParallelMap = map) -> Estimate:
    """The size of the Hamiltonian's system; with `reduce`, of only the rows that are independent under SU(2)."""
    counts = supports.pattern_counts(parallel_map)
    if counts is None:
        return _of_clusters(supports, reduce)
    model, share_left = supports.model, 1.0
    if reduce and model.spin_symmetric:
        share_left *= _LEFT_BY_SPIN
    if reduce and model.pseudo_spin:
        share_left *= _LEFT_BY_PSEUDO_SPIN
    return _of_patterns(counts, moves_of(model), real=model.real, share_left=share_left)
