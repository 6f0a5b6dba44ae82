"""Writing a file so that it appears whole or not at all."""

import contextlib
import errno
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from cutflow.errors import CutflowError, InputError

TEMPORARY = ".tmp"


def write_error(path: Path, error: OSError) -> CutflowError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return CutflowError(
            f"cannot write {path}: the disk or quota is full ({error.strerror}); "
            "what was stored is intact, so free some space and run the command again"
        )
    kind = CutflowError if error.errno == errno.EIO else InputError
    return kind(f"cannot write {path}: {error.strerror or error}")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block has ended well. It needs no locks."""
    temporary = path.parent / f".{uuid.uuid4().hex}{TEMPORARY}"
    try:
        with open(temporary, "x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise write_error(path, error) from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()
