"""An operator's terms as an exact matrix product operator, by way of a finite automaton.

Read from the left, a term passes through states that stand for its factors so far. At its middle factor it takes
its coefficient, and goes on through states that stand for the factors still to come. Terms share these states. A
state becomes one channel on each bond that it waits on.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block
from cutflow.errors import InputError
from cutflow.export.mpo.tensors import END, INNER, START, Mpo, make_tensor
from cutflow.export.placing import Operator

#: By how much each local operator changes N and 2S^z.
_CHANGES = np.stack([local.UP_CHANGE + local.DN_CHANGE, local.UP_CHANGE - local.DN_CHANGE], axis=1)


class _Edges(NamedTuple):
    """Steps across one site. Each leads from a state that has waited for some bonds to another such state."""

    left: np.ndarray
    left_wait: np.ndarray
    right: np.ndarray
    right_wait: np.ndarray
    op: np.ndarray
    value: np.ndarray


@dataclass
class _Automaton:
    """A state first stands on its anchor, the bond next to its factors.

    One that stands for the factors so far waits rightwards from there (direction +1), and one that stands for the
    factors to come waits leftwards (−1). `START` and `END` are anchored on bond 0, and wait rightwards.
    """

    sites: int
    #: The whole operator's change of N and 2S^z.
    total: np.ndarray
    #: The number of each state, by its direction, sites and string of operators.
    numbers: dict[tuple, int] = field(default_factory=dict)
    #: For each state its anchor, its direction, and the change of N and 2S^z by the factors to its left.
    states: list[tuple[int, ...]] = field(default_factory=list)
    edges: list[_Edges] = field(default_factory=list)

    def add_edges(self, *columns: object) -> None:
        self.edges.append(_Edges(*(np.ravel(column) for column in np.broadcast_arrays(*map(np.asarray, columns)))))

    def read_inwards(self, block: Block, places: range) -> tuple[np.ndarray, int]:
        """The state of each term after the factors at `places`, and how long it waits for the next factor."""
        direction, outermost = places.step, block.sites[places.start]
        cell_start = outermost // self.sites * self.sites
        if direction > 0:
            state, wait = np.full(len(block.ops), START), outermost - cell_start
        else:
            state, wait = np.full(len(block.ops), END), outermost - cell_start + 1
        for count, place in enumerate(places, 1):
            taken = list(places[:count])
            label = (direction, *(block.sites[n] - cell_start for n in taken))
            strings, first, which = np.unique(codes.pack(block.ops[:, taken]), return_index=True, return_inverse=True)
            first_new = len(self.states)
            known = self.numbers
            numbers = np.array([known.setdefault((label, code), len(known) + INNER) for code in strings.tolist()])
            if (is_new := numbers >= first_new).any():
                examples = first[is_new]
                change, op = _CHANGES[block.ops[examples][:, taken]].sum(axis=1), block.ops[examples, place]
                if direction > 0:
                    self.states += [(block.sites[place] + 1, direction, *row) for row in change.tolist()]
                    self.add_edges(state[examples], wait, numbers[is_new], 0, op, 1.0)
                else:
                    self.states += [(block.sites[place], direction, *row) for row in (self.total - change).tolist()]
                    self.add_edges(numbers[is_new], 0, state[examples], wait, op, 1.0)
            state, wait = numbers[which], abs(block.sites[place + direction] - block.sites[place]) - 1
        return state, wait

    def add_terms(self, block: Block) -> None:
        middle = len(block.sites) // 2
        left = self.read_inwards(block, range(middle))
        right = self.read_inwards(block, range(len(block.sites) - 1, middle, -1))
        self.add_edges(*left, *right, block.ops[:, middle], block.values)


def _total_change(operator: Operator, infinite: bool) -> np.ndarray:
    """By how much the operator changes N and 2S^z; the latter counts as 0 if the model does not conserve it."""
    changes = {(up + dn, up - dn if operator.conserves_sz else 0) for up, dn in operator.charges}
    conserved = "N and S^z" if operator.conserves_sz else "N"
    if len(changes) > 1:
        raise InputError(
            f"TeNPy conserves {conserved}, so the observable's terms must change them alike; export its parts"
        )
    if infinite and changes != {(0, 0)}:
        conserved = conserved.replace("N", "the particle number")
        raise InputError(f"on an infinite lattice an observable must keep {conserved}")
    return np.array(changes.pop())


def _grouped(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """For each label below `count`, the places where it occurs."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def exact_mpo(operator: Operator, *, infinite: bool) -> Mpo:
    """The MPO of an operator whose terms all change the conserved numbers alike. An infinite one repeats."""
    sites, total = operator.sites, _total_change(operator, infinite)
    automaton = _Automaton(sites, total, states=[(0, 1, 0, 0), (0, 1, *total)])
    for block in operator.blocks:
        automaton.add_terms(block)
    if operator.constant:
        automaton.add_edges(START, 0, END, 1, local.ONE, operator.constant)
    for identity in (START, END):
        automaton.add_edges(identity, np.arange(sites), identity, np.arange(sites) + 1, local.ONE, 1.0)
    edges = _Edges(*map(np.concatenate, zip(*automaton.edges, strict=True)))
    if infinite:
        edges = edges._replace(right_wait=np.where(edges.right < INNER, edges.right_wait % sites, edges.right_wait))

    # A slot is a state on one of its bonds. The slots of a state follow each other, from `first_slot` on.
    states = np.array(automaton.states)
    if not operator.conserves_sz:
        states[:, 3] = 0
    slot_counts = np.zeros(len(states), np.int64)
    np.maximum.at(slot_counts, np.append(edges.left, edges.right), np.append(edges.left_wait, edges.right_wait) + 1)
    first_slot = np.cumsum(slot_counts) - slot_counts
    state = np.repeat(np.arange(len(states)), slot_counts)
    waited, direction = np.arange(len(state)) - first_slot[state], states[state, 1]
    bond_count = sites if infinite else sites + 1
    bond = (states[state, 0] + direction * waited) % bond_count

    # While an inner state waits, the identity leads from each of its slots to the next.
    waiting = np.flatnonzero((waited > 0) & (state >= INNER))
    rightwards = direction[waiting] > 0
    left = np.append(first_slot[edges.left] + edges.left_wait, np.where(rightwards, waiting - 1, waiting))
    right = np.append(first_slot[edges.right] + edges.right_wait, np.where(rightwards, waiting, waiting - 1))
    op = np.append(edges.op, np.full(len(waiting), local.ONE))
    value: np.ndarray = np.append(edges.value, np.ones(len(waiting))).astype(operator.dtype)

    channel, charges, tensors = np.zeros(len(state), np.int64), [], []
    for slots in _grouped(bond, bond_count):
        channel[slots] = np.arange(len(slots))
        charges.append(states[state[slots], 2:])
    for site, own in enumerate(_grouped(bond[left], sites)):
        shape = len(charges[site]), len(charges[(site + 1) % bond_count])
        tensors.append(make_tensor(channel[left[own]], op[own], channel[right[own]], value[own], shape))
    return Mpo(tensors, charges, max((block.sites[-1] - block.sites[0] for block in operator.blocks), default=0))
