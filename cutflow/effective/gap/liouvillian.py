"""The matrix of [H, ·] in a basis, and its lowest eigenvalue at any momentum.

It is kept as Σ_hop e^{ik·hop} M_hop, so one build serves all momenta, and with a column of values for each
Hamiltonian, so it serves several W/U. Only one row of each point-group orbit is stored: multiplying it with
the images of a vector, one in each lane, gives the others. A complex Hamiltonian takes two columns.
"""

from itertools import chain

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from cutflow.algebra.codes import MAX_SITES
from cutflow.compiled.lanes import aligned
from cutflow.compiled.parallel import ParallelMap
from cutflow.effective.gap.action import DoublonTerms, Window, element_keys, make_space
from cutflow.effective.gap.basis import basis
from cutflow.effective.gap.kernels import (
    LANES,
    ActingTerms,
    MatrixRows,
    RowScratch,
    build_rows,
    gather,
    multiply,
    scatter,
)
from cutflow.errors import CutflowError
from cutflow.lattice.brillouin import Momentum
from cutflow.lattice.lattice import Lattice, SpaceOp
from cutflow.model.hubbard import Model

#: ARPACK's tolerance is relative, and the eigenvalue passes through zero; so the matrix is shifted. The
#: residual is then about 2·10⁻⁶ U, and the eigenvalue's error of the order of its square.
_SHIFT, _TOLERANCE = 2.0, 1e-6
_DENSE = 120
_ROWS_A_BLOCK = 512


def _moved(op: SpaceOp, sites: np.ndarray) -> np.ndarray:
    """The images of lists of sites, each translated so that its first site lies in cell 0."""
    images = np.array(op.images)[sites[..., -1]]
    images[..., :-1] += sites[..., :-1] @ np.array(op.axes)
    images[..., :-1] -= images[..., :1, :-1]
    return images


def _vectors(lattice: Lattice, pairs: np.ndarray) -> np.ndarray:
    """From the first site of each pair to the second."""
    places = pairs[..., :-1] @ lattice.frame + np.array(lattice.sites)[pairs[..., -1]]
    return places[:, 1] - places[:, 0]


def _inverts(lattice: Lattice, op: SpaceOp) -> bool:
    """Whether an operation turns every vector between two sites round."""
    cells = np.eye(lattice.dimension + 1, lattice.coordinates, -1, int).tolist()
    sites = [(*cell, b) for cell in cells for b in range(len(lattice.sites))]
    centres = np.array([lattice.position(site) + lattice.position(op(site)) for site in sites])
    return bool(np.ptp(centres, axis=0).max() < 1e-9)


