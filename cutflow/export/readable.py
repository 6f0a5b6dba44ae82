"""The Hamiltonian of the infinite lattice as text or LaTeX, one line for each set of symmetry images."""

import re
from collections.abc import Iterator
from itertools import product

import numpy as np

from cutflow.algebra import codes, local
from cutflow.effective.hamiltonian import Block
from cutflow.effective.names import pairing_class
from cutflow.effective.notation import write_term
from cutflow.export.sectors import Bulk
from cutflow.model.lattice import Site
from cutflow.model.orbits import orbits_on

Pairing = tuple[tuple[int, int], ...]

_LATEX = (
    *(
        "",
        r"\sigma^z_{#}",
        r"\sigma^+_{#}",
        r"\sigma^-_{#}",
        r"\bar n_{#}",
        "D_{#}",
        r"\Delta^\dagger_{#}",
        r"\Delta_{#}",
    ),
    *(f"{x}{dagger}_{{#\\{spin}arrow}}" for x in "ab" for dagger in ("", r"^\dagger") for spin in ("up", "down")),
)
_RULE = (
    "Each line stands for the sum of all its distinct images under translations, the point group, Hermitian "
    "conjugation and spin flip, each image once. Indices are lattice coordinates."
)
_KEY = (
    "S = spin 1/2; sz = 2 S^z; n = n_up + n_dn - 1; D = 1 on empty and doubly occupied sites; pair+ = cdag_up cdag_dn; "
    "a_up = (1 - n_dn) c_up; b_up = n_dn c_up."
)
_ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
}


def _pairings(items: tuple[int, ...]) -> list[Pairing]:
    if not items:
        return [()]
    return [
        ((items[0], other), *rest)
        for other in items[1:]
        for rest in _pairings(tuple(x for x in items[1:] if x != other))
    ]


def spin_products(block: Block) -> list[tuple[Pairing, float]]:
    """The pure spin terms of a block as Σ c Π (S_i·S_j), by positions in the block."""
    count, spin = len(block.sites), local.SPIN[block.ops].all(axis=1)
    if not spin.any() or count % 2:
        return []
    dot = np.zeros((local.COUNT, local.COUNT))
    dot[local.SZ, local.SZ], dot[local.SPLUS, local.SMINUS], dot[local.SMINUS, local.SPLUS] = 0.25, 0.5, 0.5
    strings = np.array(list(product(np.flatnonzero(local.SPIN), repeat=count)))
    known = dict(zip(codes.pack(block.ops[spin]).tolist(), block.values[spin], strict=True))
    pairings = _pairings(tuple(range(count)))
    forms = np.array([np.prod([dot[strings[:, i], strings[:, j]] for i, j in pairs], axis=0) for pairs in pairings])
    values = np.linalg.lstsq(forms.T, [known.get(code, 0.0) for code in codes.pack(strings).tolist()])[0]
    noise = 1e-13 * np.abs(values).max()
    return [(pairs, float(value)) for pairs, value in zip(pairings, values, strict=True) if abs(value) > noise]


def _lines(bulk: Bulk, block: Block, latex: bool) -> Iterator[tuple[float, str]]:
    lattice, sites = bulk.model.lattice, block.sites

    def index(site: Site) -> str:
        return f"({','.join(map(str, lattice.write_site(site)))})"

    seen = set()
    form = r"(\mathbf S_{%s}\cdot\mathbf S_{%s})" if latex else "(S%s.S%s)"
    for pairs, value in spin_products(block):
        if (label := pairing_class(bulk.model, sites, pairs)) not in seen:
            seen.add(label)
            yield value, " ".join(form % (index(sites[i]), index(sites[j])) for i, j in pairs)
    charged = ~local.SPIN[block.ops].all(axis=1)
    if charged.any():
        ops, orbit, _ = orbits_on(bulk.model, sites, particle_hole=False)
        shown = charged & np.isin(codes.pack(block.ops), codes.pack(ops[np.unique(orbit, return_index=True)[1]]))
        for row, value in zip(block.ops[shown].tolist(), block.values[shown].tolist(), strict=True):
            factors = tuple(zip(sites, row, strict=True))
            words = (_LATEX[op].replace("#", index(site)) for site, op in factors)
            yield value, " ".join(words) if latex else write_term(lattice, factors)


def _latex_number(value: float) -> str:
    return re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", f"{value:+.9g}")


def _latex(bulk: Bulk, facts: dict[str, object], constant: float, lines: list[tuple[float, str]]) -> str:
    text = "; ".join(f"{key} = {value}" for key, value in facts.items() if key != "derived_from")
    escaped = re.sub(r"[\\~^<>#$%&_{}]", lambda found: _ESCAPES.get(found[0], "\\" + found[0]), text)
    rows = [
        rf"H ={{}}& {_latex_number(constant)}\,N",
        *(rf"& {_latex_number(v)}\,{term}" for v, term in lines),
    ]
    sign = "+" if bulk.model.sign > 0 else "-"
    return (
        "% Needs amsmath.\n"
        rf"Derived from $H = {sign}\sum t\,c^\dagger c + U\sum n_\uparrow n_\downarrow$ on $N$ sites ({escaped})."
        f"\n{_RULE}\n"
        r"Here $\sigma^z = 2S^z$, $\bar n = n_\uparrow + n_\downarrow - 1$, $D = \bar n^2$, "
        r"$\Delta^\dagger = c^\dagger_\uparrow c^\dagger_\downarrow$, $a_\sigma = (1 - n_{\bar\sigma}) c_\sigma$ "
        r"and $b_\sigma = n_{\bar\sigma} c_\sigma$."
        "\n{\\allowdisplaybreaks\n\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}}\n"
    )


def readable(bulk: Bulk, *, latex: bool) -> str:
    symmetries = bulk.model.symmetries
    constant = sum(float(block.values.sum()) for block in bulk.blocks if not block.sites) / len(
        bulk.model.lattice.sites
    )
    first = [
        block for block in bulk.blocks if block.sites and block.sites == max(op.shape(block.sites) for op in symmetries)
    ]
    lines = sorted((line for block in first for line in _lines(bulk, block, latex)), key=lambda line: -abs(line[0]))
    if latex:
        return _latex(bulk, bulk.about, constant, lines)
    head = [*(f"{key}: {value}" for key, value in bulk.about.items()), _RULE, _KEY]
    body = [f"{constant:+.9e}  a site", *(f"{value:+.9e}  {term}" for value, term in lines)]
    return "".join(f"# {line}\n" for line in head) + "\n".join(body) + "\n"
