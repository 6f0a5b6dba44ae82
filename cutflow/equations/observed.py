"""The linear system of an observable: dO/dℓ = [η, O], with the generator η = [D, H] of the Hamiltonian's flow.

It is a plan like that of H, whose terms are those of O followed by the off-diagonal ones of H. Only the former have
rows. O is integrated along with H, in a state that holds O's coefficients and then the state of H.
"""

import numpy as np
from scipy import sparse

from cutflow.algebra import codes
from cutflow.algebra.terms import Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.invariants import no_reduction
from cutflow.equations.kept_products import kept_products_of
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.pattern_terms import pattern_terms
from cutflow.equations.system import EquationSystem, row_products, shard_bounds
from cutflow.truncation.by_order.observable import ObservableSupports


def _followed_by(first: Terms, second: Terms) -> Terms:
    start = np.concatenate([first.start, second.start[1:] + first.start[-1]])
    code = np.concatenate([first.code, second.code], dtype=np.int64)
    orbit = np.concatenate([first.orbit, second.orbit + np.int32(first.count)])
    return Terms(first.shapes + second.shapes, start, code, orbit, np.concatenate([first.sign, second.sign]))


def own_terms(plan: EquationSystem) -> Terms:
    """The observable's terms, without those of the generator."""
    terms = plan.terms
    end = int(terms.representative[len(plan.reduction.rows)])
    shapes = int(np.searchsorted(terms.start, end))
    arrays = terms.code[:end], terms.orbit[:end], terms.sign[:end]
    return Terms(terms.shapes[:shapes], terms.start[: shapes + 1], *arrays, pinned=True)


def observable_plan(
    supports: ObservableSupports, hamiltonian: Terms, parallel_map: ParallelMap = map
) -> EquationSystem:
    model, observable, growth = supports.model, supports.observable, supports.growth(parallel_map)
    real, charges = model.real and observable.real, observable.changes(codes.conserved_charge(model.conserves_sz))
    own = pattern_terms(
        model, growth.layers, supports.moves, real=real, charges=charges, pinned=True, parallel_map=parallel_map
    )
    generator = hamiltonian.subset(hamiltonian.off_diagonal)
    listing = kept_products_of(own, growth.products, supports.ops, generator, parallel_map)
    terms = _followed_by(own, generator)
    bounds = shard_bounds(row_products(Tables(terms, model, listing), parallel_map))
    variables = no_reduction(terms.count)._replace(rows=np.arange(own.count))
    return EquationSystem(model, terms, variables, bounds, np.zeros(terms.count, bool), listing)


def joint_expansion(plan: EquationSystem, hamiltonian: EquationSystem) -> sparse.csr_array:
    """The variables of an observable's plan from the joint state."""
    _, expansion, column, scale = hamiltonian.reduction
    off = hamiltonian.terms.off_diagonal
    generator = sparse.diags_array(scale[off]) @ expansion[column[off]]
    return sparse.csr_array(sparse.block_diag([sparse.eye_array(len(plan.reduction.rows)), generator], format="csr"))
