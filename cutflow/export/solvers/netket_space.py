"""NetKet's space of fermions without doubly occupied sites. Importing this module needs NetKet."""

from typing import Any

import jax
import jax.numpy as jnp
from netket.hilbert import SpinOrbitalFermions
from netket.hilbert.constraint import DiscreteHilbertConstraint
from netket.utils.dispatch import dispatch


class NoDoublons(DiscreteHilbertConstraint):
    def __call__(self, occupations: Any) -> Any:
        sites = occupations.shape[-1] // 2
        return (occupations[..., :sites] * occupations[..., sites:]).sum(axis=-1) == 0

    def __hash__(self) -> int:
        return hash("NoDoublons")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NoDoublons)


class ProjectedFermions(SpinOrbitalFermions):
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
        spin = jax.random.randint(state_key, place.shape, 1, 3) if downs is None else 1 + (place >= downs)
        local = spin * (place < hilb.n_fermions)
    return hilb.local_indices_to_states(jnp.concatenate([local == 1, local == 2], axis=1).astype(int), dtype=dtype)
