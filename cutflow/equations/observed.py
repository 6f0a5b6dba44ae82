"""The linear system of an observable: dO/dℓ = [η, O], with the generator η = [D, H] of the Hamiltonian's flow.

It is a plan like that of H, whose terms are those of O followed by the off-diagonal ones of H. Only the former have
rows. O is integrated along with H, in a state that holds O's coefficients and then the state of H.
"""

import numpy as np
from scipy import sparse

from cutflow.algebra import codes
from cutflow.algebra.terms import Images, StringTable, Terms
from cutflow.compiled.parallel import ParallelMap
from cutflow.equations.invariants import no_reduction
from cutflow.equations.kept_products import kept_products_of
from cutflow.equations.kernel_tables import Tables
from cutflow.equations.pattern_terms import pattern_terms
from cutflow.equations.system import EquationSystem, row_products, shard_bounds
from cutflow.truncation.by_order.observable import ObservableSupports


def _followed_by(first: Terms, second: Terms) -> Terms:
    """One set of terms, in which the shapes and orbits of the second are numbered after those of the first."""
    stored = second.stored._replace(
        start=second.stored.start[1:] + len(first.stored.code), orbit=second.stored.orbit + np.int32(first.count)
    )
    images = second.images._replace(
        source=second.images.source + len(first.shapes), start=second.images.start[1:] + len(first.images.action)
    )
    return Terms(
        first.shapes + second.shapes,
        StringTable(*map(np.concatenate, zip(first.stored, stored, strict=True))),
        Images(*map(np.concatenate, zip(first.images, images, strict=True))),
        np.concatenate([first.multiplicity, second.multiplicity]),
    )


def own_terms(plan: EquationSystem) -> Terms:
    """The observable's terms, without those of the generator."""
    terms = plan.terms.subset(np.arange(plan.terms.count) < len(plan.reduction.rows))
    shapes = terms.shapes.index((), 1)  # The generator's shapes begin with the empty one, as all shapes do.
    source, start, action = terms.images
    stored = terms.stored._replace(start=terms.stored.start[: shapes + 1])
    images = Images(source[:shapes], start[: shapes + 1], action[: start[shapes]])
    return Terms(terms.shapes[:shapes], stored, images, terms.multiplicity, pinned=True)


def observable_plan(
    supports: ObservableSupports, hamiltonian: Terms, parallel_map: ParallelMap = map
) -> tuple[EquationSystem, Tables]:
    model, observable, growth = supports.model, supports.observable, supports.growth(parallel_map)
    real, charges = model.real and observable.real, observable.changes(codes.conserved_charge(model.conserves_sz))
    # Quarter turns and flips multiply to a phase of all electrons, so with a charge they do not form a group.
    moves = [move for move in supports.moves if charges == [0] or move.spin_turn % 2 == 0]
    own = pattern_terms(model, growth.layers, moves, real=real, charges=charges, pinned=True, parallel_map=parallel_map)
    generator = hamiltonian.subset(hamiltonian.off_diagonal)
    listing = kept_products_of(own, growth.products, supports.ops, model.doping, generator, parallel_map)
    terms = _followed_by(own, generator)
    variables = no_reduction(terms.count)._replace(rows=np.arange(own.count))
    tables = Tables(terms, model, listing)
    bounds = shard_bounds(row_products(tables, variables.rows, parallel_map))
    return EquationSystem(model, terms, variables, bounds, np.zeros(terms.count, bool)), tables


def joint_expansion(plan: EquationSystem, hamiltonian: EquationSystem) -> sparse.csr_array:
    """The variables of an observable's plan from the joint state."""
    _, expansion, column, scale = hamiltonian.reduction
    off = hamiltonian.terms.off_diagonal
    generator = sparse.diags_array(scale[off]) @ expansion[column[off]]
    return sparse.csr_array(sparse.block_diag([sparse.eye_array(len(plan.reduction.rows)), generator], format="csr"))
