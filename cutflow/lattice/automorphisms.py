"""The permutations of sites that keep a labelled graph.

Sites are coloured by what they see around them until no colour splits any more. Only sites of one colour can be
exchanged. Giving one site a colour of its own and refining again narrows the choice, down to a single permutation.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from cutflow.lattice.sites import closure

#: The image of each site.
SiteImages = tuple[int, ...]

#: A search gives up after this many refinements, and keeps the symmetries that it has found.
_MOST_REFINEMENTS = 3000


def largest_group(sites: int) -> int:
    """The cap on a group's size. It admits the 384 operations of a 4×4 torus, and those of larger tori and rings."""
    return max(400, min(12 * sites, 2_500_000 // sites))


def _numbered(labels: Iterable[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) for each in labels], np.uint64)


def _scrambled(values: np.ndarray) -> np.ndarray:
    """A hash of each unsigned 64-bit number, so that sums of different colours differ."""
    for factor in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        values = (values + np.uint64(1)) * np.uint64(factor)
        values ^= values >> np.uint64(31)
    return values


class _Colouring:
    def __init__(self, site_labels: Sequence[Hashable], links: Mapping[tuple[int, int], Hashable]) -> None:
        pairs = np.array(list(links), np.int64).reshape(-1, 2)
        self.site_labels = _numbered(site_labels)
        self.starts, self.ends = np.concatenate([pairs, pairs[:, ::-1]]).T
        self.link_labels = _scrambled(np.tile(_numbered(links.values()), 2))
        self.refinements = 0

    def refined(self, colours: np.ndarray) -> np.ndarray:
        """Colours are hashes of a site's surroundings, so a symmetry keeps them."""
        self.refinements += 1
        count = 0
        while len(np.unique(colours)) > count:
            count = len(np.unique(colours))
            seen = _scrambled(colours)
            np.add.at(seen, self.starts, _scrambled(colours[self.ends] ^ self.link_labels))
            colours = seen
        return colours

    def singled_out(self, colours: np.ndarray, site: int) -> np.ndarray:
        marked = colours.copy()
        marked[site] = ~marked[site]
        return self.refined(marked)

    def _sorted_links(self, image: np.ndarray) -> np.ndarray:
        keys = image[self.starts] * len(image) + image[self.ends]
        order = np.argsort(keys)
        return np.stack([keys[order].astype(np.uint64), self.link_labels[order]])

    def keeps_graph(self, image: np.ndarray) -> bool:
        same_links = np.array_equal(self._sorted_links(image), self._sorted_links(np.arange(len(image))))
        return same_links and np.array_equal(self.site_labels[image], self.site_labels)

    def mapping(self, colours: np.ndarray, wanted: np.ndarray) -> SiteImages | None:
        """A symmetry that takes each site to one whose `wanted` colour is the site's own, if there is one."""
        if not np.array_equal(np.sort(colours), np.sort(wanted)):
            return None
        image = np.empty(len(colours), np.int64)
        image[np.argsort(colours, kind="stable")] = np.argsort(wanted, kind="stable")
        if self.keeps_graph(image):
            return tuple(image.tolist())
        if (site := _first_ambiguous(colours)) is None:
            return None
        narrowed = self.singled_out(colours, site)
        for target in np.flatnonzero(wanted == colours[site]).tolist():
            if self.refinements > _MOST_REFINEMENTS:
                break
            if found := self.mapping(narrowed, self.singled_out(wanted, target)):
                return found
        return None


def _first_ambiguous(colours: np.ndarray) -> int | None:
    """The first site that shares its colour with another."""
    _, which, counts = np.unique(colours, return_inverse=True, return_counts=True)
    shared = np.flatnonzero(counts[which] > 1)
    return int(shared[0]) if len(shared) else None


def _after(second: SiteImages, first: SiteImages) -> SiteImages:
    return tuple([second[site] for site in first])


def automorphisms(site_labels: Sequence[Hashable], links: Mapping[tuple[int, int], Hashable]) -> set[SiteImages]:
    """The permutations that keep the labels of all sites and links; a subgroup if they exceed `largest_group`.

    >>> sorted(automorphisms("aba", {(0, 1): 1, (1, 2): 1}))
    [(0, 1, 2), (2, 1, 0)]
    """
    search, identity = _Colouring(site_labels, links), tuple(range(len(site_labels)))
    # Fix one site after another until nothing can move. Then free them again, the last one first.
    levels, colours = [], search.refined(_scrambled(search.site_labels))
    while (site := _first_ambiguous(colours)) is not None:
        narrowed = search.singled_out(colours, site)
        levels.append((site, colours, narrowed))
        colours = narrowed
    group, generators = {identity}, []
    for site, before, after in reversed(levels):
        reached = {permutation[site] for permutation in group}
        for target in np.flatnonzero(before == before[site]).tolist():
            if search.refinements > _MOST_REFINEMENTS:
                return group
            if target not in reached and (found := search.mapping(after, search.singled_out(before, target))):
                generators.append(found)
                if (larger := closure(generators, _after, largest_group(len(identity)))) is None:
                    return group
                group, reached = larger, {permutation[site] for permutation in larger}
    return group
