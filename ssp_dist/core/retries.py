"""How long storage that does not answer is waited for."""

import contextlib
import random
import time
from collections.abc import Callable, Iterator

from ssp_dist.core.config import configured_seconds

# A refusal, or an address that has never answered, is more likely a mistake than an outage.
QUICK_PAUSES = (0.1, 1.0)
WAIT_FOR_STORAGE = 300
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 10.0
_NAP_SECONDS = 0.05

_hurries: list[Callable[[], bool]] = []


@contextlib.contextmanager
def giving_up_when(hurried: Callable[[], bool]) -> Iterator[None]:
    """Ends the pauses on every thread, once all the solves in this process must stop."""
    _hurries.append(hurried)
    try:
        yield
    finally:
        _hurries.remove(hurried)


class Retries:
    """The pauses between the attempts at one request."""

    def __init__(self) -> None:
        self._began, self._failures = time.monotonic(), 0

    def pause(self, may_be_outage: bool) -> bool:
        """Waits before the next attempt, and returns False if there should be none."""
        self._failures += 1
        if self._failures <= len(QUICK_PAUSES):
            time.sleep(QUICK_PAUSES[self._failures - 1])
            return True
        if not may_be_outage:
            return False
        last = self._began + configured_seconds("wait-for-storage", WAIT_FOR_STORAGE)
        # The pause is random, so that many workers do not all come back at once.
        pause = min(_FIRST_PAUSE * 2 ** min(self._failures, 16), _LONGEST_PAUSE)
        resume = time.monotonic() + pause * random.uniform(0.5, 1)
        while time.monotonic() < min(resume, last) and not _all_hurried():
            time.sleep(_NAP_SECONDS)
        return time.monotonic() < last and not _all_hurried()


def _all_hurried() -> bool:
    hurries = list(_hurries)
    return bool(hurries) and all(hurried() for hurried in hurries)
