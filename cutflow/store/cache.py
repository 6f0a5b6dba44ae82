"""The data directory: one folder for each key, and in it files that are written once.

No file is ever changed in place and nothing is locked. Two jobs that make the same artifact both write it
whole, and either copy will do.
"""

import contextlib
import json
import logging
import os
import tempfile
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cutflow._version import __version__
from cutflow.errors import InputError
from cutflow.store import container
from cutflow.store.atomic import TEMPORARY, write_error
from cutflow.store.container import Artifact, DamagedError
from cutflow.store.keys import ALGORITHM_VERSION

log = logging.getLogger("cutflow")

SET_ASIDE = ".damaged"
#: A temporary file older than this many seconds was left by a job that was killed.
_ABANDONED = 24 * 3600
CONVENTIONS = (
    "U = 1. Local states 0, up, down, cdag_up cdag_dn |0>. Factors multiply in the order of their sites. "
    "The interaction is carried as (U/2) D: add chemical times n on every site for U n_up n_dn. "
    "A term whose code has bit 40 set is multiplied by i. Coefficients belong to "
    "the operators as written, whatever hopping_sign is; only the named couplings follow that convention."
)


@dataclass(frozen=True)
class Cache:
    """Artifacts are written under `root`, and looked for there and then in `others`."""

    root: Path
    others: tuple[Path, ...] = ()

    @classmethod
    def at(cls, root: str | os.PathLike | None, others: tuple[str | os.PathLike, ...] = ()) -> "Cache":
        paths = [
            Path(path).expanduser().absolute() for path in (root or os.environ.get("CUTFLOW_DATA") or "data", *others)
        ]
        if os.path.exists(paths[0]) and not os.path.isdir(paths[0]):
            raise InputError(f"the data directory {paths[0]} is a file; choose another with --data-dir")
        for path in paths[1:]:
            if not os.path.isdir(path):
                raise InputError(f"there is no directory {path} to read a cache from")
        return cls(paths[0], tuple(paths[1:]))

    def glob(self, pattern: str) -> list[Path]:
        return [
            path for root in (self.root, *self.others) if os.path.isdir(root) for path in sorted(root.glob(pattern))
        ]


@dataclass(frozen=True)
class Folder:
    """The artifacts of one key, each of which is stamped with the `inputs` that it came from."""

    cache: Cache
    kind: str
    key: str
    inputs: Mapping[str, Any]

    @property
    def path(self) -> Path:
        return self.cache.root / self.kind / self.key

    def names(self, pattern: str) -> list[str]:
        depth = pattern.count("/") + 1
        return sorted({"/".join(path.parts[-depth:]) for path in self.cache.glob(f"{self.kind}/{self.key}/{pattern}")})

    def read(self, name: str, *, arrays: bool = True, skip: tuple[str, ...] = ()) -> Artifact | None:
        """The artifact, or None if there is no sound one. A damaged one is reported and set aside."""
        for root in (self.cache.root, *self.cache.others):
            path = root / self.kind / self.key / name
            try:
                artifact = container.read(path, arrays=arrays, skip=skip)
                if (artifact.attributes.get("key"), artifact.attributes.get("name")) != (self.key, name):
                    raise DamagedError("it is another artifact under this one's name")
                return artifact
            except (FileNotFoundError, NotADirectoryError):
                continue
            except DamagedError as error:
                self._set_aside(path, error, ours=root == self.cache.root)
            except OSError as error:
                raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        return None

    def _set_aside(self, path: Path, reason: DamagedError, *, ours: bool) -> None:
        outcome = "it is ignored"
        if ours:
            with contextlib.suppress(OSError):
                aside = path.rename(path.with_name(f"{path.name}.{uuid.uuid4().hex[:6]}{SET_ASIDE}"))
                outcome = f"it is set aside as {aside.name}, and rebuilt when needed"
        log.warning("%s is damaged (%s); %s", path, reason, outcome)

    def prepare(self) -> None:
        """Make sure, before any long work, that results can be written."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path, suffix=TEMPORARY).close()
        except OSError as error:
            failure = write_error(self.cache.root, error)
            if isinstance(failure, InputError):
                failure = InputError(f"{failure}; choose another --data-dir, and read this one with --read-from")
            raise failure from error
        for path in self.path.glob(f".*{TEMPORARY}"):
            with contextlib.suppress(OSError):
                if time.time() - path.stat().st_mtime > _ABANDONED:
                    path.unlink()

    def write(
        self, name: str, attributes: Mapping[str, Any], arrays: Mapping[str, Any], *, compress: bool = False
    ) -> None:
        stamp = {
            "key": self.key,
            "name": name,
            "package_version": __version__,
            "algorithm_version": ALGORITHM_VERSION,
            "inputs": json.dumps(self.inputs),
            "conventions": CONVENTIONS,
        }
        with contextlib.suppress(OSError):  # The write itself says what is wrong.
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        container.write(self.path / name, stamp | dict(attributes), arrays, compress=compress)

    def remove(self, name: str) -> None:
        with contextlib.suppress(OSError):
            (self.path / name).unlink()
