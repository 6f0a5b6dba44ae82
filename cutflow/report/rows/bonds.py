"""The tables of bonds and of sites: the model as it was understood, and the couplings that each place carries."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cutflow.algebra.notation import write_sites
from cutflow.api.hamiltonian import EffectiveHamiltonian
from cutflow.api.point import Units, readable_terms, solved_with
from cutflow.effective.couplings.coupling import Coupling, Figure
from cutflow.effective.couplings.definitions import has_field
from cutflow.effective.couplings.exchange_tensor import AXES, components_of, tensor_on
from cutflow.lattice.lattice import Lattice, Shape
from cutflow.model.bond_table import bond_classes
from cutflow.model.hubbard import Model
from cutflow.model.input_warnings import neighbours
from cutflow.model.kinds import BOND_KINDS
from cutflow.tables import Row

SITE_LEGEND = (
    "U_eff is the cost of a doublon and a hole. e_eff multiplies n and, unlike the model's energy, is counted from "
    "its mean. A field h stands for −h·S"
)


def bond_legend(model: Model) -> str:
    words = "the hopping multiplies c†_from c_to"
    if not model.conserves_sz:
        words += ", and the exchange is J_iso S_from·S_to + D·(S_from × S_to) + S_from·Gamma·S_to"
    else:
        words += ", and J is the exchange of that name"
    if not model.lattice.dimension:
        words += "; t is the effective hopping of a hole, and V the effective model's coefficient of n n"
    return words


def _length(lattice: Lattice, bond: Shape) -> float | None:
    """None where the places of the sites are not known."""
    return lattice.distance(*bond) if lattice.geometry is lattice else None


def _hopping_unit(point: EffectiveHamiltonian, units: Units) -> float:
    return point.scale(units) * point.wu / point.model.bandwidth


def _given_on_bond(model: Model, bond: Shape, t: float) -> Row:
    """The Hubbard model's own terms, with the hopping in its sign convention."""
    matrix = model.sign * t * model.hopping_matrices.get(bond, np.zeros((2, 2))) + 0.0
    (up, up_down), (down_up, down) = (matrix.real if model.real else matrix.astype(complex)).tolist()
    row: Row = {"hopping": up}
    if not model.spin_symmetric:
        row["hopping_dn"] = down
    if model.hopping_flips_spin:
        row |= {"hopping_updn": up_down, "hopping_dnup": down_up}
    for kind in BOND_KINDS:
        if kind.symbol in model.kinds:
            # The column "exchange" is the result, J.
            column = "direct_exchange" if kind.argument == "exchange" else kind.argument
            row[column] = t * model.bond_values(kind.symbol).get(bond, 0.0)
    return row


def _classes(point: EffectiveHamiltonian) -> Iterator[tuple[tuple[Shape, ...], str | None]]:
    """The bonds that share an exchange, led by the one that defines it, and its name. The model's own come first."""
    left = {coupling.name: coupling.bonds for coupling in solved_with(point).names if coupling.bonds}
    names = {bond: name for name, bonds in left.items() for bond in bonds}
    for each in bond_classes(point.model):
        if each.bonds[0] not in names:
            yield each.bonds, None
        for name in (names[bond] for bond in each.bonds if bond in names):
            if name in left:
                yield left.pop(name), name
    yield from ((bonds, name) for name, bonds in left.items())


def _lattice_bond_rows(point: EffectiveHamiltonian, units: Units) -> Iterator[Row]:
    model, lattice, readable = point.model, point.model.lattice, point.unchecked()
    couplings, t = readable.couplings(units=units), _hopping_unit(point, units)
    orders = solved_with(point).job.supports.counted_orders
    parameters = {bond: each.parameter for each in bond_classes(model) for bond in each.bonds}

    def exchange(bond: Shape, name: str | None) -> Row:
        if not model.conserves_sz:
            tensor = point.scale(units) * tensor_on(readable_terms(readable), bond)
            return {"_".join(symbol): value for symbol, value in components_of(tensor).items()}
        parts = ("",) if model.spin_symmetric else ("", "_xy", "_dm")
        return {f"J{part}": couplings.get(name + part, 0.0) if name else None for part in parts}

    for bonds, name in _classes(point):
        # With spin flips every bond of the cell is listed, since D and the hopping depend on its direction.
        for bond in bonds[:1] if model.conserves_sz else bonds:
            yield {
                "from": write_sites(lattice, bond[:1]),
                "to": write_sites(lattice, bond[1:]),
                "length": _length(lattice, bond),
                "neighbours": neighbours(lattice, bonds),
                "parameter": parameters.get(bond),
                **_given_on_bond(model, bond, t),
                "order": orders.get(bond),
                "name": name,
                **exchange(bond, name),
            }


def _values_by_place(point: EffectiveHamiltonian, units: Units, size: int) -> dict[Figure, Row]:
    """For each figure of this many sites its couplings by symbol. What only other figures have is 0."""
    values = point.unchecked().couplings(units=units)
    chosen: list[Coupling] = [each for each in solved_with(point).names if len(each.sites) == size]
    zeros = dict.fromkeys((each.symbol for each in chosen if not each.redundant), 0.0)
    found: dict[Figure, Row] = defaultdict(zeros.copy)
    for each in chosen:
        if not each.redundant:
            found[each.sites][each.symbol] = values[each.name]
    return dict(found)


def _finite_bond_rows(point: EffectiveHamiltonian, units: Units) -> Iterator[Row]:
    model, lattice, t = point.model, point.model.lattice, _hopping_unit(point, units)
    own, values = set(model.links.bonds), _values_by_place(point, units, 2)
    for bond in sorted(values, key=lambda bond: bond not in own):
        first, second = bond
        yield {
            "from": write_sites(lattice, [first]),
            "to": write_sites(lattice, [second]),
            "length": _length(lattice, bond),
            **_given_on_bond(model, bond, t),
            "name": f"J_{first[-1]}_{second[-1]}",
            **values[bond],
            # Only the model's own bonds have a named V.
            **({} if bond in own else {"V": None}),
        }


def bond_rows(point: EffectiveHamiltonian, units: Units) -> list[Row]:
    """A row for each class of bonds, or in a finite system for each pair of sites, with all energies in `units`.

    The model's own bonds come first. `order` is what a bond counts as in a truncation by target order.
    """
    rows = _lattice_bond_rows if point.model.lattice.dimension else _finite_bond_rows
    return list(rows(point, units))


def site_rows(point: EffectiveHamiltonian, units: Units) -> list[Row]:
    """A row for each site that has named couplings: the Hubbard model's own values, then the effective ones."""
    model, t = point.model, _hopping_unit(point, units)
    given = {"U": ("u", point.scale(units))} if "u" in model.kinds else {}
    if "e" in model.kinds:
        given["energy"] = "e", t
    if has_field(model):
        given |= {f"field_{axis}": (f"h{axis}", t) for axis in AXES}
    columns = {name: unit * np.array(model.site_values(symbol)) for name, (symbol, unit) in given.items()}
    return [
        {"site": write_sites(model.lattice, [site]), "number": site[-1]}
        | {name: float(column[site[-1]]) for name, column in columns.items()}
        | effective
        for (site,), effective in _values_by_place(point, units, 1).items()
    ]
