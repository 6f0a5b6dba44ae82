"""The entry point: signals, messages and exit status."""

import contextlib
import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from types import FrameType

import click

from cutflow.cli import waiting
from cutflow.cli.commands import cli
from cutflow.cli.standard_error import printing_messages
from cutflow.errors import CutflowError, InputError

_INTERRUPTED = "interrupted; finished work is kept, and the same command continues from it"
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _fail(message: str, status: int) -> int:
    waiting.LINE.stop()
    print(f"error: {' '.join(message.split())}", file=sys.stderr)
    return status


def run(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status: 0 done, 2 bad input, 1 anything else."""
    try:
        with printing_messages():
            status = cli.main(arguments, prog_name="cutflow", standalone_mode=False) or 0
        sys.stdout.flush()
        return status
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(error.format_message(), 2)
    except click.Abort:
        raise KeyboardInterrupt from None
    except CutflowError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        return _fail("out of memory; give a --memory that this machine has, or take a smaller job", 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        return _fail(str(error), 1)


def main() -> None:
    # Imports make many objects and little garbage, and at exit the system frees everything at once.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    signalled = []

    def stop(number: int, frame: FrameType | None) -> None:
        signalled.append(number)
        raise KeyboardInterrupt

    def unraisable(event: "sys.UnraisableHookArgs") -> None:
        # An interrupt that lands in a destructor or in a callback from C cannot unwind the stack.
        if issubclass(event.exc_type, KeyboardInterrupt):
            leave()
        sys.__unraisablehook__(event)

    def leave() -> None:
        with contextlib.suppress(OSError):
            _fail(_INTERRUPTED, 1)
            sys.stdout.flush()
        os._exit(1)  # Threads that are deep in a kernel would hold up an ordinary exit.

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)
    sys.unraisablehook = unraisable
    waiting.watch_signals(answered=lambda: bool(signalled), leave=leave)
    waiting.LINE.start()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = run()
    except BaseException:
        if signalled:  # Libraries turn an interrupt into errors of their own.
            leave()
        raise
    finally:
        waiting.LINE.stop()
    gc.freeze()
    sys.exit(status)
