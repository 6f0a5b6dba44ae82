"""Writing sites and terms as text, such as `adag_up(0,0) a_up(1,1) sz(1,0)`. `inputs.operator_text` reads it."""

from collections.abc import Iterable

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors
from cutflow.lattice.lattice import Lattice, Site


def write_sites(lattice: Lattice, sites: Iterable[Site]) -> str:
    """The sites in the coordinates that users write, such as `(0,0) (1,0)`."""
    return " ".join(f"({','.join(map(str, lattice.write_site(site)))})" for site in sites)


def write_term(lattice: Lattice, factors: Factors) -> str:
    """A product of local operators, in the order of its factors. The empty product is `1`."""
    return " ".join(local.NAMES[op] + write_sites(lattice, [site]) for site, op in factors) or "1"
