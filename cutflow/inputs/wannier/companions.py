"""The files that belong to the same run as a file of hoppings."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from cutflow.errors import InputError
from cutflow.inputs.text import read_text

#: What follows the seed name in the files of Wannier90 and RESPACK.
_ENDINGS = {
    "wsvec": "_wsvec.dat",
    "win": ".win",
    "wout": ".wout",
    "xyz": "_centres.xyz",
    "geom": "_geom.dat",
    "ur": "_ur.dat",
    "jr": "_jr.dat",
    "dr": "_dr.dat",
}
#: H-wave's keywords, which are also the usual names of its files, and what they are called here.
_HWAVE = {
    **{name: name for name in ("coulombintra", "coulombinter", "hund", "exchange", "ising", "pairlift", "extern")},
    **{"geom": "geom", "geometry": "geom", "coulomb": "ur", "pairhop": "pairhop", "pairhopp": "pairhop"},
}
_OTHER_SPIN = (("up", "dn"), ("up", "down"), ("dn", "up"), ("down", "up"), (".1", ".2"), (".2", ".1"))


def _lower_case(table: object) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()} if isinstance(table, dict) else {}


def _files_in(folder: Path) -> list[Path]:
    try:
        return sorted(file for file in folder.iterdir() if file.is_file())
    except OSError:
        return []


def _hwave_input(path: Path) -> tuple[Path, dict[str, Any], dict[str, Path]] | None:
    """H-wave's parameter file that has `path` as its Transfer: the file, its [mode], and the files that it lists."""
    folder = path.resolve().parent
    for file in (*folder.glob("*.toml"), *folder.parent.glob("*.toml")):
        with suppress(InputError, ValueError, KeyError, TypeError, RecursionError):  # Any TOML file may lie there.
            document = tomllib.loads(read_text(file, "parameter file", 1 << 20).content)
            names = _lower_case(document["file"]["input"]["interaction"])
            home = file.parent / names.pop("path_to_input", "")
            if (home / names.pop("transfer")).resolve() == path.resolve():
                listed = {_HWAVE[key]: home / name for key, name in names.items() if key in _HWAVE}
                return file, _lower_case(document.get("mode")), listed
    return None


class Companions:
    """The files that go with `path`, by their seed name or by H-wave's parameter file.

    Attributes:
        files: the file of each kind that is there, such as "win", "ur" or "coulombintra".
        hwave_input, hwave_mode: H-wave's parameter file, if one lists `path`, and its table [mode].
    """

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, _files_in(path.parent)
        seed = re.sub(r"(?i)_?(hr|tb|transfer)(\.\w+)?$", "", path.name)
        self._seed = path.stem if seed == path.name else seed
        self.files = {kind: file for kind, end in _ENDINGS.items() if (file := self._find(self._with_seed(end)))}
        self.hwave_input: Path | None = None
        self.hwave_mode: dict[str, Any] = {}
        if found := _hwave_input(path):
            self.hwave_input, self.hwave_mode, listed = found
            self.files = {kind: file for kind, file in self.files.items() if kind not in ("ur", "jr")} | listed
        else:
            by_name = {kind: file for word, kind in _HWAVE.items() if (file := self._find(self._hwave_name(word)))}
            self.files = by_name | self.files

    def _with_seed(self, ending: str) -> str:
        return self._seed + ending if self._seed else ending.lstrip("_")

    def _hwave_name(self, keyword: str) -> str:
        name, replaced = re.subn("(?i)transfer", keyword, self.path.name)
        return name if replaced else self._with_seed(f"_{keyword}.dat")

    def _find(self, name: str) -> Path | None:
        """The file of that name, or else one that differs from it in letter case only."""
        alike = (file for file in self._folder if file.name.lower() == name.lower())
        return next((file for file in (self.path.parent / name, *alike) if file.is_file() and file != self.path), None)

    def _is_stray(self, file: Path) -> bool:
        """Whether a file looks like one of interactions, but goes with no file of hoppings."""
        if file.resolve() in {each.resolve() for each in (self.path, *self.files.values())}:
            return False
        if respack := re.fullmatch(r"(.*)_[ujd]r\.dat", file.name):
            return not file.with_name(f"{respack[1]}_hr.dat").exists()
        return file.suffix == ".dat" and file.name.lower().startswith(tuple(_HWAVE))

    def notes_on_others(self) -> list[str]:
        """Sentences on the files that may bear on the model, but do not go with `path`."""
        notes = []
        if strays := [file.name for file in self._folder if file.suffix == ".dat" and self._is_stray(file)]:
            if self.hwave_input:
                reason = f"{self.hwave_input.name} does not list"
            else:
                reason = f"are not named like {self._with_seed('_ur.dat')} or {self._hwave_name('coulombintra')}"
            notes.append(f"ignored the files beside it that {reason}: {', '.join(strays)}")
        for this, other in _OTHER_SPIN:
            head, found, tail = self.path.name.rpartition(this)
            if found and (file := self._find(head + other + tail)):
                notes.append(
                    f"ignored {file.name}, which may hold the other spin: this file is taken for both spins. "
                    "The Hubbard model should come from a non-magnetic calculation"
                )
        return notes
