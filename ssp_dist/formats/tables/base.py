"""What every table offers: partitions, each a run of rows that one process can read alone."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.text.lines import quoted

MISSING = "the value is missing (NaN or null); fill it in, or drop the row"
NOT_NUMBERS = "the column {} holds {}, and not numbers; encode it as numbers, or leave it out"


class Partition(ABC):
    """Columns are given by their positions in the table."""

    names: Sequence[Any]
    height: int

    @abstractmethod
    def place(self, row: int) -> str:
        """What a message calls one of its rows."""

    @abstractmethod
    def column(self, position: int, as_labels: bool) -> Iterator[np.ndarray]:
        """In pieces: float64 with NaN where missing, or labels of their own type, with None."""

    @abstractmethod
    def _rows(
        self, columns: Sequence[int], step: int, workspace: Workspace
    ) -> Iterator[np.ndarray]: ...

    def rows(self, columns: Sequence[int], step: int, workspace: Workspace) -> Iterator[np.ndarray]:
        """Finite float64 matrices of `step` rows, but for the last."""
        for index, rows in enumerate(self._rows(columns, step, workspace)):
            if not (finite := np.isfinite(rows)).all():
                row, column = divmod(int(finite.argmin()), len(columns))
                name = f"column {spelled(self.names[columns[column]])}"
                raise not_finite(self.place(index * step + row), name, rows[row, column])
            yield rows

    def is_readable(self) -> bool:
        """Whether this process, perhaps on another machine, can get at the data."""
        return True


@dataclass(frozen=True)
class Frame:
    """A table. Where Dask is to compute them, the partitions are Delayed objects."""

    source: str  # what a message calls it
    names: Sequence[Any]
    partitions: Sequence[Any]
    count_rows: Callable[[], list[int]]  # of each partition
    is_portable: bool = True  # False if the data lies in this process

    def find(self, name: str) -> int:
        return find_column(list(map(str, self.names)), name, self.source)


def find_column(names: list[str], name: str, source: str) -> int:
    """A column by its name, or else in any letter case, or by its number from 1."""
    matches = [at for at, each in enumerate(names) if each == name]
    matches = matches or [at for at, each in enumerate(names) if each.lower() == name.lower()]
    if len(matches) == 1:
        return matches[0]
    if not matches and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    problem = "more than one column is" if matches else "no column is"
    raise InputError(
        f"{source}: {problem} named {quoted(name)}; there are {quoted(', '.join(names))}"
    )


def spelled(name: Any) -> str:
    return quoted(name) if isinstance(name, str) else str(name)


def not_finite(place: str, name: str, value: float) -> InputError:
    return InputError(f"{place}, {name}: {MISSING if np.isnan(value) else 'the value is infinite'}")


def is_instance(obj: Any, module: str, *classes: str) -> bool:
    """Without importing a library that the user has not."""
    library = sys.modules.get(module)
    return library is not None and isinstance(obj, tuple(getattr(library, c) for c in classes))
