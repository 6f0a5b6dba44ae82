"""A supercell: the cells within some spanning vectors, their numbers, and what lies beyond each of its sides."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from cutflow.errors import InputError, choice, listed, whole
from cutflow.lattice.lattice import Lattice, Site
from cutflow.lattice.reciprocal import written_axes

MAX_SITES = 100_000
OPEN, PERIODIC, INFINITE = "open", "periodic", "infinite"

#: Cells along each lattice vector, or spanning vectors in lattice coordinates; as numbers or as text.
Size = int | Sequence[int] | Sequence[Sequence[int]] | str
#: For all directions or for each: whether it is periodic, or one of the words above.
Ends = bool | str | Sequence[bool | str]

_EXAMPLES = {
    1: "10",
    2: "4x4, or spanning vectors like 3,3x-3,3",
    3: "4x4x4, or spanning vectors like 2,2,0x0,2,2x2,0,2",
}


def _integer(word: str) -> int | str:
    return int(word) if re.fullmatch(r"[-+]?\d{1,18}", word) else word


def _read_size(text: str) -> list[Any]:
    """Lengths from "4x4"; vectors from "3,3x-3,3", "3,3;-3,3", "(3,3),(-3,3)" and the like."""
    text = re.sub(r"\s*,\s*", ",", text.lower().replace("−", "-")).strip("()[] ")
    groups = re.split(r"[)\]]*(?:\s*[x×;]\s*|\s+|(?<=[)\]]),?(?=[(\[]))[(\[]*", text)
    rows = [[_integer(word) for word in group.split(",")] for group in groups]
    return rows if "," in text else [length for (length,) in rows]


def _spanning_vectors(lattice: Lattice, size: Any) -> list[list[int]]:
    dimension = lattice.dimension
    if isinstance(size, str):
        given = _read_size(size)
    elif isinstance(size, Real):
        given = [size]
    else:
        given = listed("size", size)
    if all(isinstance(entry, Real | str) for entry in given):
        lengths = [whole("a length in the size", length, 1, MAX_SITES) for length in given]
        vectors = np.diag(lengths).tolist() if lengths else []
    else:
        rows = (listed("a spanning vector", row) for row in given)
        vectors = [[whole("an entry of a spanning vector", x, -MAX_SITES, MAX_SITES) for x in row] for row in rows]
    # A plane may be written as one layer of a crystal: 4x4x1.
    while len(vectors) > dimension and vectors[-1] == [0] * (len(vectors) - 1) + [1]:
        vectors.pop()
    vectors = [row if any(row[dimension:]) else row[:dimension] for row in vectors]
    if [len(row) for row in vectors] != [dimension] * dimension:
        raise InputError(
            f"the size of the {lattice.name} lattice is its number of cells, like {_EXAMPLES[dimension]}; not {size}"
        )
    return vectors


def _end(given: bool | str) -> str:
    if isinstance(given, str):
        return choice("boundary", given, (PERIODIC, OPEN, INFINITE))
    return PERIODIC if given else OPEN


def _ends(dimension: int, periodic: Any) -> tuple[str, ...]:
    given = periodic.split(",") if isinstance(periodic, str) else periodic
    given = [given] if isinstance(given, bool | np.bool_) else listed("periodic", given)
    if len(given) not in (1, dimension) or not all(isinstance(end, bool | np.bool_ | str) for end in given):
        raise InputError(f"give one boundary condition, or one for each of the {dimension} directions")
    ends = tuple(map(_end, given))
    return ends if len(ends) == dimension else ends * dimension


def in_space(cells: Any) -> np.ndarray:
    """Rows of up to three coordinates, filled up with zeros."""
    cells = np.asarray(cells, np.int64)
    padded = np.zeros((*cells.shape[:-1], 3), np.int64)
    padded[..., : cells.shape[-1]] = cells
    return padded


@dataclass(frozen=True)
class Box:
    """The cells Σ f_a vectors[a] with 0 ≤ f_a < 1. Site b of the n-th cell has the number b + B n.

    Cells are counted with x fastest, then y, then z; with `by_rings`, slice by slice along the `axis`. Inside
    this class everything has three coordinates, and directions that the lattice lacks are one cell long. The box
    of a finite lattice has no vectors, and holds that lattice's one cell.

    >>> from cutflow.lattice.lattice import built_in_lattice
    >>> Box.of(built_in_lattice("square"), "2,1x-1,2", "periodic").sites
    [(0, 0, 0), (0, 1, 0), (1, 1, 0), (0, 2, 0), (1, 2, 0)]
    """

    lattice: Lattice
    vectors: tuple[tuple[int, ...], ...]
    ends: tuple[str, ...]
    by_rings: bool = False

    @classmethod
    def of(cls, lattice: Lattice, size: Size, periodic: Ends, *, most_infinite: int = 1) -> "Box":
        """The box that a user described, checked."""
        if not lattice.dimension:
            raise InputError("this model is finite already, so it takes no size")
        vectors, ends = _spanning_vectors(lattice, size), _ends(lattice.dimension, periodic)
        if ends.count(INFINITE) > most_infinite:
            raise InputError("only one direction can be infinite, as in the boundary infinite,periodic")
        box = cls(lattice, tuple(map(tuple, vectors)), ends, INFINITE in ends)
        if not box.count:
            raise InputError(f"the spanning vectors {size} are not independent, so they enclose no cell")
        if box.site_count > MAX_SITES:
            raise InputError(f"the size {size} has more than {MAX_SITES:,} sites, which is the limit")
        return box

    def ring_by_ring(self) -> "Box":
        if not self.vectors:
            raise InputError(
                "a matrix, or a patch with vacancies, keeps its own order of sites; an MPS runs round the "
                "circumference if that is the first direction of the size"
            )
        return replace(self, by_rings=True)

    @cached_property
    def spans(self) -> np.ndarray:
        """The spanning vectors as the rows of a 3×3 matrix."""
        spans = np.eye(3, dtype=np.int64)
        spans[: len(self.vectors)] = in_space(self.vectors)
        return spans

    @cached_property
    def count(self) -> int:
        """The number of cells."""
        return abs(int(self.spans[0] @ np.cross(self.spans[1], self.spans[2])))

    @property
    def site_count(self) -> int:
        return self.count * len(self.lattice.sites)

    @cached_property
    def dual(self) -> np.ndarray:
        """The integer matrix for which cell @ dual / count are the cell's coordinates f."""
        adjugate = np.cross(self.spans[[1, 2, 0]], self.spans[[2, 0, 1]]).T
        return adjugate * np.sign(self.spans[0] @ adjugate[:, 0])

    @property
    def lengths(self) -> tuple[int, ...] | None:
        """The cells along each lattice vector; None for a tilted cluster."""
        diagonal = np.diag(self.spans)
        straight = (self.spans == np.diag(np.abs(diagonal))).all()
        return tuple(diagonal[: len(self.vectors)].tolist()) if straight else None

    @property
    def size_text(self) -> str:
        """The size as users write it."""
        return "x".join(map(str, self.lengths or (",".join(map(str, vector)) for vector in self.vectors)))

    @property
    def infinite(self) -> bool:
        return INFINITE in self.ends

    def directions(self, *ends: str) -> list[int]:
        """The numbers of the spanning vectors that have one of these boundaries."""
        return [a for a, end in enumerate(self.ends) if end in ends]

    @cached_property
    def axis(self) -> int:
        """The spanning vector that a cylinder runs along: the infinite one, else the longest open one."""
        candidates = self.directions(INFINITE) or self.directions(OPEN) or self.directions(PERIODIC)
        return min(candidates, key=lambda a: int(self.dual[:, a] @ self.dual[:, a]))

    @property
    def ring_directions(self) -> list[int]:
        """The axis, and then the other directions."""
        return sorted(range(len(self.vectors)), key=lambda a: a != self.axis)

    @cached_property
    def cells(self) -> np.ndarray:
        """The cells in the order of their numbers, one in each row."""
        # The diagonal of the Hermite normal form bounds a brick that holds each cell once, up to the spans.
        row, layer = math.gcd(*self.spans[:, 0].tolist()), math.gcd(*self.dual[2].tolist())
        brick = np.indices((row, layer // row, self.count // layer)).reshape(3, -1).T
        cells = brick - (brick @ self.dual // self.count) @ self.spans
        keys = (cells @ self.dual)[:, self.ring_directions[::-1]] if self.by_rings else cells
        return cells[np.lexsort(keys.T)]

    @property
    def sites(self) -> list[Site]:
        cells = self.cells[:, : self.lattice.coordinates].tolist()
        return [(*cell, b) for cell in cells for b in range(len(self.lattice.sites))]

    @property
    def positions(self) -> np.ndarray:
        """The Cartesian coordinates of the sites, one site in each row."""
        lattice = self.lattice
        corners = self.cells[:, : lattice.coordinates] @ lattice.frame
        return (corners[:, None] + np.array(lattice.sites)).reshape(-1, lattice.coordinates)

    def _keys(self, scaled: np.ndarray) -> np.ndarray:
        """From cell @ dual, a number that two cells share if spanning vectors lead from one to the other."""
        return scaled % self.count @ (self.count**2, self.count, 1)

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        """The sorted keys of the cells, and the number of the cell that has each."""
        keys = self._keys(self.cells @ self.dual)
        return np.sort(keys), np.argsort(keys)

    def fold(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For sites along the last axis: the number of their like in the box, and the spanning vectors between."""
        scaled = in_space(sites[..., :-1]) @ self.dual
        keys, cell_of = self._index
        cell = cell_of[np.searchsorted(keys, self._keys(scaled))]
        return cell * len(self.lattice.sites) + sites[..., -1], scaled // self.count

    def numbers(self, sites: Sequence[Site], shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each shift the numbers of the shifted sites, and whether they all lie within the open edges.

        Along an infinite direction the numbers run on beyond the box.
        """
        if not sites:
            return np.zeros((len(shifts), 0), np.int64), np.ones(len(shifts), bool)
        shifted = np.tile(np.array(sites), (len(shifts), 1, 1))
        shifted[..., :-1] += shifts[:, None, : shifted.shape[-1] - 1]
        numbers, turns = self.fold(shifted)
        numbers += self.site_count * turns[:, :, self.directions(INFINITE)].sum(axis=2)
        return numbers, np.count_nonzero(turns[:, :, self.directions(OPEN)], axis=(1, 2)) == 0

    @cached_property
    def _written_axes(self) -> np.ndarray:
        """The lattice vectors in the coordinates that sites are written in, which may be a Wannier file's."""
        return written_axes(self.lattice)

    def shift(self, what: str, cells: Any) -> np.ndarray:
        """A lattice translation, written like the cell of a site: as numbers, or as text like "2,1"."""
        if not self.vectors:
            raise InputError("a matrix, or a patch with vacancies, has no translations")
        if isinstance(cells, str):
            cells = [_integer(word.strip()) for word in cells.replace("−", "-").strip("()[] ").split(",")]
        given = [cells] if isinstance(cells, Real) else listed(what, cells)
        vector = [whole(f"an entry of {what}", x, -MAX_SITES, MAX_SITES) for x in given]
        if len(self.vectors) <= len(vector) <= 3:
            axes, wanted = in_space(self._written_axes), in_space([vector])[0]
            steps = np.rint(wanted @ np.linalg.pinv(axes))
            if (steps @ axes == wanted).all():
                return in_space([steps])[0]
        example = ",".join(map(str, self._written_axes[0]))
        raise InputError(f"{what} must be a vector of the lattice, like {example}, not {vector}")

    def describe(self) -> dict[str, Any]:
        if not self.vectors:
            return {"size": self.site_count, "periodic": ()}
        about = {"size": self.lengths or self.vectors, "periodic": tuple(end != OPEN for end in self.ends)}
        if (self._written_axes != np.eye(*self._written_axes.shape)).any():
            about["lattice_vectors"] = self._written_axes.tolist()
        return about | ({"boundary": self.ends} if self.infinite else {})
