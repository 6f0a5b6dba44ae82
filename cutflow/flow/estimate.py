"""The size of a system before it is built: by counting strings, and from the products of a few random rows."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from cutflow.algebra import codes, local
from cutflow.flow.kernel_tables import Targets, factorings
from cutflow.flow.placements import placements
from cutflow.flow.products import product_counts
from cutflow.flow.system import shard_products
from cutflow.model.truncation import Supports

#: The share of products left after merging, and the bytes a term takes with its share of a run. Both are as
#: measured on six-site truncations, and too high for smaller ones.
_MERGED = 0.75
_BYTES_A_TERM = 4.5
#: Peak bytes: for each string of all supports, for each string of the largest one, and a product of a shard.
_TABLE_BYTES, _ORBIT_BYTES, _SHARD_BYTES = 30, 130, 80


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


def _independent(sites: int, pseudo_spin: bool) -> int:
    """The number of singlets: states of weight zero, less those of weight one."""
    spin_singlets = _strings(sites) - _strings(sites, 1, -1)
    return spin_singlets - (_strings(sites, 1, 1) - _strings(sites, 2, 0)) * pseudo_spin


def _mean_products(supports: Supports, sites: int, rng: np.random.Generator) -> float:
    """The products of a row on this many sites, averaged over some supports and strings."""
    ops = rng.integers(1, local.COUNT, (4000, sites), dtype=np.uint8)
    ops = ops[(codes.CHARGE[ops].sum(axis=1) == 0) & (np.abs(local.D_CHANGE[ops].sum(axis=1)) <= 2)]
    ops = ops[: 32 if sites <= 6 else 3]  # Rows on more sites are slow to count.
    targets = [shape for shape in supports.shapes if len(shape) == sites]
    ways, classes = factorings(supports.model.doping), np.zeros(len(supports.shapes), np.int64)
    picks = rng.permutation(len(targets))[: int(np.clip(4000 // len(supports.shapes), 2, 8 if sites <= 6 else 2))]
    where = (placements(targets[pick], supports.shapes, classes) for pick in picks)
    strings, most_sites = codes.pack(ops), len(supports.shapes[-1])
    return float(np.mean([product_counts(ways, each, Targets.on_all(strings, each), most_sites) for each in where]))


def estimate(supports: Supports, *, reduce: bool) -> Estimate:
    model, rng = supports.model, np.random.default_rng(0)
    shapes = Counter(map(len, supports.shapes))
    images = len(model.symmetries) * (8 if model.particle_hole else 4)
    strings = sum(count * _strings(sites) for sites, count in shapes.items())
    # Spin flip and particle-hole conjugation are among the rotations that leave a singlet alone.
    row_images = 2 * len(model.symmetries) if reduce else images
    products = 0.0
    for sites in sorted(shapes)[-3:]:  # The rows on fewer sites are too few to matter.
        rows = _independent(sites, model.particle_hole) if reduce else _strings(sites)
        products += shapes[sites] * rows / row_images * _mean_products(supports, sites, rng) if sites else 0.0
    a_thread = _SHARD_BYTES * int(min(products, shard_products(int(products))))
    memory = _TABLE_BYTES * strings + max(_ORBIT_BYTES * _strings(max(shapes)), a_thread)
    terms = int(_MERGED * products)
    return Estimate(strings // images + len(shapes), terms, int(_BYTES_A_TERM * terms) + 2 * strings, memory, a_thread)
