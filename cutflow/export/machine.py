"""What an export needs to know of the machine that it runs on."""

from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple


class Machine(NamedTuple):
    #: Takes bytes, what they are for, and advice; raises InputError if they do not fit.
    require: Callable[[int, str, str], None]
    #: Opens a `map` on the threads that may be used.
    threads: Callable[[], AbstractContextManager[Callable[..., Iterable[Any]]]]
    #: Opens a progress bar with this description and total.
    progress: Callable[[str, float], Any]
