"""The kinds of term that a model can have besides its hoppings.

Each row of `KINDS` says which operator a value multiplies. All else follows from that: the starting terms, the
symmetries and conserved charges, the patterns, the parameters for scans and fits, and the cache keys.
"""

from typing import NamedTuple

#: A weight and one operator for each site. The names are those of `algebra.local.NAMES`, or "number" for n↑ + n↓,
#: or "double" for n↑n↓.
NamedProduct = tuple[complex, tuple[str, ...]]


class Kind(NamedTuple):
    """H gains Σ value × `operator`, with one real value for each site or for each bond."""

    #: What its parameters are called, such as V, Vp, … on bonds, or e0, e1, … on sites.
    symbol: str
    #: The argument of `Model`, and key of a config, that gives the values. Kinds that share one form a vector.
    argument: str
    #: How the heading of a table writes it.
    formula: str
    #: A sum of products. On a bond it is taken in both directions, (i, j) and (j, i). The total must be Hermitian.
    operator: tuple[NamedProduct, ...]
    #: Whether the values are multiples of U, and 1 if none are given. Otherwise they are in the hoppings' unit.
    in_u: bool = False

    @property
    def on_bonds(self) -> bool:
        return len(self.operator[0][1]) == 2

    @property
    def default(self) -> float:
        return 1.0 if self.in_u else 0.0


# In both directions together: −2 (S_i·S_j + n_i n_j / 4), and the hopping of a pair.
_DIRECT_EXCHANGE = (
    (-0.25, ("sz", "sz")),
    (-0.5, ("s+", "s-")),
    (-0.5, ("s-", "s+")),
    (-0.25, ("number", "number")),
    (1, ("pair+", "pair-")),
)

KINDS = (
    Kind("u", "u_factors", "+ Σ U_i n↑n↓", ((1, ("double",)),), in_u=True),
    Kind("V", "repulsion", "+ Σ V n n", ((0.5, ("number", "number")),)),
    Kind("e", "energies", "+ Σ e n", ((1, ("number",)),)),
    Kind("K", "exchange", "− Σ K (2 S·S + n n / 2 − pair hopping)", _DIRECT_EXCHANGE),
    Kind("hx", "field", "− Σ h·S", ((-0.5, ("s+",)), (-0.5, ("s-",)))),
    Kind("hy", "field", "− Σ h·S", ((0.5j, ("s+",)), (-0.5j, ("s-",)))),
    Kind("hz", "field", "− Σ h·S", ((-0.5, ("sz",)),)),
)
BY_SYMBOL = {kind.symbol: kind for kind in KINDS}
BOND_KINDS = tuple(kind for kind in KINDS if kind.on_bonds)
SITE_KINDS = tuple(kind for kind in KINDS if not kind.on_bonds)
#: The symbol of the hoppings, where values are listed by symbol.
HOPPING = "t"


def components(argument: str) -> list[Kind]:
    """The kinds whose values an argument gives: three for the field, and else one."""
    return [kind for kind in KINDS if kind.argument == argument]
