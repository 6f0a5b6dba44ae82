"""The logger `cutflow` gives each warning once, as Python's own warnings do."""

import logging


class _EachWarningOnce(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self.given: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        text = record.getMessage()
        is_new = text not in self.given
        self.given.add(text)
        return is_new


_FILTER = _EachWarningOnce()


def give_each_warning_once() -> None:
    """From now on, drop a warning whose text has been given before. Those given so far are forgotten."""
    _FILTER.given.clear()
    logging.getLogger("cutflow").addFilter(_FILTER)
