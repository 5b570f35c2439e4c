"""The pyctsim command: run one subcommand, and report whatever goes wrong in one line."""

from __future__ import annotations

import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which a batch system sends at its time limit. It unwinds as Ctrl-C does."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        with _terminating_cleanly(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            # Imported here so that Ctrl-C is answered quietly while NumPy loads.
            from pyctsim.cli import _commands, _parser

            options = _parser.parse(sys.argv[1:] if argv is None else argv)
            getattr(_commands, options.command)(options)
            sys.stdout.flush()
    except SystemExit as stop:  # from argparse
        return int(stop.code or 0)
    except KeyboardInterrupt as interrupt:
        _report("interrupted")
        return 128 + (signal.SIGTERM if isinstance(interrupt, _Terminated) else signal.SIGINT)
    except BrokenPipeError:  # as in `pyctsim describe x | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if os.environ.get("PYCTSIM_TRACEBACK"):
            raise
        _report(f"error: {_cause(error)}")
        return 1
    return 0


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, (ValueError, TypeError, OSError, ImportError, MemoryError)):
        return str(error) or type(error).__name__
    return f"{type(error).__name__}: {error} (PYCTSIM_TRACEBACK=1 shows where)"


def _report(message: str) -> None:
    print("pyctsim:", *(line.strip() for line in message.splitlines()), file=sys.stderr)


def _show_warning(message: Warning | str, *_where: Any, **_stream: Any) -> None:
    _report(f"warning: {message}")


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    def terminate(*_signal_and_frame: Any) -> NoReturn:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield  # only the main thread may set a handler
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
