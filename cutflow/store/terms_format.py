"""The two layouts of a set of terms in a file: every term, or one of each orbit. See docs/formats.md."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from cutflow.algebra.terms import Images, StringTable, Terms

#: Up to this many terms are listed in full beside the results, where users read them without cutflow.
MOST_LISTED = 5_000_000


def pack_terms(terms: Terms, most_listed: int = MOST_LISTED) -> dict[str, np.ndarray]:
    shapes = {
        "sites": np.array([site for shape in terms.shapes for site in shape], np.int32),
        "shape_start": np.cumsum([0, *map(len, terms.shapes)]),
    }
    if terms.total <= most_listed or len(terms.stored.code) > terms.count:
        start, code, orbit, sign = terms.listed
        if code.max() < 1 << 32:
            code = code.astype(np.uint32)
        return shapes | {"term_start": start, "code": code, "orbit": orbit, "sign": sign}
    return shapes | {
        "orbit_start": terms.stored.start,
        "orbit_code": terms.orbit_code,
        "multiplicity": terms.multiplicity,
        "source": terms.images.source,
        "action_start": terms.images.start,
        "action": terms.images.action,
    }


def unpack_terms(arrays: Mapping[str, np.ndarray], *, pinned: bool = False) -> Terms:
    sites = list(map(tuple, arrays["sites"].tolist()))
    shapes = tuple(tuple(sites[first:last]) for first, last in pairwise(arrays["shape_start"].tolist()))
    if "code" in arrays:
        strings = StringTable(arrays["term_start"], arrays["code"], arrays["orbit"], arrays["sign"])
        return Terms.from_list(shapes, strings, pinned=pinned)
    stored = StringTable.of_representatives(arrays["orbit_start"], arrays["orbit_code"])
    images = Images(arrays["source"], arrays["action_start"], arrays["action"])
    return Terms(shapes, stored, images, arrays["multiplicity"], pinned)
