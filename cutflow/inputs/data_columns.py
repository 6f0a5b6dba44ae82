"""Which column of a table of measured magnons holds what: by its headings, by SpinW's order, or as the user says."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cutflow.errors import InputError, listed, unknown

log = logging.getLogger("cutflow")

#: Roles in the order of the columns, or the column of each role: "h,k,-,energy,error" or "energy=Center,error=7".
Columns = str | Sequence[str] | Mapping[str, str | int]

RLU, CARTESIAN = ("h", "k", "l"), ("kx", "ky", "kz")
_ENERGY = r"(?:magnon|peak|measured)?(?:e|en|energy|energies|energie|(?:h|ħ|ℏ|hbar)?(?:w|ω|omega))(?:transfer|loss)?"
_ERROR = r"(?:err|errors?|errorbars?|sig|sigma|σ|std|stdev|stderr|sd|unc|uncertainty|fehler|±|\+-)"
#: The headings of each role, in lower case and without blanks or underscores.
_HEADINGS = {
    **{index: f"q?{index}" for index in RLU},
    **{component: component for component in CARTESIAN},
    "energy": _ENERGY,
    "error": rf"(?:{_ENERGY})?{_ERROR}(?:of|in)?(?:{_ENERGY})?",
    "difference": rf"(?:d|δ|∆|delta){_ENERGY}",
    "branch": "branch",
}
_SIDES = {
    "error-": r"-|minus|lower|low|lo|down|negative|neg|below",
    "error+": r"\+|plus|upper|up|higher|high|hi|positive|pos|above",
}
_ERROR_ROLES = ("error", "difference", *_SIDES)
#: Other results of a peak's fit, which can have an error of their own.
_MEASURED = r"i|int|y|s|sqw|.*(intens|ampl|area|count|weight|width|[fh]whm|gamma|γ|height|backg|bkg|signal).*|amp|bg"
_UNIT_FORMS = (
    r"(.+?)\s*[(\[{](.*)[)\]}]",
    r"(.+?)\s*(?:/|,| in )\s*(.+)",
    r"(?i)(.+)[ _]([mμµu]?ev|thz|r\.?l\.?u\.?)",
)
#: A plain number, or an expression in the columns c1, c2, …
_FORMULA = r"[-+\d./]+|.*\bc\d+\b.*"
_HOW_TO_NAME = "say which is which, like --columns energy=3,error=4"


class Column(NamedTuple):
    """A column by its `place`, counted from 0; or a `formula` in the columns c1, c2, …, which has no place."""

    place: int | None
    heading: str
    unit: str
    formula: str = ""


class Mode(NamedTuple):
    """The columns of one magnon in a row. There are two `errors` if the lower and the upper one differ."""

    energy: Column
    errors: tuple[Column, ...] = ()
    #: In SpinW's format, where an intensity of 0 marks a mode that was not seen.
    intensity: Column | None = None


class DataLayout(NamedTuple):
    """The columns of the momentum's components by name, of each mode, and of the branch."""

    momentum: dict[str, Column]
    modes: list[Mode]
    branch: Column | None = None


class _Heading(NamedTuple):
    """What a heading says. `mode` is the number in E2 or err2, and `name` is the rest without its unit."""

    role: str | None
    unit: str
    mode: str
    name: str

    @property
    def is_bare_error(self) -> bool:
        """Whether it is an error that does not say of what, such as "sigma" or "err+"."""
        side = "|".join(_SIDES.values())
        return bool(re.fullmatch(rf"(?:{side})?-?{_ERROR}-?(?:{side})?", self.name.replace("/", "")))


def _role(name: str) -> str | None:
    """The role of a name in lower case, such as "e-err" or "err+"."""
    joined = re.sub(r"(?<!\+)-|(?<=\+)/", "", name)
    for side, marks in _SIDES.items():
        found = re.fullmatch(rf"(.+?)-?(?:{marks})", name) or re.fullmatch(rf"(?:{marks})-?(.+)", name)
        if found and not re.search(r"\+/?-", name) and _role(found[1]) in ("error", "difference"):
            return side
    return next((role for role, pattern in _HEADINGS.items() if re.fullmatch(pattern, joined)), None)


def _read_heading(heading: str) -> _Heading:
    """From a heading such as "E (meV)", "E/meV", "energy_meV", "err-" or "E2"."""
    heading = re.sub(r"\(([-+])\)", r"\1", heading[:200])
    forms = (re.fullmatch(pattern, heading) for pattern in _UNIT_FORMS)
    splits = [(heading, ""), *((found[1], found[2].strip()) for found in forms if found)]
    for written, unit in splits:
        name = re.sub(r"[\s_.*]", "", written.lower())
        mode, name = "".join(re.findall(r"\d+", name)), re.sub(r"\d+", "", name)
        role = _role(name)
        if role and not (mode and role in (*RLU, *CARTESIAN, "branch")):
            return _Heading(role, unit, mode, name)
    return _Heading(None, unit, mode, name)


def is_energy(heading: str) -> bool:
    return _read_heading(heading).role == "energy"


