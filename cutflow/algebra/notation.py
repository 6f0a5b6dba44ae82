"""Terms as text, such as `adag_up(0,0) a_up(1,1) sz(1,0)`."""

import re
from collections.abc import Iterable

from cutflow.algebra import local
from cutflow.algebra.ordering import Factors
from cutflow.errors import InputError, choice
from cutflow.lattice.lattice import Lattice, Site

_FACTOR = re.compile(r"[\s*]*([^\s()*]+)\s*\(([^()]*)\)[\s*]*")


def write_sites(lattice: Lattice, sites: Iterable[Site]) -> str:
    return " ".join(f"({','.join(map(str, lattice.write_site(site)))})" for site in sites)


def write_term(lattice: Lattice, factors: Factors) -> str:
    return " ".join(local.NAMES[op] + write_sites(lattice, [site]) for site, op in factors) or "1"


def read_term(lattice: Lattice, text: str) -> Factors:
    """The factors of a term on distinct sites, in the order written."""
    if text.strip() == "1":
        return ()
    found = _FACTOR.findall(text)
    if (
        not found
        or _FACTOR.sub("", text)
        or not all(re.fullmatch(r"\s*[-+]?\d+\s*", x) for _, site in found for x in site.split(","))
    ):
        origin = lattice.origin(0)
        example = write_term(lattice, ((origin, local.SZ), ((1, *origin[1:]), local.SZ)))
        raise InputError(f"cannot read the term {text!r}; write operators with their sites, like '{example}'")
    factors = tuple(
        (
            lattice.read_site([int(x) for x in site.split(",")]),
            local.NAMES.index(choice("operator", name, local.NAMES[1:])),
        )
        for name, site in found
    )
    if len({site for site, _ in factors}) < len(factors):
        raise InputError(f"the term {text!r} names a site twice; a term has one operator a site")
    return factors