class Liouvillian:
    """[H, ·] for Hamiltonians with these terms, on the particle that they were gathered for."""

    def __init__(self, model: Model, terms: DoublonTerms, depth: int) -> None:
        lattice, elements = model.lattice, basis(model, depth)
        span = np.ptp(terms.sites[..., :-1], axis=1).max(axis=0)
        window = Window(np.abs(elements[..., :-2]).max(axis=(0, 1)) + span, len(lattice.sites))
        self.size = len(elements)
        self._space = make_space(elements, window)
        self._action = terms.action(window)
        #: The columns of values that one Hamiltonian takes.
        self.columns = 2 if terms.is_complex else 1

        # The symmetries are taken LANES at a time, and the first of them fills the last set.
        group = list(model.symmetries)
        group += group[:1] * (-len(group) % LANES)
        images = self._element_images(group, elements, window)
        #: Only the first element of each orbit has its row stored.
        self._rows = np.flatnonzero(np.min(images, axis=0) == np.arange(self.size))
        #: Indexed by (set of symmetries, element, lane).
        self._images = np.ascontiguousarray(np.reshape(images, (-1, LANES, self.size)).transpose(0, 2, 1), np.uint32)
        hops = [_vectors(lattice, _moved(op, terms.ends)) for op in group]
        #: The doublon's displacements, indexed by (set of symmetries, hop, lane, axis).
        self._hops = np.reshape(hops, (-1, LANES, len(terms.ends), lattice.coordinates)).transpose(0, 2, 1, 3)
        inverted = (image for op, image in zip(group, images, strict=True) if _inverts(lattice, op))
        self._inversion = next(inverted, None) if self.columns == 1 else None
        self._blocks: list[MatrixRows] = []

    def _element_images(self, group: list[SpaceOp], elements: np.ndarray, window: Window) -> list[np.ndarray]:
        """For each symmetry, the number of each element's image."""
        space, images = self._space, []
        keys = element_keys(space.random, space.sites, space.ops)
        order = np.argsort(keys)
        for op in group:
            sites = np.where(space.ops != 0, window.number(_moved(op, elements[..., :-1])), 0)
            images.append(order[np.searchsorted(keys[order], element_keys(space.random, sites, space.ops))])
        return images

    def _build(self, action: ActingTerms, first: int, rows: np.ndarray, room: int) -> MatrixRows:
        space = self._space
        parts = 1 << MAX_SITES
        work = RowScratch(
            np.zeros(len(space.random), np.uint8),
            np.zeros(self.size, np.int32),
            np.zeros(parts, np.int64),
            np.zeros(parts),
        )
        while True:
            run_row, run_hop, run_end = np.zeros((3, len(rows) * (action.hop[-1] + 1)), np.uint32)
            out = MatrixRows(
                run_row,
                run_hop,
                run_end,
                np.zeros(room, np.uint32),
                np.zeros((room, action.coefficients.shape[1])),
            )
            runs, end = build_rows(space, action, work, rows, out)
            if end < room:
                runs_of = (part[:runs].copy() for part in (run_row + np.uint32(first), run_hop, run_end))
                return MatrixRows._make([*runs_of, out.column[:end].copy(), out.values[:end].T.copy()])
            room *= 2

    def estimate_entries(self) -> int:
        """About how many entries are stored, from a sample of the rows."""
        sample = np.ascontiguousarray(self._rows[:: max(1, len(self._rows) // 64)])
        return len(self._build(self._action, 0, sample, 1 << 16).column) * len(self._rows) // len(sample)

    def build(self, coefficients: np.ndarray, parallel_map: ParallelMap = map) -> None:
        """Build the matrices of the Hamiltonians in the rows of `coefficients`, in place of any earlier ones."""
        if self.columns == 2:
            coefficients = np.concatenate([np.kron(np.eye(2), row) for row in coefficients])
        self._blocks, action = [], self._action._replace(coefficients=np.array(coefficients.T, order="C"))
        room = 2 * _ROWS_A_BLOCK * (self.estimate_entries() // len(self._rows) + 1)

        def block(first: int) -> MatrixRows:
            return self._build(action, first, self._rows[first : first + _ROWS_A_BLOCK], room)

        self._blocks = list(parallel_map(block, range(0, len(self._rows), _ROWS_A_BLOCK)))

    def operator(self, point: int, k: Momentum) -> LinearOperator:
        """A real symmetric matrix with the spectrum of the Hermitian one at k, which is C + iS.

        With an inversion P among the symmetries that is C − PS. Without, it acts on real and imaginary parts.
        A particle with the amplitude e^{ik·r} has the matrix Σ e^{−ik·hop} M_hop, of which this is the conjugate.
        """
        phases = np.pi * self._hops @ k
        cosine, sine = np.ascontiguousarray(np.cos(phases)), np.ascontiguousarray(np.sin(phases))
        minus_cosine = -cosine
        columns = range(self.columns * point, self.columns * (point + 1))
        real, *imaginary = ([block._replace(values=block.values[n]) for block in self._blocks] for n in columns)
        lanes, targets = aligned(self.size, LANES), np.ascontiguousarray(self._images[:, self._rows])

        def parts(vector: np.ndarray) -> np.ndarray:
            """C and S times a real vector."""
            result = np.empty((2, self.size))
            for chunk, images in enumerate(self._images):
                out = np.zeros((2, len(self._rows), LANES))
                gather(vector, images, lanes)
                for block in real:
                    multiply(block, cosine[chunk], sine[chunk], lanes, out)
                for block in chain(*imaginary):
                    multiply(block, sine[chunk], minus_cosine[chunk], lanes, out)
                scatter(out, targets[chunk], result)
            return result

        def apply(vector: np.ndarray) -> np.ndarray:
            found = [parts(part) for part in np.ascontiguousarray(vector, float).reshape(-1, self.size)]
            if self._inversion is not None:
                return found[0][0] - found[0][1][self._inversion]
            return np.concatenate([found[0][0] - found[1][1], found[0][1] + found[1][0]])

        size = self.size * (2 if self._inversion is None else 1)
        return LinearOperator((size, size), matvec=apply, dtype=float)

    def lowest(self, point: int, k: Momentum) -> float:
        """E_k, in units of U."""
        matrix = self.operator(point, k)
        size = matrix.shape[0]
        if size <= _DENSE:
            return float(np.linalg.eigvalsh(matrix @ np.eye(size))[0])
        shifted = LinearOperator(matrix.shape, matvec=lambda x: matrix @ x + _SHIFT * x, dtype=float)
        # A random start has weight in every symmetry sector, and the lowest state is not always symmetric.
        start = np.random.default_rng(0).normal(size=size)
        try:
            (value,) = eigsh(shifted, 1, which="SA", v0=start, ncv=24, tol=_TOLERANCE, return_eigenvectors=False)
        except ArpackError as error:
            raise CutflowError(f"the eigensolver failed at k = {k}: {error}") from error
        return float(value) - _SHIFT
