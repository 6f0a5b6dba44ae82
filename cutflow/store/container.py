"""An HDF5 file with a checksum of all its bytes in the user block.

The checksum is verified before the HDF5 library sees the file, since damage can crash that library. HDF5 only
ever works on memory here, so it takes no file locks and meets no full disk.
"""

import hashlib
import io
import mmap
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cutflow.errors import CutflowError, InputError
from cutflow.store.atomic import replacing

FORMAT_VERSION = 2
_BLOCK = 512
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


def _header(version: int, body: memoryview) -> bytes:
    first = b"cutflow format %d\n" % version
    digest = hashlib.sha256(first)
    digest.update(body)
    return (first + b"sha256 %s\n" % digest.hexdigest().encode()).ljust(_BLOCK, b"\0")


def write(path: Path, attributes: Mapping[str, Any], arrays: Mapping[str, Any], *, compress: bool = False) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w", userblock_size=_BLOCK, alignment_threshold=1, alignment_interval=8) as file:
        file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
        for name, array in arrays.items():
            packed = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
            file.create_dataset(name, data=array, **(packed if compress and np.size(array) > 1024 else {}))
    body = image.getbuffer()[_BLOCK:]
    with replacing(path) as out:
        out.write(_header(FORMAT_VERSION, body))
        out.write(body)


def _verified(path: Path) -> bytes:
    content = path.read_bytes()
    found = _HEADER.fullmatch(content[:_BLOCK])
    if found is None:
        raise DamagedError("it is not a cutflow artifact, or its header is damaged")
    if content[:_BLOCK] != _header(int(found[1]), memoryview(content)[_BLOCK:]):
        raise DamagedError("its checksum does not match: it is truncated or altered")
    if int(found[1]) > FORMAT_VERSION:
        raise InputError(f"{path} has format version {int(found[1])}, which is newer than this cutflow; upgrade it")
    return content


def _attributes(file: h5py.File) -> dict[str, Any]:
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()}


def read(path: Path, *, arrays: bool = True) -> Artifact:
    """Verify and read a file; without `arrays`, only its attributes."""
    content = _verified(path)
    with h5py.File(io.BytesIO(content), "r") as file:
        datasets = dict(file.items())
        layout = {name: (data.shape, data.dtype, data.id.get_offset() or 0) for name, data in datasets.items()}
        values = {name: data[()] for name, data in datasets.items() if arrays}
        return Artifact(path, _attributes(file), values, (content[:_BLOCK], len(content)), layout)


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
