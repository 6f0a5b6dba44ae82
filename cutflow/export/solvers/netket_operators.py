"""NetKet's operators with one connection for each distinct move. Importing this module needs NetKet.

NetKet lists one connected state for each product of operators, and evaluates the wave function on all of them. In an
effective Hamiltonian most products lead to the same few states. The classes here are NetKet's own, so that sums,
products and conversions work as ever, but they add up the terms of each move first and leave out those that give 0.
"""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import netket
import numpy as np

from cutflow.errors import CutflowError, InputError
from cutflow.export.solvers import moves as bit_forms
from cutflow.export.solvers.moves import WORD_BITS, Moves
from cutflow.export.solvers.netket_space import ProjectedFermions, make_sampler

#: So many groups of terms, over all states, are evaluated at once.
_GROUPS_AT_ONCE = 1 << 22
#: Room for further connections, since NetKet compiles anew whenever their number changes.
_HEADROOM = 1.1


def _elements(moves: Moves, bits: jax.Array) -> jax.Array:
    """[state, move]: ⟨x|O|x′⟩ for the states x with these bits, and the x′ that each move leads to."""
    places, word_count, groups = moves.read.shape
    padded = jnp.pad(bits.astype(jnp.uint32), ((0, 0), (0, word_count * WORD_BITS - bits.shape[1])))
    shifted = padded.reshape(len(bits), word_count, WORD_BITS) << jnp.arange(WORD_BITS, dtype=jnp.uint32)

    def of_state(words: jax.Array) -> jax.Array:
        total = jnp.zeros(groups, moves.values.dtype)
        for place in range(places):
            wrong = counted = jnp.zeros(groups, jnp.uint32)
            for n in range(word_count):
                wrong |= (words[n] & moves.read[place, n]) ^ moves.wanted[place, n]
                counted ^= words[n] & moves.signs[place, n]
            is_odd, value = jax.lax.population_count(counted) & 1, moves.values[place]
            total += jnp.where(wrong, 0, jnp.where(is_odd, -value, value))
        return jax.ops.segment_sum(total, moves.move, len(moves.flipped), indices_are_sorted=True)

    words = shifted.sum(axis=2, dtype=jnp.uint32)
    if len(bits) * groups <= _GROUPS_AT_ONCE:
        return jax.vmap(of_state)(words)
    return jax.lax.map(of_state, words, batch_size=max(1, _GROUPS_AT_ONCE // groups))


@partial(jax.jit, static_argnames="hilbert")
def _counts(moves: Moves, states: jax.Array, hilbert: Any) -> jax.Array:
    """The number of connections of each state."""
    bits = hilbert.states_to_local_indices(states.reshape(-1, hilbert.size))
    return jnp.count_nonzero(_elements(moves, bits), axis=1).reshape(states.shape[:-1])


@partial(jax.jit, static_argnames=("hilbert", "room"))
def _connections(moves: Moves, states: jax.Array, hilbert: Any, room: int) -> tuple[jax.Array, jax.Array]:
    """`room` connected states for each state, and their elements. Spare places hold the state itself, with 0."""
    flat = states.reshape(-1, hilbert.size)
    bits = hilbert.states_to_local_indices(flat).astype(jnp.uint8)
    elements = _elements(moves, bits)
    chosen = jax.vmap(lambda row: jnp.nonzero(row, size=room, fill_value=0)[0])(elements)
    is_used = jnp.arange(room) < jnp.count_nonzero(elements, axis=1)[:, None]
    elements = jnp.where(is_used, jnp.take_along_axis(elements, chosen, axis=1), 0)
    if isinstance(hilbert, ProjectedFermions):  # Compiled code cannot raise an error.
        elements = jnp.where(hilbert.constraint(flat)[:, None], elements, jnp.nan)
    connected = hilbert.local_indices_to_states(bits[:, None] ^ moves.flipped[chosen], dtype=states.dtype)
    return connected.reshape(*states.shape[:-1], room, hilbert.size), elements.reshape(*states.shape[:-1], room)


class _ByMoves(netket.operator.DiscreteJaxOperator):
    """What both operators put in place of NetKet's search for connections."""

    _moves: Moves | None = None
    #: The most connections of any state met so far, with some headroom.
    _most_seen = 1
    #: The connections listed in compiled code, if they are known to be fewer than the moves.
    _room: int | None = None
    #: Whether it has NetKet's list of terms, which an operator loses on its way into compiled code.
    _has_terms = True

    def _make_moves(self) -> Moves:
        raise NotImplementedError

    def _all_moves(self) -> Moves:
        if self._moves is None:
            with jax.ensure_compile_time_eval():
                self._moves = Moves(*map(jnp.asarray, self._make_moves()))
        return self._moves

    def _reset_caches(self) -> None:
        """NetKet calls this when the operator is changed in place."""
        super()._reset_caches()
        self._moves = self._room = None

    def _room_for(self, states: Any) -> int:
        """How many connections to list for each of these states. It refuses states outside the sector t-J."""
        moves = self._all_moves()
        if any(isinstance(each, jax.core.Tracer) for each in (states, moves.values)):
            return self.max_conn_size
        if isinstance(self.hilbert, ProjectedFermions) and not (allowed := self.hilbert.constraint(states)).all():
            raise InputError(
                f"{int((~allowed).sum())} of {allowed.size} samples have a doubly occupied site, which the sector "
                "t-J does not have; NetKet's own samplers make them, so take the operator's `sampler()`"
            )
        counts = _counts(moves, states, self.hilbert)
        if isinstance(counts, jax.core.Tracer):
            return self.max_conn_size
        if (most := int(counts.max(initial=0))) > self._most_seen:
            self._most_seen = math.ceil(most * _HEADROOM)
        return min(self._most_seen, len(moves.flipped))

    def fitted_to(self, samples: Any) -> "_ByMoves":
        """The operator for compiled code that meets these samples only, with no more connections than they need."""
        return self.tree_unflatten((self.hilbert, self.dtype, self._room_for(samples)), self._all_moves())

    @property
    def max_conn_size(self) -> int:
        return self._room or len(self._all_moves().flipped)

    def get_conn_padded(self, x: Any) -> tuple[jax.Array, jax.Array]:
        return _connections(self._all_moves(), x, self.hilbert, self._room_for(x))

    def n_conn(self, x: Any, out: Any = None) -> jax.Array:
        if out is not None:
            raise NotImplementedError("NetKet's JAX operators take no `out`")
        return _counts(self._all_moves(), x, self.hilbert)

    def _require_terms(self) -> None:
        if not self._has_terms:
            raise CutflowError("an operator that has passed through jax.jit can be applied, but not changed")

    def copy(self, **options: Any) -> "_ByMoves":
        self._require_terms()
        return super().copy(**options)

    def to_numba_operator(self) -> Any:
        self._require_terms()
        return super().to_numba_operator()

    def collect(self) -> "_ByMoves":
        """NetKet's drivers ask for the quickest form of an operator, which is this one."""
        return self

    def sampler(self, **options: Any) -> Any:
        """A Metropolis sampler that stays within `hilbert`, and so makes no doublon in the sector t-J.

        It exchanges the states of two sites, mostly of those that the operator couples strongly. `options`, such as
        `n_chains`, go to `netket.sampler.MetropolisSampler`.
        """
        moves = self._all_moves()
        strengths = np.zeros(len(moves.flipped))
        np.maximum.at(strengths, np.asarray(moves.move), np.abs(moves.values).max(axis=0))
        return make_sampler(self.hilbert, np.asarray(moves.flipped), strengths, options)

    def tree_flatten(self) -> tuple[Moves, tuple]:
        return self._all_moves(), (self.hilbert, self.dtype, self._room)

    @classmethod
    def tree_unflatten(cls, static: tuple, arrays: Any) -> "_ByMoves":
        """The operator as compiled code has it: with its moves, and without NetKet's list of terms."""
        hilbert, dtype, room = static
        operator = cls(hilbert, dtype=dtype)
        operator._moves, operator._room, operator._has_terms = Moves(*arrays), room, False
        return operator


@jax.tree_util.register_pytree_node_class
class SpinMoveOperator(_ByMoves, netket.operator.LocalOperatorJax):
    """A `LocalOperator` on spins 1/2."""

    def _make_moves(self) -> Moves:
        modes, matrices = self.hilbert.size, zip(self.operators, self.acting_on, strict=True)
        parts = (bit_forms.spin_terms(matrix, sites, modes) for matrix, sites in matrices)
        return bit_forms.by_move(parts, self.constant, modes, self.dtype)


@jax.tree_util.register_pytree_node_class
class FermionMoveOperator(_ByMoves, netket.operator.FermionOperator2ndJax):
    """A `FermionOperator2nd`."""

    def _make_moves(self) -> Moves:
        modes = self.hilbert.size
        return bit_forms.by_move([bit_forms.fermion_terms(self.terms, self.weights, modes)], 0, modes, self.dtype)


# The low precedence leaves mixed states to NetKet's own rule.
@netket.vqs.get_local_kernel_arguments.dispatch(precedence=-1)
def _local_kernel_arguments(
    state: netket.vqs.MCState, operator: SpinMoveOperator | FermionMoveOperator
) -> tuple[Any, Any]:
    """NetKet calls this before it compiles the local energies, when the samples can still be looked at."""
    if state.hilbert != operator.hilbert:
        raise InputError(
            f"the state's Hilbert space is {state.hilbert}, and the operator's is {operator.hilbert}; "
            "make the sampler with the operator's `sampler()`, or on its `hilbert`"
        )
    return state.samples, operator.fitted_to(state.samples)
