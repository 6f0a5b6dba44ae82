"""An operator as the finite automaton of a matrix product operator.

Read from the left, a term passes through states that stand for its factors so far. At its middle factor it takes
its coefficient, and goes on through states that stand for the factors still to come. Terms share these states.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cutflow.algebra import codes, local
from cutflow.algebra.blocks import Block
from cutflow.export.placing import Operator

#: The states before a term has begun, and after it has ended.
START, END = 0, 1
_CHANGES = np.stack([local.UP_CHANGE, local.DN_CHANGE], axis=1)


class Automaton(NamedTuple):
    """A slot is a state on one bond; bond n lies to the left of site n. An edge leads across a site."""

    #: For each slot its bond, and the change of (N↑, N↓) by the factors to its left.
    bond: np.ndarray
    charge: np.ndarray
    #: The slots of `START` and `END` on each bond.
    start: np.ndarray
    end: np.ndarray
    #: For each edge its slots, its local operator and its coefficient.
    left: np.ndarray
    right: np.ndarray
    op: np.ndarray
    value: np.ndarray

    @property
    def dimension(self) -> int:
        """The largest bond dimension."""
        return int(np.bincount(self.bond).max())


@dataclass
class _States:
    """A state first stands on the bond `anchor`, next to its factors, and after a steps on anchor + a × direction."""

    sites: int
    total: np.ndarray
    known: dict[tuple, int] = field(default_factory=dict)
    #: For each state: anchor, direction, and the two changes of charge.
    rows: list[tuple[int, ...]] = field(default_factory=list)
    #: Arrays of edges: the left state and its steps, the right state and its steps, the operator, the coefficient.
    edges: list[list[np.ndarray]] = field(default_factory=list)

    def add_edges(self, *columns: object) -> None:
        self.edges.append([np.ravel(column) for column in np.broadcast_arrays(*map(np.asarray, columns))])

    def reach(self, block: Block, places: range) -> tuple[np.ndarray, int]:
        """The state of each term after the factors at `places`, read inwards; and its steps to the next factor."""
        direction = places.step
        outer = block.sites[places.start]
        frame = outer // self.sites * self.sites
        state, steps = np.full(len(block.ops), START if direction > 0 else END), outer - frame + (direction < 0)
        for count, place in enumerate(places, 1):
            taken = list(places[:count])
            label = (direction, *(block.sites[n] - frame for n in taken))
            strings, first, which = np.unique(codes.pack(block.ops[:, taken]), return_index=True, return_inverse=True)
            before = len(self.known)
            numbers = np.array([self.known.setdefault((label, code), len(self.known) + 2) for code in strings.tolist()])
            fresh, examples = numbers[numbers >= before + 2], first[numbers >= before + 2]
            change = _CHANGES[block.ops[examples][:, taken]].sum(axis=1)
            anchor = block.sites[place] + (direction > 0)
            self.rows += [(anchor, direction, *q) for q in (change if direction > 0 else self.total - change).tolist()]
            old, new = (state[examples], steps), (fresh, 0)
            self.add_edges(*(old + new if direction > 0 else new + old), block.ops[examples, place], 1.0)
            state, steps = numbers[which], abs(block.sites[place + direction] - block.sites[place]) - 1
        return state, steps

    def add(self, block: Block) -> None:
        middle = len(block.sites) // 2
        left, right = self.reach(block, range(middle)), self.reach(block, range(len(block.sites) - 1, middle, -1))
        self.add_edges(*left, *right, block.ops[:, middle], block.values)


def automaton(operator: Operator, *, infinite: bool) -> Automaton:
    """The automaton of an operator whose terms all change the charges alike. An infinite one repeats its sites."""
    ((up, dn),), sites = operator.charges, operator.sites
    states = _States(sites, np.array([up, dn]), rows=[(0, 1, 0, 0), (0, 1, up, dn)])
    for block in operator.blocks:
        states.add(block)
    if operator.constant:
        states.add_edges(START, 0, END, 1, local.ONE, operator.constant)
    for state in (START, END):
        states.add_edges(state, np.arange(sites), state, np.arange(sites) + 1, local.ONE, 1.0)
    left, left_steps, right, right_steps, op, value = map(np.concatenate, zip(*states.edges, strict=True))
    if infinite:
        right_steps = np.where(right <= END, right_steps % sites, right_steps)

    rows = np.array(states.rows)
    lifetime = np.zeros(len(rows), np.int64)
    np.maximum.at(lifetime, np.append(left, right), np.append(left_steps, right_steps) + 1)
    first = np.cumsum(lifetime) - lifetime
    owner = np.repeat(np.arange(len(rows)), lifetime)
    steps, direction = np.arange(len(owner)) - first[owner], rows[owner, 1]
    bond = rows[owner, 0] + direction * steps

    # Between its factors a state waits, from each of its slots to the next.
    later = np.flatnonzero((steps > 0) & (owner > END))
    rightwards = direction[later] > 0
    return Automaton(
        bond=bond % sites if infinite else bond,
        charge=rows[owner, 2:],
        start=np.flatnonzero(owner == START),
        end=np.flatnonzero(owner == END),
        left=np.append(first[left] + left_steps, later - rightwards),
        right=np.append(first[right] + right_steps, later - ~rightwards),
        op=np.append(op, np.full(len(later), local.ONE)),
        value=np.append(value, np.ones(len(later))),
    )
