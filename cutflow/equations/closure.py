"""Which of the admitted terms the flow reaches from the Hubbard model."""

from collections.abc import Container

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.terms import Terms
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.rows import RowMaker
from cutflow.model.hubbard import Model
from cutflow.model.start import starting_orbits
from cutflow.truncation.truncation import Truncation


def of_kinds(model: Model, terms: Terms, kinds: Container[str]) -> np.ndarray:
    """The mask of orbits that belong to any of these kinds, as `Truncation` names them."""
    mask = np.zeros(terms.count, bool)
    if "initial" in kinds:
        mask |= starting_orbits(model, terms)
    if "spin" in kinds:
        mask |= (local.SPIN[terms.orbit_ops] | (terms.orbit_ops == local.ONE)).all(axis=1)
    return mask


def reached_terms(model: Model, truncation: Truncation, terms: Terms) -> Terms:
    """The smallest set of orbits that holds H(0), and every orbit whose row has a term within the set.

    A row is generated only up to its first such term, so this costs a small part of the whole system.
    """
    tables = Tables(terms, model)
    reached = of_kinds(model, terms, ["initial"])
    wanted = np.ones(terms.count, bool) if truncation.keep is None else of_kinds(model, terms, truncation.keep)
    active = ~of_kinds(model, terms, truncation.passive)
    scale = reached.astype(float)  # It is 1 for the orbits that may be factors so far.
    maker = RowMaker(tables, scale=scale)
    last_initial_class = terms.orbit_shape[reached].max()

    def sweep(*, quick: bool) -> bool:
        """Try each missing orbit once; whether any was reached. `quick` tries only products with a term of H(0)."""
        before = np.count_nonzero(reached)
        for where, targets, orbits in tables.batches(np.flatnonzero(wanted & ~reached)):
            if quick:
                leading = where.group[:-1]
                smaller_class = np.minimum(terms.classes[where.left[leading]], terms.classes[where.right[leading]])
                targets.last[:] = np.count_nonzero(smaller_class <= last_initial_class)
            lengths = np.concatenate([np.diff(rows.start) for rows in maker.rows(where, targets, enough=1)])
            reached[orbits[lengths > 0]] = True
            scale[orbits] = reached[orbits] & active[orbits]
        return bool(np.count_nonzero(reached) > before)

    # Nearly every orbit is reached through products with a term of H(0), which are few.
    while sweep(quick=True) or sweep(quick=False):
        pass
    return terms.subset(reached)
