"""NetKet's space of fermions without doubly occupied sites, and a sampler that stays in it. This needs NetKet."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from netket.hilbert import SpinOrbitalFermions
from netket.hilbert.constraint import DiscreteHilbertConstraint
from netket.sampler import MetropolisSampler
from netket.sampler.rules import MetropolisRule
from netket.utils import struct
from netket.utils.dispatch import dispatch

#: The share of proposals that exchange any two sites, so that every state is reached whatever the couplings are.
_ANY_PAIR = 0.1
#: The share of proposals that change one site, if the Hilbert space leaves S^z or the particle number free.
_ONE_SITE = 0.25


class NoDoublons(DiscreteHilbertConstraint):
    """Tells the states in which no site has both its modes filled. The ↓ modes of all sites come first."""

    def __call__(self, occupations: Any) -> Any:
        sites = occupations.shape[-1] // 2
        return (occupations[..., :sites] * occupations[..., sites:]).sum(axis=-1) == 0

    def __hash__(self) -> int:
        return hash("NoDoublons")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoDoublons)


class ProjectedFermions(SpinOrbitalFermions):
    """The Hilbert space of the sector t-J."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments, constraint=NoDoublons())


@dispatch
def random_state(hilb: ProjectedFermions, key: Any, batches: int, *, dtype: Any = None) -> Any:
    """States to start a sampler from. NetKet would draw until one has no doublon, on a large lattice for ever."""
    sites, (downs, _) = hilb.n_orbitals, hilb.n_fermions_per_spin
    order_key, state_key = jax.random.split(key)
    # A site is empty (0), or holds an electron of spin down (1) or up (2).
    if hilb.n_fermions is None:
        local = jax.random.randint(state_key, (batches, sites), 0, 3)
    else:
        place = jnp.argsort(jax.random.uniform(order_key, (batches, sites)), axis=1)
        spin = jax.random.randint(state_key, place.shape, 1, 3) if downs is None else jnp.where(place < downs, 1, 2)
        local = jnp.where(place < hilb.n_fermions, spin, 0)
    return hilb.local_indices_to_states(jnp.concatenate([local == 1, local == 2], axis=1).astype(int), dtype=dtype)


class SiteExchange(MetropolisRule):
    """Proposes to exchange the states of two sites, or to change one site's as far as the Hilbert space allows.

    Every proposal is as likely as its reverse. A site's state is a number: the local index of a spin, or for
    fermions 1 if it holds a ↓ electron plus 2 if it holds an ↑ electron.
    """

    #: Pairs of sites, and the running sum of their probabilities.
    pairs: jax.Array
    cumulative: jax.Array
    #: Permutations of a site's states, one of which is drawn to change it. There may be none.
    changes: tuple[tuple[int, ...], ...] = struct.field(pytree_node=False)
    #: The bits of the two states that an exchange trades, one choice of which is drawn.
    traded: tuple[int, ...] = struct.field(pytree_node=False)

    def __init__(self, pairs: np.ndarray, weights: np.ndarray, changes: tuple, traded: tuple[int, ...]) -> None:
        self.pairs, self.cumulative = jnp.asarray(pairs), jnp.asarray(np.cumsum(weights) / weights.sum())
        self.changes, self.traded = changes, traded

    def transition(self, sampler: Any, machine: Any, parameters: Any, state: Any, key: Any, samples: Any) -> tuple:
        hilbert, chains = sampler.hilbert, jnp.arange(len(samples))
        sites = _site_count(hilbert)
        digits = jnp.arange(hilbert.size // sites)[:, None]
        bits = hilbert.states_to_local_indices(samples).astype(jnp.int32).reshape(len(samples), -1, sites)
        local = (bits << digits).sum(axis=1)
        pair_draw, any_draw, one_draw, *draws = jax.random.uniform(key, (7, len(samples)))

        def pick(options: Any, draw: Any) -> Any:
            return jnp.asarray(options)[(draw * len(options)).astype(int)]

        any_first, any_second = pick(range(sites), draws[0]), pick(range(sites), draws[1])
        coupled = self.pairs[jnp.searchsorted(self.cumulative, pair_draw)].T
        first, second = jnp.where(any_draw < _ANY_PAIR, jnp.stack([any_first, any_second]), coupled)
        differing = (local[chains, first] ^ local[chains, second]) & pick(self.traded, draws[2])
        proposed = local.at[chains, first].set(local[chains, first] ^ differing)
        proposed = proposed.at[chains, second].set(local[chains, second] ^ differing)
        if self.changes:
            changed = local.at[chains, any_first].set(pick(self.changes, draws[3])[chains, local[chains, any_first]])
            proposed = jnp.where(one_draw[:, None] < _ONE_SITE, changed, proposed)
        bits = (proposed[:, None] >> digits & 1).reshape(samples.shape)
        return hilbert.local_indices_to_states(bits, dtype=samples.dtype), None


def _site_count(hilbert: Any) -> int:
    return hilbert.n_orbitals if isinstance(hilbert, SpinOrbitalFermions) else hilbert.size


def _one_site_changes(hilbert: Any) -> tuple[tuple[int, ...], ...]:
    """The permutations of a site's states that keep what the Hilbert space fixes. Each is its own inverse."""
    if not isinstance(hilbert, SpinOrbitalFermions):
        return () if hilbert.constrained else ((1, 0),)
    spin_flip = (0, 2, 1, 3)
    if hilbert.n_fermions is not None:
        return (spin_flip,) if hilbert.n_fermions_per_spin[0] is None else ()
    if isinstance(hilbert, ProjectedFermions):
        return spin_flip, (1, 0, 2, 3), (2, 1, 0, 3)
    return spin_flip, (1, 0, 3, 2), (2, 3, 0, 1)


def make_sampler(hilbert: Any, flipped: np.ndarray, strengths: np.ndarray, options: dict[str, Any]) -> Any:
    """A sampler for an operator whose moves change the modes `flipped[move]`, with elements up to `strengths`."""
    sites = _site_count(hilbert)
    touched = flipped.reshape(len(flipped), -1, sites).max(axis=1)
    on_two_sites = (touched.sum(axis=1) == 2) & (strengths > 0)
    pairs, weights = np.nonzero(touched[on_two_sites])[1].reshape(-1, 2), strengths[on_two_sites]
    if not len(pairs):
        pairs, weights = np.stack([np.arange(sites), np.roll(np.arange(sites), 1)], axis=1), np.ones(sites)
    has_doublons = isinstance(hilbert, SpinOrbitalFermions) and not isinstance(hilbert, ProjectedFermions)
    rule = SiteExchange(pairs, weights, _one_site_changes(hilbert), (1, 2, 3) if has_doublons else (3,))
    return MetropolisSampler(hilbert, rule, **options)
