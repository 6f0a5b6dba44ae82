"""Models that fall into small separate clusters, on which nothing needs to be truncated."""

from collections.abc import Iterable

from cutflow.lattice.lattice import Shape, Site, shape_of
from cutflow.model.hubbard import Model

MOST_SITES = 4


def small_cluster(model: Model, sites: Iterable[Site]) -> set[Site]:
    """The sites with all that are linked to them; nothing if those are more than `MOST_SITES`."""
    found = set(sites)
    while len(found) <= MOST_SITES:
        if not (more := {end for site in found for end in model.links.neighbours(site)} - found):
            return found
        found |= more
    return set()


def isolated_clusters(model: Model) -> list[Shape]:
    """The clusters that a model falls into, if all of them are small."""
    found = [small_cluster(model, [model.lattice.origin(b)]) for b in range(len(model.lattice.sites))]
    return list(map(shape_of, found)) if all(found) else []