def _is_called(heading: str, name: str) -> bool:
    """Whether `name` is this heading, with or without its unit."""
    forms = (re.fullmatch(pattern, heading[:200]) for pattern in _UNIT_FORMS)
    spellings = [heading, *(found[1] for found in forms if found)]
    return "".join(name.lower().split()) in ["".join(text.lower().split()) for text in spellings]


class Choice(NamedTuple):
    """What the user said of the columns: (role, column) pairs, where a column is a number, a heading or a formula."""

    pairs: tuple[tuple[_Heading, str], ...] = ()
    spinw: bool = False

    @property
    def needs_header(self) -> bool:
        """Whether some column has to be found by its heading."""
        roles = {heading.role for heading, _ in self.pairs}
        by_number = all(re.fullmatch(rf"(?i:none)|{_FORMULA}", source) for _, source in self.pairs)
        return not (self.spinw or (by_number and "energy" in roles and roles & {*RLU, *CARTESIAN}))

    def header_score(self, cells: list[str]) -> int:
        """How well a line would do as the header: by its known headings, and then by having few others."""
        roles = [_read_heading(cell).role for cell in cells[:200] if cell]
        names = [source for _, source in self.pairs if not source.isdigit()]
        known = set(roles) - {None, *CARTESIAN} | {name for name in names if any(_is_called(c, name) for c in cells)}
        return 1000 * len(known) - roles.count(None) if len(known) > 1 or known == {"energy"} else 0


def read_choice(columns: Columns | None) -> Choice:
    if columns is None:
        return Choice()
    if isinstance(columns, Mapping):
        items = [f"{role}={source}" for role, source in columns.items()]
    elif isinstance(columns, str):
        items = re.split("[,;]", columns) if re.search("[,;=]", columns) else columns.split()
    else:
        items = list(map(str, listed("columns", columns)))
    items = [item.strip() for item in items]
    if [item.lower() for item in items] == ["spinw"]:
        return Choice(spinw=True)
    if not any("=" in item for item in items):
        pairs = [(_read_heading(item), str(place)) for place, item in enumerate(items, 1)]
        pairs = [(heading, source) for heading, source in pairs if heading.role]
    else:
        pairs = []
        for item in filter(None, items):
            role, _, source = (part.strip() for part in item.partition("="))
            if not source:
                raise InputError(f"write every entry of --columns as ROLE=COLUMN, or none; {item!r} has no column")
            if (heading := _read_heading(role)).role is None:
                raise unknown("role of a column:", role, [*RLU, *CARTESIAN, "energy", "error", *_SIDES, "branch"])
            pairs.append((heading, source))
    if not pairs:
        raise InputError(f"--columns names none of h, k, l, energy and error: {columns!r}")
    if not any(heading.role == "energy" for heading, _ in pairs):  # Then dE is the energy transfer.
        pairs = [(h._replace(role="energy") if h.role == "difference" else h, source) for h, source in pairs]
    return Choice(tuple(pairs))


def _only(role: str, columns: list[Column]) -> Column | None:
    if len(columns) > 1:
        first, second = (repr(column.heading) for column in columns[:2])
        raise InputError(f"the columns {first} and {second} could both be the {role}; {_HOW_TO_NAME}")
    return columns[0] if columns else None


