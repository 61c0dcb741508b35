"""Turning Ctrl-C and SIGTERM into a request to stop, so that a run ends with its best point."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from contextvars import ContextVar
from types import FrameType


class StopRequest:
    """The first signal asks; a second one does not wait."""

    def __init__(self) -> None:
        self.signal: int | None = None

    def __call__(self) -> bool:
        return self.signal is not None

    def _receive(self, number: int, frame: FrameType | None) -> None:
        if self.signal == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.signal = number


_watcher: ContextVar[list[StopRequest] | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def reporting_signals() -> Iterator[list[StopRequest]]:
    """For a caller that exits by itself after SIGTERM: lists the requests of the solves inside."""
    requests: list[StopRequest] = []
    token = _watcher.set(requests)
    try:
        yield requests
    finally:
        _watcher.reset(token)


@contextlib.contextmanager
def stop_on_signals() -> Iterator[StopRequest]:
    """SIGTERM is passed on afterwards, to end the program as it would have."""
    request, previous = StopRequest(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if signal.getsignal(number) not in (None, signal.SIG_IGN):
                previous[number] = signal.signal(number, request._receive)
    watcher = _watcher.get()
    if watcher is not None:
        watcher.append(request)
    try:
        yield request
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if request.signal == signal.SIGTERM and watcher is None:
            signal.raise_signal(signal.SIGTERM)
