"""How the physics is handed threads, without knowing where they come from."""

from collections.abc import Callable, Iterable
from typing import Any

#: Works like the built-in `map`, and may run the calls on several threads. Results come in order.
ParallelMap = Callable[..., Iterable[Any]]
