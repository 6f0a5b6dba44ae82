"""The paper's method, written plainly: all rows, one W/U at a time, a scalar loop on threads, SciPy's RK45."""

import numba
import numpy as np
from scipy.integrate import RK45

from cutflow import Model
from cutflow.equations.closure import reached_terms
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.orbits import admitted_terms
from cutflow.equations.rows import PAIR_SHIFT, RowMaker
from cutflow.inputs.config import scheme
from cutflow.model.start import hubbard_coefficients
from cutflow.truncation.clusters import ClusterSupports


@numba.njit(parallel=True)
def _rows(start: np.ndarray, j: np.ndarray, k: np.ndarray, factor: np.ndarray, h: np.ndarray) -> np.ndarray:
    out = np.empty_like(h)
    for row in numba.prange(len(h)):
        total = 0.0
        for term in range(start[row], start[row + 1]):
            total += factor[term] * h[j[term]] * h[k[term]]
        out[row] = total
    return out


class Baseline:
    """The system as compressed rows: two 32-bit indices and a double for each term."""

    def __init__(self, name: str) -> None:
        model, truncation = Model(), scheme(name)
        self.supports = ClusterSupports(model, truncation)
        self.terms = reached_terms(model, truncation, admitted_terms(self.supports))
        self._hubbard = hubbard_coefficients(model, self.terms)
        tables = Tables(self.terms, Model())
        maker, parts = RowMaker(tables), [[], [], [], []]
        for where, targets, _ in tables.batches(np.arange(self.terms.count)):
            for rows in maker.rows(where, targets):
                j, k = (rows.pair >> PAIR_SHIFT).astype(np.uint32), rows.pair.astype(np.uint32)
                for part, values in zip(parts, (np.diff(rows.start), j, k, rows.factor.copy()), strict=True):
                    part.append(values)
        lengths, *self._arrays = (np.concatenate(parts.pop(0)) for _ in range(4))
        self._start = np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint64)

    def rhs(self, h: np.ndarray) -> np.ndarray:
        # Rows differ in length, so the threads take them a few at a time.
        with numba.parallel_chunksize(32):
            return _rows(self._start, *self._arrays, h)

    def solve(self, wu: float, tolerance: float) -> tuple[np.ndarray, int]:
        """The end of the flow and the right-hand sides it took. `tolerance` is in units of 4t²/U."""
        t, weights = wu / 8, self.terms.multiplicity * self.terms.off_diagonal
        start = self._hubbard[0] + t * self._hubbard[1]
        solver = RK45(lambda _, h: self.rhs(h), 0.0, start, 200.0, rtol=tolerance, atol=tolerance * 4 * t * t)
        while weights @ solver.y**2 > 1e-6 * 4 * t * t and solver.status == "running":
            solver.step()
        return solver.y, solver.nfev
