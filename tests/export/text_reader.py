"""What a reader of the text form would build from its key and its rule, as Jordan-Wigner matrices."""

import re
from functools import cache, reduce

import numpy as np

from cutflow.algebra import local
from tests.helpers import Fock

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
SITE = r"\(([-\d,]+)\)"
fock = cache(Fock)


def lines_of(text):
    return [(complex(value), term) for value, term in re.findall(r"(?m)^([-+]\S+)  (.*)$", text)]


def sites_in(term):
    return [tuple(map(int, site.split(","))) for site in re.findall(SITE, term)]


def local_operators(one, up, dn):
    """As `Fock.table`, for electron operators that may be complex."""
    up_dag, dn_dag = up.T.conj(), dn.T.conj()
    nu, nd = up_dag @ up, dn_dag @ dn
    return [
        *(one, nu - nd, up_dag @ dn, dn_dag @ up),
        *(nu + nd - one, 2 * nu @ nd - nu - nd + one, up_dag @ dn_dag, dn @ up),
        *((one - nd) @ up, (one - nu) @ dn, (one - nd) @ up_dag, (one - nu) @ dn_dag),
        *(nd @ up, nu @ dn, nd @ up_dag, nu @ dn_dag),
    ]


def product_matrix(term, space, numbers, spins=((1, 0), (0, 1))):
    """The product that a line names, with its n-th site at `numbers[n]` of a Fock space, and c replaced by spins·c."""
    tables = []
    for n in numbers:
        up, dn = (row[0] * space.c[n][0] + row[1] * space.c[n][1] for row in spins)
        tables.append(local_operators(space.one, up, dn))
    count = iter(range(len(numbers)))
    term = re.sub(SITE, lambda _: f"@{next(count)}", term)

    def op(word):
        name, n = word.split("@")
        return tables[int(n)][local.NAMES.index(name)]

    def doublet(word, left):
        up, dn = (op(word.replace("@", f"_{spin}@")) for spin in ("up", "dn"))
        return (up, dn) if ("dag" in word) == left else (-dn, up) if left else (dn, -up)

    def vector(word):
        if word.startswith("S"):
            plus, minus, z = (op(name + word[1:]) for name in ("s+", "s-", "sz"))
            return (plus + minus) / 2, (plus - minus) / 2j, z / 2
        inner, spin = word[1:].split("]")
        if spin:
            x, s = doublet(inner, "dag" in inner), int(spin == "_dn")
            return [sum((tau.T if "dag" in inner else tau)[s, t] * x[t] for t in (0, 1)) / 2 for tau in PAULI]
        x, y = doublet(inner.split()[0], True), doublet(inner.split()[1], False)
        return [sum(tau[s, t] * x[s] @ y[t] for s in (0, 1) for t in (0, 1)) / 2 for tau in PAULI]

    def cross(a, b):
        return [a[n - 2] @ b[n - 1] - a[n - 1] @ b[n - 2] for n in range(3)]

    def dot(a, b, axes=3):
        return sum(a[n] @ b[n] for n in range(axes))

    def along(v, axis):
        return v["xyz".index(axis)] if axis in "xyz" else v[0] + (1j if axis == "+" else -1j) * v[1]

    v = r"(S@\d+|\[[^]]*\](?:_up|_dn)?)"
    rules = {
        rf"\({v}\.{v}\)xy": lambda a, b: dot(vector(a), vector(b), 2),
        rf"\({v}\.{v}\)": lambda a, b: dot(vector(a), vector(b)),
        rf"\({v}\.{v}x{v}\)": lambda a, b, c: dot(vector(a), cross(vector(b), vector(c))),
        rf"\({v}x{v}\)([z+-])": lambda a, b, axis: along(cross(vector(a), vector(b)), axis),
        r"S([xyz+-])(@\d+)": lambda axis, site: along(vector("S" + site), axis),
        rf"{v}([z+-])": lambda a, axis: along(vector(a), axis),
        r"\((\w+@\d+) (\w+@\d+)\)": lambda x, y: dot(doublet(x, True), doublet(y, False), 2),
        r"([\w+-]+@\d+)": op,
    }
    factors = [space.one]
    while term not in ("", "1"):
        found, rule = next((found, rule) for pattern, rule in rules.items() if (found := re.match(pattern, term)))
        factors.append(rule(*found.groups()))
        term = term[found.end() :].lstrip()
    return reduce(lambda a, b: a @ b, factors)


def generators(text, dimension):
    """The rule's operations: a function of a written site, the matrix of c → spins·c, complex conjugation."""
    listed = re.search(r"operations generate: (.*)\. Indices", text)[1]
    for operation in listed.split("; ") if listed != "none" else ():
        maps = dict(re.findall(r"\(([^()]*)\) -> \(([^()]*)\)", operation))

        def image(site, maps=maps):
            formula = maps.get(",".join([*"xyz"[:dimension], *map(str, site[dimension:])]))
            formula = formula and re.sub(r"(\d)([xyz])", r"\1*\2", formula)
            return eval(f"({formula},)", dict(zip("xyz", site, strict=False))) if formula else site

        turn = re.search(r"spin turn by (\d+) degrees", operation)
        spins = np.diag([1, 1j ** (int(turn[1]) // 90) if turn else 1])
        yield image, spins[::-1] if "spin flip" in operation else spins, "complex conjugation" in operation


def followed_by(spins, more, conjugate):
    """The substitution c → spins·c and then another, up to a phase, which no term of a Hamiltonian feels."""
    product = (np.conj(spins) if conjugate else np.array(spins)) @ more
    return tuple(map(tuple, np.round(product / product[0].sum()).tolist()))


def at_origin(sites, dimension):
    corner = np.array(min(sites)) * (np.arange(len(sites[0])) < dimension)
    return tuple(tuple((site - corner).tolist()) for site in sites)


def hamiltonian_of(text, dimension):
    """For each set of sites up to translation, the matrix of all terms on it."""
    total, operations = {}, list(generators(text, dimension))
    for value, term in lines_of(text)[1:]:
        pending, distinct = [(at_origin(sites_in(term), dimension), ((1, 0), (0, 1)), False)], []
        seen = set(pending)
        while pending:
            sites, spins, conjugate = pending.pop()
            shape = tuple(sorted(sites))
            before_conjugation = np.conj(spins) if conjugate else spins
            matrix = value * product_matrix(term, fock(len(shape)), list(map(shape.index, sites)), before_conjugation)
            for image in (matrix.conj(), matrix.T) if conjugate else (matrix, matrix.T.conj()):
                if all(abs(image - other).max() > 1e-7 * abs(value) for where, other in distinct if where == shape):
                    distinct.append((shape, image))
                    total[shape] = total.get(shape, 0) + image
            images = {
                (at_origin(list(map(g, sites)), dimension), followed_by(spins, more, c), conjugate != c)
                for g, more, c in operations
            }
            pending += images - seen
            seen |= images
    return total
