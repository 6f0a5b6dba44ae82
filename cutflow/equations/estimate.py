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
from cutflow.truncation.by_order.pattern_rows import KeptPatterns, PatternCounts
from cutflow.truncation.supports import Supports

#: The share of products left after merging, and the bytes a term takes with its share of a run. Both are as
#: measured on six-site truncations, and too high for smaller ones.
_MERGED = 0.75
_BYTES_A_TERM = 4.5
#: Peak bytes: for each string of all supports, for each string of the largest one, and a product of a shard.
_TABLE_BYTES, _ORBIT_BYTES, _SHARD_BYTES = 30, 130, 80
#: The same for patterns, as measured at orders 6 to 10: terms of a row for each product that leads to its pattern;
#: bytes a term on disk; and peak bytes for each string, product of patterns and orbit.
_TERMS_A_PRODUCT, _RUN_BYTES_A_TERM = 0.45, 9
_PATTERN_STRING_BYTES, _PRODUCT_BYTES, _ROW_BYTES = 35, 300, 600


@dataclass(frozen=True)
class Estimate:
    """Sizes good to a factor of about two. `memory` is the least that works, with the shards left on disk."""

    operators: int
    bilinear_terms: int
    disk: int
    memory: int
    memory_a_thread: int


def _strings(sites: int, up: int = 0, dn: int = 0) -> int:
    return sum(codes.census(sites)[up, dn, q] for q in (-2, 0, 2))


def _all_strings(sites: int, conserves_sz: bool) -> int:
    flips = [0] if conserves_sz else range(-sites, sites + 1)
    return sum(_strings(sites, n, -n) for n in flips)


def _independent(sites: int, pseudo_spin: bool) -> int:
    """The number of singlets: states of weight zero, less those of weight one."""
    spin_singlets = _strings(sites) - _strings(sites, 1, -1)
    return spin_singlets - (_strings(sites, 1, 1) - _strings(sites, 2, 0)) * pseudo_spin


def _mean_products(supports: Supports, sites: int, rng: np.random.Generator) -> float:
    """The products of a row on this many sites, averaged over some supports and strings."""
    ops = rng.integers(1, local.COUNT, (4000, sites), dtype=np.uint8)
    model = supports.model
    charge = codes.conserved_charge(model.conserves_sz)
    ops = ops[(charge[ops].sum(axis=1) == 0) & (np.abs(local.D_CHANGE[ops].sum(axis=1)) <= 2)]
    ops = ops[: 32 if sites <= 6 else 3]  # Rows on more sites are slow to count.
    targets = [shape for shape in supports.shapes if len(shape) == sites]
    ways, classes = factorings(model.doping, conserves_sz=model.conserves_sz), np.zeros(len(supports.shapes), np.int64)
    picks = rng.permutation(len(targets))[: int(np.clip(4000 // len(supports.shapes), 2, 8 if sites <= 6 else 2))]
    where = map(Placer(supports.shapes, classes), (targets[pick] for pick in picks))
    strings, most_sites = codes.pack(ops), len(supports.shapes[-1])
    return float(np.mean([product_counts(ways, each, Targets.on_all(strings, each), most_sites) for each in where]))


def _of_clusters(supports: Supports, reduce: bool) -> Estimate:
    model, rng = supports.model, np.random.default_rng(0)
    shapes = Counter(map(len, supports.shapes))
    parts, images = 1 if model.real else 2, len(moves_of(model))
    strings = parts * sum(count * _all_strings(sites, model.conserves_sz) for sites, count in shapes.items())
    reduce &= model.spin_symmetric
    # Spin flip and particle-hole conjugation are among the rotations that leave a singlet alone.
    row_images = images // (4 if model.pseudo_spin and model.real else 2) if reduce else images
    products = 0.0
    for sites in sorted(shapes)[-3:]:  # The rows on fewer sites are too few to matter.
        rows = parts**2 * (
            _independent(sites, model.pseudo_spin) if reduce else _all_strings(sites, model.conserves_sz)
        )
        products += shapes[sites] * rows / row_images * _mean_products(supports, sites, rng) if sites else 0.0
    a_thread = _SHARD_BYTES * int(min(products, shard_products(int(products))))
    memory = _TABLE_BYTES * strings + max(_ORBIT_BYTES * _all_strings(max(shapes), model.conserves_sz), a_thread)
    terms = int(_MERGED * products)
    return Estimate(strings // images + len(shapes), terms, int(_BYTES_A_TERM * terms) + 2 * strings, memory, a_thread)


def of_patterns(counts: PatternCounts, moves: Sequence[Move], *, real: bool, rows_kept: float) -> Estimate:
    patterns, products, strings = counts
    if not real:
        strings *= 2
    leaders = patterns / len({move.space for move in moves})
    operators = strings / len(moves) + leaders  # Small patterns have fewer images than there are moves.
    products_a_pattern = products / leaders
    terms = _TERMS_A_PRODUCT * products_a_pattern * operators * rows_kept * (1 if real else 2)
    disk = _RUN_BYTES_A_TERM * terms + 3 * strings
    memory = _PATTERN_STRING_BYTES * strings + _PRODUCT_BYTES * products + _ROW_BYTES * operators
    a_thread = _SHARD_BYTES * min(terms, shard_products(int(terms)))
    return Estimate(*map(int, (operators + 1, terms + 1, disk, memory, a_thread)))


def of_observable(growth: KeptPatterns, moves: Sequence[Move], *, real: bool, conserves_sz: bool) -> Estimate:
    return of_patterns(counts_of(growth, conserves_sz), moves, real=real, rows_kept=1)


def estimate(supports: Supports, *, reduce: bool, parallel_map: ParallelMap = map) -> Estimate:
    counts = supports.pattern_counts(parallel_map)
    if counts is None:
        return _of_clusters(supports, reduce)
    model = supports.model
    rows_kept = 0.55 ** (model.spin_symmetric + model.pseudo_spin) if reduce else 1
    return of_patterns(counts, moves_of(model), real=model.real, rows_kept=rows_kept)
