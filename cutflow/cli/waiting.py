"""While the user waits: a sign of life where no progress bar gives one, and an answer to Ctrl-C whatever runs."""

import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

#: Seconds before the line appears, and between its updates.
_QUIET, _TICK = 2.0, 0.5
#: Seconds that the main thread gets to notice a signal.
_GRACE = 1.5


class StatusLine:
    """The time that has gone, on one line of the terminal that is wiped before anything else is written."""

    def __init__(self) -> None:
        self.activity: str | None = None
        self._lock, self._stopped, self._width = threading.RLock(), threading.Event(), 0

    def start(self) -> None:
        if sys.stderr.isatty():
            threading.Thread(target=self._tick, args=(time.monotonic(),), daemon=True).start()

    def stop(self) -> None:
        with self.cleared():
            self._stopped.set()

    @contextlib.contextmanager
    def cleared(self) -> Iterator[None]:
        with self._lock:
            self._write("")
            yield

    def _write(self, text: str) -> None:
        if text or self._width:
            with contextlib.suppress(OSError):
                print(f"\r{text:{self._width}}", end="\r", file=sys.stderr, flush=True)
            self._width = len(text)

    def _tick(self, began: float) -> None:
        self._stopped.wait(_QUIET)
        while True:
            with self._lock:
                if self._stopped.is_set():
                    return
                refresh_bars = getattr(sys.modules.get("cutflow.pipeline.workers"), "refresh_bars", None)
                if not (refresh_bars and refresh_bars(before=lambda: self._write(""))):
                    minutes, seconds = divmod(int(time.monotonic() - began), 60)
                    self._write(f"{self.activity or 'working'}: {minutes:02}:{seconds:02} gone")
            self._stopped.wait(_TICK)


LINE = StatusLine()


def watch_signals(answered: Callable[[], bool], leave: Callable[[], None]) -> None:
    """Call `leave` if a signal goes unanswered, as it does while the main thread is in a long compiled call."""
    reading, writing = os.pipe()

    def watch() -> None:
        while os.read(reading, 1)[0] not in (signal.SIGINT, signal.SIGTERM):
            pass
        time.sleep(_GRACE)
        if not answered():
            leave()

    with contextlib.suppress(OSError, ValueError, AttributeError):
        os.set_blocking(writing, False)
        signal.set_wakeup_fd(writing)
        threading.Thread(target=watch, daemon=True).start()
