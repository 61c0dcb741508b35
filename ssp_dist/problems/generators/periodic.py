"""An LP whose pattern repeats at every step (an hour, a product), computed some steps at a time.

Rows and columns are numbered kind by kind, as a modelling tool writes them. The model holds only
one step's pattern, so its memory does not grow with the number of steps.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ssp_dist.core.table import Entries, Table
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices

_DRAWS_IN_A_STREAM, _KEPT_STREAMS = 2**19, 8

Shape = tuple[int, ...]
# Takes a slice of the steps, and gives an array that has those as its first axis.
Series = Callable[[slice], np.ndarray]
Values = float | np.ndarray | Series
# (a random stream, the shape wanted, the steps that it is for) -> the draws
Draw = Callable[[np.random.Generator, Shape, slice], np.ndarray]


@dataclass(frozen=True)
class Positions:
    """Some rows or columns: at step t they are `first + stride·((t − lag) mod steps)`."""

    first: np.ndarray
    stride: int
    lag: int = 0

    def __getitem__(self, key: Any) -> "Positions":
        return replace(self, first=self.first[key])

    def lagged(self, steps: int) -> "Positions":
        """Those of `steps` steps before; the last step comes before the first."""
        return replace(self, lag=self.lag + steps)

    def rolled(self, places: int) -> "Positions":
        """Those `places` further back within the same step, in a ring."""
        return replace(self, first=np.roll(self.first, places))


class PeriodicModel:
    """min cᵀx with bounds on Ax and on x. Rows and variables made with `once` serve every step."""

    def __init__(self, steps: int, seed: int, workspace: Workspace):
        self._steps, self._workspace = steps, workspace
        self._seeds = np.random.SeedSequence(seed)
        self._rows, self._columns = _Side(), _Side()
        self._terms: list[_Term] = []
        self.random = np.random.default_rng(self._seeds)  # for what does not depend on the step

    def variables(
        self,
        shape: Shape,
        cost: Values,
        lower: Values = 0.0,
        upper: Values = np.inf,
        *,
        once: bool = False,
    ) -> Positions:
        steps = None if once else self._steps
        return self._columns.extend(steps, shape, cost=cost, lower=lower, upper=upper)

    def rows(
        self, shape: Shape, lower: Values = -np.inf, upper: Values = np.inf, *, once: bool = False
    ) -> Positions:
        steps = None if once else self._steps
        return self._rows.extend(steps, shape, row_lower=lower, row_upper=upper)

    def add(self, rows: Positions, columns: Positions | Series, value: Values = 1.0) -> None:
        """Entries at `rows` and `columns`, broadcast together. A series gives column numbers."""
        fixed = [side for side in (rows, columns) if isinstance(side, Positions)]
        shape = np.broadcast_shapes(*(side.first.shape for side in fixed))
        steps = self._steps if any(side.stride for side in fixed) else 1
        self._terms.append(_Term(steps, shape, rows, columns, value))

    def connect(self, flow: Positions, source: Positions, target: Positions) -> None:
        """The columns `flow` take from the rows `source`, and give to the rows `target`."""
        self.add(source, flow, -1.0)
        self.add(target, flow)

    def draws(self, shape: Shape, draw: Draw) -> Series:
        """Values of `shape` for each step, drawn when they are first needed.

        Each run of steps has a stream of its own, so any process can draw any of them.
        """
        (stream,), width = self._seeds.spawn(1), math.prod(shape)
        steps, run, workspace = self._steps, max(_DRAWS_IN_A_STREAM // width, 1), self._workspace

        @functools.lru_cache(maxsize=_KEPT_STREAMS)
        def drawn(number: int) -> Spool:
            key = stream.spawn_key + (number,) * (number > 0)
            random = np.random.default_rng(np.random.SeedSequence(stream.entropy, spawn_key=key))
            first, count, spool = number * run, min(run, steps - number * run), None
            for part in step_slices(count, width, workspace.chunk):
                own = slice(first + part.start, first + part.stop)
                values = draw(random, (part.stop - part.start, *shape), own)
                if spool is None:
                    spool = workspace.spool(values.dtype, count * width)
                spool[part.start * width : part.stop * width] = values.ravel()
            assert spool is not None
            return spool

        def series(part: slice) -> np.ndarray:
            (number, start), length = (
                divmod(part.start * width, run * width),
                len(range(steps)[part]),
            )
            if start + length * width <= run * width:
                return drawn(number)[start : start + length * width].reshape(-1, *shape)
            values = np.empty((length, *shape), drawn(number).dtype)
            for at in range(part.start - part.start % run, part.stop, run):
                first, last = max(at, part.start), min(at + run, part.stop)
                for some in step_slices(last - first, width, workspace.chunk):
                    own = slice(first + some.start, first + some.stop)
                    values[own.start - part.start : own.stop - part.start] = series(own)
            return values

        return series

    def uniform(self, shape: Shape, low: float, high: float) -> Series:
        return self.draws(shape, lambda random, size, _: random.uniform(low, high, size))

    def table(self, name: str) -> Table:
        matrix = _Matrix((self._rows.length, self._columns.length), self._terms)
        attributes = {"name": name, "offset": 0.0, "maximize": False}
        return Table("lp", matrix, self._rows.vectors(), self._columns.vectors(), attributes)


def step_slices(steps: int, width: int, chunk: int) -> Iterator[slice]:
    """Whole steps of `width` items, about `chunk` items at a time."""
    return slices(steps, max(chunk // width, 1))


def _flat(values: Values, part: slice, shape: Shape) -> np.ndarray:
    result = np.empty((part.stop - part.start, *shape))
    result[:] = values(part) if callable(values) else values
    return result.ravel()


@dataclass(frozen=True)
class _Kind:
    """Rows or columns that are numbered together, from `start`."""

    start: int
    steps: int
    shape: Shape
    values: dict[str, Values]


@dataclass
class _Side:
    length: int = 0
    kinds: list[_Kind] = field(default_factory=list)

    def extend(self, steps: int | None, shape: Shape, **values: Values) -> Positions:
        start, width = self.length, math.prod(shape)
        self.kinds.append(_Kind(start, steps or 1, shape, values))
        self.length += (steps or 1) * width
        return Positions(start + np.arange(width).reshape(shape), width if steps else 0)

    def vectors(self) -> dict[str, Vector]:
        return {name: _Vector((self.length,), self.kinds, name) for name in self.kinds[0].values}


@dataclass(frozen=True)
class _Vector:
    shape: tuple[int]
    kinds: list[_Kind]
    name: str
    dtype: np.dtype = np.dtype(np.float64)

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.shape[0])
        pieces = [np.empty(0)]
        for kind in self.kinds:
            width = math.prod(kind.shape)
            first, last = max(start - kind.start, 0), min(stop - kind.start, kind.steps * width)
            if first < last:
                steps = slice(first // width, -(-last // width))
                values = _flat(kind.values[self.name], steps, kind.shape)
                pieces.append(values[first % width :][: last - first])
        return np.concatenate(pieces)


@dataclass(frozen=True)
class _Term:
    steps: int
    shape: Shape
    rows: Positions
    columns: Positions | Series
    value: Values

    def entries(self, part: slice) -> Entries:
        rows, columns = (self._numbers(side, part) for side in (self.rows, self.columns))
        return Entries(rows, columns, _flat(self.value, part, self.shape))

    def _numbers(self, side: Positions | Series, part: slice) -> np.ndarray:
        if not isinstance(side, Positions):
            return side(part).astype(np.int64).ravel()
        steps = np.arange(part.start, part.stop)
        if side.lag:
            steps = (steps - side.lag) % self.steps
        return np.add.outer(
            side.stride * steps, np.broadcast_to(side.first, self.shape).ravel()
        ).ravel()


@dataclass(frozen=True)
class _Matrix:
    shape: tuple[int, int]
    terms: list[_Term]

    @property
    def entry_count(self) -> int:
        return sum(term.steps * math.prod(term.shape) for term in self.terms)

    def entries(self, chunk: int) -> Iterator[Entries]:
        return self.share(0, 1, chunk)

    def share(self, index: int, count: int, chunk: int) -> Iterator[Entries]:
        """Those of the index-th of `count` runs of the steps."""
        for term in self.terms:
            first, last = (term.steps * each // count for each in (index, index + 1))
            for part in step_slices(last - first, math.prod(term.shape), chunk):
                yield term.entries(slice(first + part.start, first + part.stop))
