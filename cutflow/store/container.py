"""An HDF5 file with a checksum of all its bytes in the user block.

The checksum is verified before the HDF5 library sees the file, since damage can crash that library. HDF5 only
ever gets an open Python file, so it takes no file locks. Arrays pass between memory and the file without a copy.
"""

import hashlib
import mmap
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from cutflow.errors import CutflowError, InputError
from cutflow.store.atomic import replacing

FORMAT_VERSION = 3
_BLOCK = 512
_HASHED_AT_ONCE = 1 << 18
_COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_HEADER = re.compile(rb"cutflow format (\d+)\nsha256 [0-9a-f]{64}\n\0*")


class DamagedError(CutflowError):
    """A file that is not the artifact it should be. The message is the reason."""


@dataclass(frozen=True)
class Artifact:
    """A file that has been verified. `identity` and `layout` serve to map it without doing so again."""

    path: Path
    attributes: dict[str, Any]
    arrays: dict[str, np.ndarray]
    identity: tuple[bytes, int]
    layout: dict[str, tuple[tuple[int, ...], np.dtype, int]]


def _header(version: int, file: BinaryIO) -> bytes:
    """The user block that belongs to everything after it in the file."""
    first = b"cutflow format %d\n" % version
    digest, buffer = hashlib.sha256(first), memoryview(bytearray(_HASHED_AT_ONCE))
    file.seek(_BLOCK)
    while length := file.readinto(buffer):  # type: ignore[attr-defined]
        digest.update(buffer[:length])
    return (first + b"sha256 %s\n" % digest.hexdigest().encode()).ljust(_BLOCK, b"\0")


class _Shielded:
    """A file for HDF5 to write to, which keeps a failure such as a full disk to itself: HDF5 does not recover."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return 0 if self.error else getattr(self._file, name)(*arguments)
            except OSError as error:
                self.error = error
                return 0

        return call


def write(path: Path, attributes: Mapping[str, Any], arrays: Mapping[str, Any], *, compress: bool = False) -> None:
    """Store attributes and arrays. `compress` is some twenty times slower, and pays for arrays of mostly zeros."""
    with replacing(path) as out:
        shielded = _Shielded(out)
        try:
            with h5py.File(shielded, "w", userblock_size=_BLOCK, alignment_threshold=1, alignment_interval=8) as file:
                file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
                for name, array in arrays.items():
                    filters = _COMPRESSION if compress and np.size(array) > 1024 else {}
                    file.create_dataset(name, data=array, **filters)
        finally:
            if shielded.error:
                raise shielded.error
        header = _header(FORMAT_VERSION, out)
        out.seek(0)
        out.write(header)


def _verified_header(path: Path, file: BinaryIO) -> bytes:
    header = file.read(_BLOCK)
    found = _HEADER.fullmatch(header)
    if found is None:
        raise DamagedError("it is not a cutflow artifact, or its header is damaged")
    if header != _header(int(found[1]), file):
        raise DamagedError("its checksum does not match: it is truncated or altered")
    if int(found[1]) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {int(found[1])}, which is newer than this cutflow; upgrade it")
    return header


def _attributes(file: h5py.File) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}


def read(path: Path, *, arrays: bool = True, skip: tuple[str, ...] = ()) -> Artifact:
    """Verify and read a file. Without `arrays` only its attributes; never the datasets that start as one of `skip`."""
    with open(path, "rb") as stream:
        identity = _verified_header(path, stream), os.fstat(stream.fileno()).st_size
        with h5py.File(stream, "r") as file:
            datasets = dict(file.items())
            layout = {name: (data.shape, data.dtype, data.id.get_offset() or 0) for name, data in datasets.items()}
            values = {name: data[()] for name, data in datasets.items() if arrays and not name.startswith(skip)}
            return Artifact(path, _attributes(file), values, identity, layout)


class Mapped:
    """An uncompressed artifact whose arrays are in memory only while they are in use."""

    def __init__(self, artifact: Artifact) -> None:
        self._artifact = artifact

    def arrays(self) -> dict[str, np.ndarray]:
        path = self._artifact.path
        try:
            while True:
                known = self._artifact
                with open(path, "rb") as file:
                    view = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
                if (view[:_BLOCK], len(view)) == known.identity:
                    return {
                        name: np.ndarray(shape, dtype, view, at) for name, (shape, dtype, at) in known.layout.items()
                    }
                self._artifact = read(path, arrays=False)  # Another job has written the same artifact again.
        except (OSError, ValueError, DamagedError) as error:
            raise CutflowError(f"{path} changed while in use ({error}); run the command again") from error