class _Header:
    """The headings of a table, with the units that a row below them may give."""

    def __init__(self, cells: list[str], units: list[str]) -> None:
        self.headings = [_read_heading(cell) for cell in cells]
        units = [unit.strip("()[]") for unit in units] + [""] * len(cells)
        self.columns = [Column(at, cell, self.headings[at].unit or units[at]) for at, cell in enumerate(cells)]

    def with_role(self, role: str, mode: str | None = "") -> list[Column]:
        pairs = zip(self.headings, self.columns, strict=True)
        return [column for heading, column in pairs if heading.role == role and mode in (None, heading.mode)]

    def chosen(self, heading: _Heading, source: str) -> Column:
        """The column that the user means by a number, a heading or a formula."""
        if source.isdigit() and int(source) > len(self.columns):
            raise InputError(f"there is no column {source}; the table has {len(self.columns)}")
        if source.isdigit() and int(source):
            found: Column | None = self.columns[int(source) - 1]
        else:
            found = _only(source, [column for column in self.columns if _is_called(column.heading, source)])
        if found:
            return found._replace(unit=heading.unit or found.unit)
        if re.fullmatch(_FORMULA, source):
            return Column(None, source, heading.unit, source)
        raise unknown("column", source, [column.heading for column in self.columns])

    def _place_before(self, place: int) -> int | None:
        """The nearest column on the left that holds no error."""
        return max((at for at in range(place) if self.headings[at].role not in _ERROR_ROLES), default=None)

    def errors_of(self, energy: Column, mode: str = "") -> tuple[Column, ...]:
        """The columns with the error of an energy, whose heading has the number `mode`.

        A heading that names the energy is its error anywhere. A bare "error" belongs to the column that it follows.
        Elsewhere it is taken only for want of a better one, and not if it follows another measured quantity.
        """
        own, stray, doubtful = defaultdict(list), defaultdict(list), []
        for at, (heading, column) in enumerate(zip(self.headings, self.columns, strict=True)):
            if heading.role not in _ERROR_ROLES or at == energy.place or heading.mode not in ("", mode):
                continue
            before = self._place_before(at)
            follows_it = before is not None and before == energy.place
            names_it = heading.mode == mode and (mode or not heading.is_bare_error)
            if follows_it or names_it:
                own[heading.role].append(column)
            elif before is not None and re.fullmatch(_MEASURED, self.headings[before].name):
                doubtful.append((at, before))
            elif not mode:
                stray[heading.role].append(column)
        found = _errors_among(own) or _errors_among(stray)
        if doubtful and not found:
            at, before = doubtful[0]
            raise InputError(
                f"the column {self.columns[at].heading!r} follows {self.columns[before].heading!r}, so it may not be "
                f"the energy's error; if it is, give --columns error={at + 1}, and if not, --columns error=none"
            )
        return found

    def modes(self) -> list[Mode]:
        """One mode, or one for each number in E1, E2, … Without an energy, dE is the energy transfer."""
        energy = _only("energy", self.with_role("energy") or self._lone_difference())
        if energy:
            return [Mode(energy, self.errors_of(energy))]
        numbers = dict.fromkeys(heading.mode for heading in self.headings if heading.role == "energy")
        energies = {number: _only("energy", self.with_role("energy", number)) for number in numbers}
        return [Mode(column, self.errors_of(column, number)) for number, column in energies.items() if column]

    def _lone_difference(self) -> list[Column]:
        return [] if self.with_role("energy", None) else self.with_role("difference")

    def is_spinw(self) -> bool:
        """Whether the momentum is followed by the limits of the scan, as in the files of SpinW's `fitspec`."""
        momentum = tuple(heading.role for heading in self.headings[:3])
        limits = tuple(heading.name for heading in self.headings[3:5])
        return momentum == RLU and limits in (("enlim", "enlim"), ("mine", "maxe"))

    def spinw_layout(self) -> DataLayout:
        """h, k, l, the two limits of the scan, and then intensity, energy and error for each mode."""
        columns = self.columns
        if len(columns) < 8 or (len(columns) - 5) % 3:
            raise InputError(f"SpinW's format has five columns and then three for each mode, not {len(columns)} in all")
        modes = [Mode(columns[at + 1], (columns[at + 2],), columns[at]) for at in range(5, len(columns), 3)]
        return DataLayout(dict(zip(RLU, columns, strict=False)), modes)


def _errors_among(candidates: Mapping[str, list[Column]]) -> tuple[Column, ...]:
    """A lower and an upper error if there are both; else the one error."""
    lower, upper = (_only(f"energy's {side}", candidates.get(side, [])) for side in _SIDES)
    if lower and upper:
        return lower, upper
    one_side = lower or upper
    both_sides = candidates.get("error") or candidates.get("difference", [])
    single = _only("energy's error", [*both_sides, one_side] if one_side else both_sides)
    if one_side:
        log.warning("only the error on one side, %r, is given; it is taken for both", one_side.heading)
    return (single,) if single else ()


def _chosen_modes(header: _Header, pairs: list[tuple[_Heading, str]]) -> list[Mode]:
    """The modes as the user named them. An error belongs to the energy that is named before it."""
    energies = [header.chosen(heading, source) for heading, source in pairs if heading.role == "energy"]
    if not energies:
        energy = _only("energy", header.with_role("energy"))
        energies = [energy] if energy else []
    errors: list[dict[str, list[Column]]] = [{} for _ in energies]
    passed = 0
    for heading, source in pairs if energies else []:
        if heading.role == "energy":
            passed += 1
        else:
            named = errors[max(passed - 1, 0)].setdefault(str(heading.role), [])
            if source.lower() != "none":
                named.append(header.chosen(heading, source))
    return [
        Mode(energy, _errors_among(named) if any(errors) else header.errors_of(energy))
        for energy, named in zip(energies, errors, strict=True)
    ]


def find_layout(cells: list[str], units: list[str], choice: Choice) -> DataLayout:
    """The layout of a table with this header. What the user has not named is found by its heading."""
    header = _Header(cells, units)
    if choice.spinw or (header.is_spinw() and not choice.pairs):
        return header.spinw_layout()

    def column(role: str) -> Column | None:
        named = [header.chosen(heading, source) for heading, source in choice.pairs if heading.role == role]
        return _only(role, named or header.with_role(role))

    cartesian = any(heading.role in CARTESIAN for heading, _ in choice.pairs)
    momentum = {name: found for name in (CARTESIAN if cartesian else RLU) if (found := column(name))}
    on_modes = [pair for pair in choice.pairs if pair[0].role in ("energy", *_ERROR_ROLES)]
    return DataLayout(momentum, _chosen_modes(header, on_modes) if on_modes else header.modes(), column("branch"))
