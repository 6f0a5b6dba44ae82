"""The messages of a command on standard error."""

import contextlib
import logging
import re
import sys
from collections.abc import Iterator

from cutflow.cli import waiting
from cutflow.messages import give_each_warning_once

#: A number that stands by itself, unlike those in "target-6" and "J2".
_NUMBER = re.compile(r"(?<![\w.-])-?\d+\.?\d*(e[-+]?\d+)?")


def _print(text: str) -> None:
    # Through tqdm, if it is loaded, so that a progress bar is not torn.
    bars = getattr(sys.modules.get("tqdm"), "tqdm", None)
    with waiting.LINE.cleared():
        if bars:
            bars.write(text, file=sys.stderr)
        else:
            print(text, file=sys.stderr)


class _Handler(logging.Handler):
    """Of warnings that differ only in their numbers, the first is printed at once and the others are held back."""

    def __init__(self) -> None:
        super().__init__()
        self._alike: dict[str, list[str]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            alike = self._alike.setdefault(_NUMBER.sub("#", text), [])
            alike.append(text)
            if len(alike) == 1:
                _print(f"warning: {text}")
        elif record.levelno >= logging.INFO:
            _print(text)
        elif hasattr(record, "activity"):
            waiting.LINE.activity = text if record.activity else None

    def print_the_rest(self) -> None:
        for _, *others in self._alike.values():
            if len(others) == 1:
                _print(f"warning: {others[0]}")
            elif others:
                _print(f"warning: {len(others)} more of one kind, of which the last is: {others[-1]}")


@contextlib.contextmanager
def printing_messages() -> Iterator[None]:
    """Print what the package logs while one command runs."""
    log, handler = logging.getLogger("cutflow"), _Handler()
    level = log.level
    give_each_warning_once()
    log.addHandler(handler)
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.print_the_rest()
