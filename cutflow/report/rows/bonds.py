"""The table of bonds: the model as it was understood, and the exchange that each bond carries."""

from collections.abc import Iterator

from cutflow.algebra.notation import write_sites
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.point import Units, solved_with
from cutflow.effective.couplings.coupling import Coupling
from cutflow.lattice.lattice import Shape
from cutflow.model.bond_table import bond_classes
from cutflow.model.hubbard import Model
from cutflow.model.input_warnings import neighbours
from cutflow.tables import Row


def bond_legend(model: Model) -> str:
    return "the hopping multiplies c†_from c_to, and J is the exchange of that name"


def _own_bond(exchange: Coupling) -> Shape:
    """The bond by which an exchange is defined. The sign of a Dzyaloshinskii-Moriya term refers to it."""
    return tuple(site for site, _ in exchange.parts[0][1])


def _classes(point: EffectiveHamiltonian) -> Iterator[tuple[Shape, tuple[Shape, ...], Coupling | None]]:
    """A bond, all those like it, and their exchange: first the model's own bonds, then others with a name."""
    exchanges = {coupling.name: coupling for coupling in solved_with(point).names if coupling.bonds}
    carried = {bond: coupling for coupling in exchanges.values() for bond in coupling.bonds}
    for each in bond_classes(point.model):
        if (exchange := carried.get(each.bonds[0])) is None:
            yield each.bonds[0], each.bonds, None
        elif exchanges.pop(exchange.name, None):
            yield _own_bond(exchange), exchange.bonds, exchange
    for exchange in exchanges.values():
        yield _own_bond(exchange), exchange.bonds, exchange


def bond_rows(point: EffectiveHamiltonian, units: Units) -> list[Row]:
    """A row for each class of bonds, with all energies in `units`.

    `hopping` multiplies c†_from c_to in the model's sign convention. `order` is what the bond counts as, for a
    target order only. `J` is the exchange called `name`.
    """
    model, lattice, supports = point.model, point.model.lattice, solved_with(point).job.supports
    couplings, t = point.unchecked().couplings(units=units), point.scale(units) * point.wu / model.bandwidth
    orders = supports.counted_orders
    parameters = {bond: each.parameter for each in bond_classes(model) for bond in each.bonds}
    rows = []
    for bond, alike, exchange in _classes(point):
        up, down = (model.sign * t * value + 0.0 for value in model.hoppings.get(bond, (0.0, 0.0)))
        if not model.real:
            up, down = complex(up), complex(down)
        row: Row = {
            "from": write_sites(lattice, bond[:1]),
            "to": write_sites(lattice, bond[1:]),
            "length": lattice.distance(*bond) if lattice.geometry is lattice else None,
            "neighbours": neighbours(lattice, alike),
            "parameter": parameters.get(bond),
            "hopping": up,
        }
        if not model.spin_symmetric:
            row["hopping_dn"] = down
        if model.repulsion:
            row["repulsion"] = t * model.repulsion.get(bond, 0.0)
        row |= {"order": orders.get(bond), "name": exchange and exchange.name}
        for part in ("",) if model.spin_symmetric else ("", "_xy", "_dm"):
            row[f"J{part}"] = exchange and couplings.get(exchange.name + part, 0.0)
        rows.append(row)
    return rows
