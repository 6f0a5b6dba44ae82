"""How the space group acts on whole arrays of patterns."""

from collections.abc import Iterator, Sequence

import numpy as np

from cutflow.lattice.lattice import SpaceOp
from cutflow.truncation.by_order import pattern_rows
from cutflow.truncation.by_order.pattern_rows import EMPTY, FIELDS, PLACE, SITE_SHIFT

#: Images are made about this many at a time, which keeps them in the processor's cache.
_IMAGES_A_BATCH = 8192


class PatternGroup:
    """A group of space operations, numbered in the order given. See `pattern_rows` for rows and for `pinned`."""

    def __init__(self, operations: Sequence[SpaceOp], *, pinned: bool) -> None:
        self.size, self.pinned = len(operations), pinned
        # Operation g takes site b of the cell x to site `places[g, b]` of the cell `x @ axes[g] + cells[g, b]`.
        axes = np.array([operation.axes for operation in operations])
        images = np.array([operation.images for operation in operations])
        cells, places = images[..., :-1], images[..., -1]
        self._forward = _as_site_numbers(axes, cells, places)
        inverse_axes, sources = np.rint(np.linalg.inv(axes)).astype(int), np.argsort(places, axis=1)
        inverse_cells = -np.take_along_axis(cells, sources[..., None], axis=1) @ inverse_axes
        self._backward = _as_site_numbers(inverse_axes, inverse_cells, sources)

    def _apply(self, tables: tuple[np.ndarray, np.ndarray], rows: np.ndarray, operations: np.ndarray) -> np.ndarray:
        steps, origins = tables
        numbers, operations = rows >> SITE_SHIFT, operations[:, None]
        moved = origins[operations, numbers & PLACE]
        for axis, coordinate in enumerate(pattern_rows.cell_coordinates(numbers, steps.shape[1])):
            moved += coordinate * steps[operations, axis]
        images = np.where(rows == EMPTY, EMPTY, moved << SITE_SHIFT | rows & FIELDS)
        return pattern_rows.normalised(images, pinned=self.pinned)

    def undo(self, rows: np.ndarray, operations: np.ndarray) -> np.ndarray:
        """The image of each row under the inverse of its own operation."""
        return self._apply(self._backward, rows, operations)

    def batches(self, count: int) -> Iterator[slice]:
        """Cuts `count` rows into pieces of a good size for `images`."""
        step = max(_IMAGES_A_BATCH // self.size, 1)
        return (slice(first, first + step) for first in range(0, count, step))

    def images(self, rows: np.ndarray) -> np.ndarray:
        """The image of row r under operation g is row r × size + g of the result."""
        operations = np.tile(np.arange(self.size), len(rows))
        return self._apply(self._forward, np.repeat(rows, self.size, axis=0), operations)

    def closure(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """All images of some distinct rows, each once; and one *leader* of each set of images.

        Rows that are met as images of earlier ones are passed over, so the work follows the size of the result.
        """
        index, met = pattern_rows.Index(rows), np.zeros(len(rows) + 1, bool)  # Unknown rows mark the last entry.
        closed, leaders = [rows[:0]], [rows[:0]]
        for batch in self.batches(len(rows)):
            images = self.images(rows[batch][~met[:-1][batch]])
            keys = pattern_rows.digests(images)
            lowest = keys.reshape(-1, self.size).argmin(axis=1) + np.arange(0, len(keys), self.size)
            leaders.append(images[lowest[pattern_rows.one_of_each(keys[lowest])]])
            closed.append(images[pattern_rows.one_of_each(keys)])
            met[index(closed[-1])] = True
        return np.concatenate(closed), np.concatenate(leaders)


def _as_site_numbers(axes: np.ndarray, cells: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each operation: what a step along each axis adds to the image's number, and the images of cell 0."""
    steps = pattern_rows.site_numbers(np.pad(axes, [(0, 0), (0, 0), (0, 1)]))
    return steps, pattern_rows.site_numbers(np.concatenate([cells, places[..., None]], axis=-1))
