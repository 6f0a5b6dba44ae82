"""Independent constructions that the tests compare with. They use none of the package's algebra."""

import csv
import re
import time
from functools import partial, reduce
from pathlib import Path

import numpy as np
from scipy import sparse

ROOT = Path(__file__).parents[1]
kron = partial(sparse.kron, format="csr")


def read_csv(path):
    with open(ROOT / path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def page(name):
    return (ROOT / name).read_text(encoding="utf-8")


def code_blocks(name, language="python"):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page(name))


def run_blocks(blocks):
    """The variables that the blocks leave."""
    found = {}
    exec("\n".join(blocks), found)
    return found


def table_row(name, label):
    """The numbers in the first row of a page's tables that starts with this label."""
    cells = re.search(rf"(?m)^\| {re.escape(label)} \|(.*)", page(name))[1].split("|")
    return [float(cell) for cell in cells if cell.strip()]


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)
    return found


def finish(process):
    """Exit status, standard output and standard error of a process, which must not end in a traceback."""
    out, err = process.communicate(timeout=400)
    assert "Traceback" not in err, err
    return process.returncode, out, err


class Fock:
    """Jordan-Wigner matrices of some sites. The modes are ↑ and ↓ of site 0, then those of site 1, and so on."""

    def __init__(self, sites, doping=0.0):
        self.sites, self.doping = sites, doping
        lower, parity = sparse.csr_array([[0.0, 1], [0, 0]]), sparse.csr_array([[1.0, 0], [0, -1]])
        modes = [
            reduce(kron, [parity] * mode + [lower, sparse.eye_array(2 ** (2 * sites - mode - 1))])
            for mode in range(2 * sites)
        ]
        self.c = [modes[2 * site : 2 * site + 2] for site in range(sites)]
        self.one = sparse.eye_array(4**sites, format="csr")
        self.n = [[c.T @ c for c in pair] for pair in self.c]
        self.local = [self.table(*pair) for pair in self.c]

    def table(self, up, dn):
        """The paper's Table I, in the order of the package's operator numbers."""
        one, nu, nd = self.one, up.T @ up, dn.T @ dn
        bar = nu + nd - one
        return [
            *(one, nu - nd, up.T @ dn, dn.T @ up),
            *(bar + self.doping * one, 2 * nu @ nd - bar - abs(self.doping) * one, up.T @ dn.T, dn @ up),
            *((one - nd) @ up, (one - nu) @ dn, (one - nd) @ up.T, (one - nu) @ dn.T),
            *(nd @ up, nu @ dn, nd @ up.T, nu @ dn.T),
        ]

    def product(self, factors):
        return reduce(lambda a, b: a @ b, [self.local[site][op] for site, op in factors], self.one)

    def hubbard(self, bonds):
        """U = 1; `bonds` lists (i, j, the coefficient of c†_i c_j)."""
        hops = sum(t * self.c[i][s].T @ self.c[j][s] for i, j, t in bonds for s in (0, 1))
        return hops + hops.T + sum(up @ dn for up, dn in self.n)

    def occupations(self):
        """For each basis state the local state of each site: 0, ↑, ↓, ↑↓ as 0 to 3."""
        return np.array([up.diagonal() + 2 * dn.diagonal() for up, dn in self.n]).T.astype(int)

    def block(self, matrix, states):
        """The matrix among the given rows of local states, in their order."""
        number = {tuple(row): index for index, row in enumerate(self.occupations().tolist())}
        chosen = [number[tuple(row)] for row in states.tolist()]
        return matrix.tocsr()[chosen][:, chosen].toarray()


def same(first, second, tolerance=1e-12):
    return abs(first - second).max() <= tolerance
