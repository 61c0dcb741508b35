"""What a solve has made of a matrix, kept for the next right-hand side."""

from collections import deque
from typing import Any


class Prepared:
    """Problems on one matrix share it. It serves one run at a time, and does not travel."""

    reordered: Any = None  # the matrix in a better order, if a run has needed that

    def __init__(self) -> None:
        self._kept: deque[Any] = deque(maxlen=1)

    def keep(self, made: Any) -> None:
        self._kept.append(made)

    def take(self) -> Any:
        try:
            return self._kept.pop()
        except IndexError:
            return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, ()
