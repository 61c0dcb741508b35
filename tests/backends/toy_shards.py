"""Shards that do next to nothing, and a way to wait for an event."""

import os
import threading
import time
from pathlib import Path


class Toy:
    def __init__(self, value=0, farewell=None):
        self.value = value
        self.farewell = farewell

    def times(self, x):
        return self.value * x

    def apply(self, function):
        return function(self.value)

    def pid(self):
        return os.getpid()

    def thread(self):
        return threading.get_ident()

    def meet(self, folder, count):
        """Ends only if `count` shards are in this method at once."""
        Path(folder, str(self.value)).touch()
        eventually(lambda: len(os.listdir(folder)) == count)
        return self.value

    def close(self):
        if self.farewell is not None:
            self.farewell.touch()


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
