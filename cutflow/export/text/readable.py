"""A Hamiltonian or an observable as text or LaTeX, for a reader."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cutflow.algebra import local
from cutflow.algebra.notation import write_sites
from cutflow.export.sectors import SectorOperator
from cutflow.export.text import spin_products as kinds
from cutflow.export.text.latex_escape import escape
from cutflow.export.text.spin_products import Factor
from cutflow.export.text.term_lines import TermLine, generators, term_lines
from cutflow.lattice.lattice import Lattice, Site, translate
from cutflow.lattice.site_list import SiteList
from cutflow.model.hubbard import Model
from cutflow.model.kinds import KINDS
from cutflow.model.symmetry import Symmetry

#: TeX holds a whole alignment in memory, so a long one is split.
_LINES_AN_ALIGNMENT = 100
#: The local operators in LaTeX, without their spin index.
_EVEN = ("", r"\sigma^z", r"\sigma^+", r"\sigma^-", r"\bar n", "D", r"\Delta^\dagger", r"\Delta")
_LATEX = (*_EVEN, *(x + dagger for x in "ab" for dagger in ("", r"^\dagger") for _ in ("up", "down")))

#: The further terms of a model in LaTeX, by the argument of `Model` that gives them.
_FURTHER_TERMS = {
    "u_factors": r"+ \sum U_i n_\uparrow n_\downarrow",
    "repulsion": r"+ \sum V n n",
    "energies": r"+ \sum e\,n",
    "exchange": r"- \sum K (2\,\mathbf S\cdot\mathbf S + n n / 2 - \text{pair hopping})",
    "field": r"- \sum \mathbf h\cdot\mathbf S",
}


class _Both(NamedTuple):
    """One piece of writing in the two forms."""

    text: str
    latex: str


_RULE = (
    "Each line stands for the sum of all its distinct images, each once, under {}Hermitian conjugation "
    "and the group that these operations generate: {}."
)
_OBSERVABLE_RULE = "The operator is the sum of the lines."
_FLIP = "Spin flip exchanges the up and down electrons, and complex conjugation leaves their operators as they are."
_TURN = _Both(
    "A spin turn by 90 n degrees comes last in its operation, and is c_dn -> i^n c_dn.",
    r"A spin turn by $90n$ degrees comes last in its operation, and is $c_\downarrow \to i^n c_\downarrow$.",
)
_KEY = _Both(
    "S = spin 1/2; sz = 2 S^z; n = n_up + n_dn - 1; D = 1 on empty and doubly occupied sites; pair+ = cdag_up cdag_dn; "
    "a_up = (1 - n_dn) c_up; b_up = n_dn c_up.",
    r"Here $\sigma^z = 2S^z$, $\sigma^\pm = S^\pm$, $\bar n = n_\uparrow + n_\downarrow - 1$, $D = \bar n^2$, "
    r"$\Delta^\dagger = c^\dagger_\uparrow c^\dagger_\downarrow$, $a_\sigma = (1 - n_{\bar\sigma}) c_\sigma$ "
    r"and $b_\sigma = n_{\bar\sigma} c_\sigma$.",
)
_PAIRS = "pairs"
#: What is explained if it occurs.
_MEANINGS = {
    kinds.SINGLET: _Both(
        "(adag a) = adag_up a_up + adag_dn a_dn, and likewise with b.",
        r"$(a^\dagger_i a_j) = \sum_\sigma a^\dagger_{i\sigma} a_{j\sigma}$, and likewise with $b$.",
    ),
    kinds.BILINEAR: _Both(
        "[adag a] = the vector sum_st adag_s tau_st a_t / 2, with the Pauli matrices tau; likewise with b.",
        r"$[a^\dagger_i a_j] = \frac12 \sum_{\sigma\sigma'} a^\dagger_{i\sigma} \boldsymbol\tau_{\sigma\sigma'} "
        r"a_{j\sigma'}$ is a vector, with the Pauli matrices $\boldsymbol\tau$; likewise with $b$.",
    ),
    _PAIRS: _Both(
        "In these an annihilator x on the left counts as (-x_dn, x_up), and a creator on the right as (x_dn, -x_up): "
        "(a b) = a_up b_dn - a_dn b_up.",
        r"In these an annihilator $x$ on the left counts as $(-x_\downarrow, x_\uparrow)$, and a creator on the "
        r"right as $(x^\dagger_\downarrow, -x^\dagger_\uparrow)$: $(a\,b) = a_\uparrow b_\downarrow - a_\downarrow "
        r"b_\uparrow$.",
    ),
    kinds.SINGLE: _Both(
        "[a]_s = the vector sum_t tau_st a_t / 2, and [adag]_s = sum_t adag_t tau_ts / 2, with the Pauli matrices tau.",
        r"$[a]_\sigma = \frac12 \sum_{\sigma'} \boldsymbol\tau_{\sigma\sigma'} a_{\sigma'}$ and $[a^\dagger]_\sigma = "
        r"\frac12 \sum_{\sigma'} a^\dagger_{\sigma'} \boldsymbol\tau_{\sigma'\sigma}$ are vectors, with the Pauli "
        r"matrices $\boldsymbol\tau$.",
    ),
    kinds.AXIS: _Both(
        "A z, + or - after a vector V is its component Vz or Vx +- i Vy.", r"For any vector $V^\pm = V^x \pm iV^y$."
    ),
    kinds.TRIPLE: _Both(
        "(A.BxC) = A.(B x C). For three spins this is the scalar chirality, oriented from the first site written "
        "through the second to the third; it changes sign if two are exchanged.",
        r"$\mathbf S_i\cdot\mathbf S_j\times\mathbf S_k$ is the scalar chirality, oriented $i \to j \to k$ as written.",
    ),
    kinds.TRANSVERSE: _Both(
        "(S(i).S(j))xy = Sx(i) Sx(j) + Sy(i) Sy(j), which with Sz(i) Sz(j) is the XXZ exchange.",
        r"$(\mathbf S_i\cdot\mathbf S_j)_{xy} = S^x_i S^x_j + S^y_i S^y_j$, "
        r"which with $S^z_i S^z_j$ is the XXZ exchange.",
    ),
    "cross": _Both(
        "(S(i)xS(j))z = Sx(i) Sy(j) - Sy(i) Sx(j) is the Dzyaloshinskii-Moriya product, oriented from the first site "
        "written to the second.",
        r"$(\mathbf S_i\times\mathbf S_j)^z = S^x_i S^y_j - S^y_i S^x_j$ is the Dzyaloshinskii--Moriya product, "
        r"oriented $i \to j$ as written.",
    ),
}


class _Writer:
    """Writes lines in one of the two forms, and notes which notations it has used."""

    def __init__(self, lattice: Lattice, latex: bool) -> None:
        self.lattice, self.latex = lattice, latex
        self.used: set[str] = set()

    def _pick(self, text: str, latex: str) -> str:
        return latex if self.latex else text

    def _index(self, site: Site) -> str:
        return write_sites(self.lattice, [site])

    def _spin_index(self, op: int) -> str:
        return self._pick(("_up", "_dn")[op % 2], (r"\uparrow", r"\downarrow")[op % 2]) if local.ODD[op] else ""

    def _operator(self, site: Site, op: int, *, component: bool) -> str:
        """A local operator; without `component`, the doublet that it belongs to."""
        name, index = local.NAMES[op].partition("_")[0], self._index(site)
        spin = self._spin_index(op) if component else ""
        return self._pick(name + spin + index, f"{_LATEX[op]}_{{{index}{spin}}}")

    def _contraction(self, factor: Factor, line: TermLine) -> str:
        """A dot or triple product."""
        first, *others = factor.parts
        words = [self._factor(part, line) for part in others]
        rest = self._pick("x", r"\times ").join(words)
        if first.kind != kinds.AXIS:
            self.used.add(factor.kind)
            return "(" + self._factor(first, line) + self._pick(".", r"\cdot") + rest + ")"
        (axis,) = first.parts
        spins = all(part.kind == kinds.SPIN for part in others)
        self.used.add("cross" if spins and len(others) == 2 and axis == "z" else kinds.AXIS)
        if spins and len(others) == 1:
            index = self._index(line.sites[others[0].parts[0]])
            return self._pick(f"S{axis}{index}", f"S^{axis}_{{{index}}}")
        return (f"({rest})" if len(others) == 2 else rest) + self._pick(axis, f"^{axis}")

    def _factor(self, factor: Factor, line: TermLine) -> str:
        kind, parts = factor
        if kind in (kinds.DOT, kinds.TRIPLE):
            return self._contraction(factor, line)
        self.used.add(kind)
        if kind == kinds.COMPONENT:
            return self._operator(line.sites[parts[0]], parts[1], component=True)
        if kind in (kinds.SPIN, kinds.TRANSVERSE):
            spins = [self._pick("S%s", r"\mathbf S_{%s}") % self._index(line.sites[n]) for n in parts]
            return spins[0] if kind == kinds.SPIN else self._pick("(%s.%s)xy", r"(%s\cdot%s)_{xy}") % tuple(spins)
        words = " ".join(self._operator(line.sites[n], line.ops[n], component=False) for n in factor.places())
        if kind == kinds.SINGLE:
            return f"[{words}]" + self._pick("%s", "_{%s}") % self._spin_index(parts[1])
        if local.UP_CHANGE[[line.ops[n] for n in parts]].sum():
            self.used |= {kinds.SINGLET, _PAIRS}
        return f"({words})" if kind == kinds.SINGLET else f"[{words}]"

    def term(self, line: TermLine) -> str:
        scalars = [self._operator(site, op, component=True) for site, op in line.scalars]
        return " ".join([*(self._factor(factor, line) for factor in line.product), *scalars])

    def number(self, value: complex) -> str:
        form, unit = self._pick("%+.9e", "%+.9g"), self._pick("j", r"\,i")
        text = form % value.real if value.real or not value.imag else ""
        if value.imag:
            text += form % value.imag + unit
        if not self.latex:
            return text
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text)
        return f"+({text.lstrip('+')})" if value.real and value.imag else text

    def key(self) -> list[str]:
        """The sentences that explain the notations that have been used."""
        meanings = [meaning for name, meaning in _MEANINGS.items() if name in self.used]
        return [self._pick(*each) for each in (_KEY, *meanings)]


def _formula(lattice: Lattice, images: Sequence[Site]) -> str:
    """The written site (x, y, …) ↦ …, from the images of the origin and of one step along each lattice vector."""
    origin, *steps = (np.array(lattice.write_site(site)) for site in images)
    entries = []
    for constant, factors in zip(origin, (np.array(steps) - origin).T, strict=True):
        words = (f"{factor:+}{name}" for factor, name in zip(factors, "xyz", strict=False) if factor)
        entry = re.sub(r"(?<=[-+])1(?=[xyz])", "", "".join(words))
        if constant:
            entry += f"{constant:+}"
        entries.append(entry.lstrip("+") or "0")
    return f"({','.join(entries)})"


def _site_maps(lattice: Lattice, symmetry: Symmetry, latex: bool) -> Iterator[str]:
    """Where a symmetry takes each site of the cell that it moves, such as (x,y) -> (-y,x)."""
    shifts = np.eye(lattice.dimension + 1, lattice.coordinates, -1, dtype=int).tolist()
    for b in range(len(lattice.sites)):
        sites = [translate([lattice.origin(b)], tuple(shift))[0] for shift in shifts]
        if (images := [symmetry.space(site) for site in sites]) != sites:
            before, after = _formula(lattice, sites), _formula(lattice, images)
            yield rf"${before} \to {after}$" if latex else f"{before} -> {after}"


def _operation(lattice: Lattice, symmetry: Symmetry, latex: bool) -> str:
    parts = [", ".join(_site_maps(lattice, symmetry, latex))]
    if symmetry.flip:
        parts.append("spin flip")
    if symmetry.conjugate:
        parts.append("complex conjugation")
    if symmetry.spin_turn:
        parts.append(f"a spin turn by {90 * symmetry.spin_turn} degrees")
    return " with ".join(filter(None, parts))


def _rules(operator: SectorOperator, latex: bool) -> Iterator[str]:
    """The sentences that say what the lines stand for."""
    model, lattice = operator.model, operator.model.lattice
    is_numbered = isinstance(lattice, SiteList)
    indices = " Indices are the sites' numbers." if is_numbered else " Indices are lattice coordinates."
    if operator.written is not None:
        yield _OBSERVABLE_RULE + indices
        return
    found = generators(model)
    operations = "; ".join(_operation(lattice, each, latex) for each in found) or "none"
    yield _RULE.format("translations, " if lattice.dimension else "", operations) + indices
    if not (model.real and model.spin_symmetric):
        yield _FLIP
    if any(each.spin_turn for each in found):
        yield _TURN.latex if latex else _TURN.text


def _hubbard_in_latex(model: Model) -> str:
    hopping = r"t_{\sigma\sigma'} c^\dagger_\sigma c_{\sigma'}" if model.hopping_flips_spin else r"t\,c^\dagger c"
    terms = [rf"{'+' if model.sign > 0 else '-'}\sum {hopping}"]
    if "u" not in model.kinds:
        terms.append(r"+ U\sum n_\uparrow n_\downarrow")
    formulas = {kind.argument: kind.formula for kind in KINDS if kind.symbol in model.kinds}
    terms += [_FURTHER_TERMS.get(argument, rf"\text{{ {escape(formula)}}}") for argument, formula in formulas.items()]
    return " ".join(terms)


def _latex(operator: SectorOperator, notes: list[str], rows: list[str]) -> str:
    facts = escape("; ".join(f"{key} = {value}" for key, value in operator.about.items() if key != "derived_from"))
    name = "H" if operator.written is None else "O"
    rows = [f"{name} ={{}}& {rows[0]}", *(f"& {row}" for row in rows[1:])]
    parts = (rows[n : n + _LINES_AN_ALIGNMENT] for n in range(0, len(rows), _LINES_AN_ALIGNMENT))
    alignments = "\n".join("\\begin{align*}\n" + " \\\\\n".join(part) + "\n\\end{align*}" for part in parts)
    origin = f"Derived from $H = {_hubbard_in_latex(operator.model)}$ on $N$ sites ({facts})."
    return "\n".join(["% Needs amsmath.", origin, *notes, r"{\allowdisplaybreaks", alignments + "}\n"])


def readable(operator: SectorOperator, *, latex: bool) -> str:
    """A heading that explains the notation, and then one line for each term with its coefficient."""
    lattice = operator.model.lattice
    writer = _Writer(lattice, latex)
    constant = complex(sum(block.values.sum() for block in operator.blocks if not block.sites))
    lines = [(line.value, writer.term(line)) for line in term_lines(operator)]
    if operator.written is None:
        lines.insert(0, (constant / len(lattice.sites), "N" if latex else "a site"))
    elif constant or not lines:
        lines.insert(0, (constant, "" if latex else "1"))
    notes = [*_rules(operator, latex), *writer.key()]
    if latex:
        return _latex(operator, notes, [rf"{writer.number(value)}\,{term}" for value, term in lines])
    head = [*(f"# {key}: {value}" for key, value in operator.about.items()), *(f"# {note}" for note in notes)]
    return "\n".join([*head, *(f"{writer.number(value)}  {term}" for value, term in lines)]) + "\n"
