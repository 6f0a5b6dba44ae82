"""Reading a text file however it was saved."""

import codecs
from pathlib import Path
from typing import NamedTuple

from cutflow.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
#: What word processors and web pages put for spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans("\u00a0\u2009\u202f\u2212\u2013“”‘’", "   --\"\"''", "\u200b\ufeff")


class Text(NamedTuple):
    """`guessed` says that the file is in some legacy code page, so that only its ASCII part can be trusted."""

    content: str
    guessed: bool


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if max(even, odd) > len(data[:400]) // 4:  # Mostly ASCII in two bytes a character.
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def read_text(path: Path, what: str, limit: int) -> Text:
    """The text with plain line ends and no byte-order mark. A file of more than `limit` bytes is refused."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the {what} {path}: {getattr(error, 'strerror', None) or error}") from error
    if len(data) > limit:
        raise InputError(f"the {what} {path} is larger than {limit >> 20} MB, which is the limit")
    try:
        content, guessed = data.decode(_encoding(data)), False
    except UnicodeDecodeError:
        content, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    content = content.rstrip("\0\x1a").lstrip("\ufeff")
    if "\0" in content:
        raise InputError(f"the {what} {path} is not a text file, or is cut off")
    return Text(content.replace("\r\n", "\n").replace("\r", "\n"), guessed)


def plain(text: str) -> str:
    """The text with typographic spaces, dashes and quotes replaced by ASCII ones."""
    return text.translate(_TYPOGRAPHY)
