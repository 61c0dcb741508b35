"""From errors and signals to one message and an exit code."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType
from typing import Any, NoReturn

import click

from ssp_dist.cli.text import printable
from ssp_dist.core.extras import MissingExtra
from ssp_dist.core.urls import hide_secrets
from ssp_dist.errors import ClusterError, InputError

FAILED, BAD_INPUT, SIGNALLED = 1, 2, 128

_received: ContextVar[list[int]] = ContextVar("received")


@contextlib.contextmanager
def exiting_cleanly() -> Iterator[None]:
    """Turns errors into exit codes. SIGTERM unwinds as Ctrl-C does, to remove unfinished files."""
    with _unwinding_on_signals() as received:
        try:
            yield
        except (click.ClickException, click.exceptions.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            # Compiled code may turn the interruption into an error of its own.
            if received or isinstance(error, KeyboardInterrupt):
                _exit("interrupted", SIGNALLED + (received[0] if received else signal.SIGINT))
            if isinstance(error, InputError | MissingExtra):
                _exit(f"error: {error}", BAD_INPUT)
            if isinstance(error, ClusterError | OSError | MemoryError):
                _exit(f"error: {_cause(error)}", FAILED)
            raise


def stop_if_signalled() -> None:
    """Raises an interruption again, since Python drops one in a finalizer or a callback."""
    if _received.get(None):
        raise KeyboardInterrupt


@contextlib.contextmanager
def _unwinding_on_signals() -> Iterator[list[int]]:
    received: list[int] = []

    def unwind(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def on_dropped(dropped: Any) -> None:
        if dropped.exc_type is not KeyboardInterrupt:
            hook(dropped)

    with contextlib.ExitStack() as undo:
        undo.callback(_received.reset, _received.set(received))
        hook, sys.unraisablehook = sys.unraisablehook, on_dropped
        undo.callback(setattr, sys, "unraisablehook", hook)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (None, signal.SIG_IGN):
                    undo.callback(signal.signal, number, signal.signal(number, unwind))
        yield received


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: give a --memory that this machine has free"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


def _exit(message: str, code: int) -> NoReturn:
    click.echo(printable(hide_secrets(message)), err=True)
    raise click.exceptions.Exit(code) from None
