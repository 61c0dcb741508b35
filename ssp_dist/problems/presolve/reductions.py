"""Removing rows and columns in rounds. Each round passes over the matrix twice: rows learn the
range of their activity, and then columns learn the bounds that rows imply.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Spool
from ssp_dist.kernels.presolve import reductions as k
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.screen import screen
from ssp_dist.store.base import Side

# A second store pays once this share of the rows and columns goes.
_WORTHWHILE_SHARE = 0.1
# Up to this many nonzeros, rows and columns, presolve costs next to nothing.
_TINY = 2000
# Another round follows one that changed this share of the rows and columns.
_PROGRESS_SHARE = 0.002
_MOST_ROUNDS = 30
# Fixed terms this many times what is left of a row's bound would hide its violation: a big M.
_SWAMPING = 100.0
# A store gives its shared items' vectors whole. No solve fits a budget that cannot hold those.
_BYTES_PER_SHARED = 40


class GaveUp(Exception):
    """The time is up, or a stop was asked for."""


class Conflict(NamedTuple):
    """A row that cannot be met within the bounds of its columns."""

    row: int
    sign: float  # of its multiplier in a Farkas certificate


class Reductions:
    """The records of the rows and the columns, and what was done to them."""

    def __init__(self, passes: Passes, give_up: Callable[[], bool]):
        self.passes, self._give_up = passes, give_up
        self.sense = -1.0 if passes.store.manifest.attributes["maximize"] else 1.0
        self.rows, self.columns = self._read_rows(), self._read_columns()
        self.conflict: Conflict | None = None
        self.steps: list[int] = []  # those in which rows implied bounds
        self.nonzeros = 0  # that are kept
        self.shape = (passes.length("rows"), self._count_kept_columns())
        self.swamped = False  # whether a kept row had a big M

    @property
    def removed(self) -> int:
        return sum(self.passes.store.manifest.shape) - sum(self.shape)

    @cached_property
    def kept(self) -> dict[Side, Spool]:
        """Once it has run: whether each item stays."""
        build = partial(self.passes.build, dtype=bool)
        return {
            "rows": build("rows", lambda part: self.rows[part]["verdict"] != k.DROPPED),
            "columns": build("columns", lambda part: self.columns[part]["kept"]),
        }

    def heed_limits(self) -> None:
        if self._give_up():
            raise GaveUp

    def run(self, least_progress: float) -> None:
        """It ends with the rows' sums up to date."""
        passes, before = self.passes, 0
        for number in range(1, _MOST_ROUNDS + 1):
            passes.workspace.report("presolving", number, None)
            self.heed_limits()
            verdicts = self._judge_rows()
            singletons, forcing = verdicts[k.SINGLETON], verdicts[[k.FORCES_LEAST, k.FORCES_MOST]]
            progress = self.removed - before + singletons + forcing.sum()
            if (
                self.conflict
                or number == _MOST_ROUNDS
                or (number > 1 and progress < least_progress)
            ):
                break
            before, step = self.removed, 2 * number
            fixed = self._tighten_columns(step)
            self.steps += [step] * bool(singletons) + [step + 1] * bool(forcing.any())
            if not (fixed or singletons):
                break

    def _judge_rows(self) -> np.ndarray:
        """Gives how many rows have each verdict."""
        for part in self.passes.parts("rows"):
            rows = self.rows[part]
            rows[k.SUMS] = 0
            self.rows[part] = rows
        self.passes.into("rows", self.rows, self.columns, k.add_activities)
        verdicts = np.zeros(k.BELOW_LOWER + 1, np.int64)
        self.nonzeros, self.swamped = 0, False
        for part in self.passes.parts("rows"):
            rows = self.rows[part]
            k.judge_rows(rows)
            self.rows[part] = rows
            verdicts += np.bincount(rows["verdict"], minlength=verdicts.size)
            kept = rows["verdict"] != k.DROPPED
            self.nonzeros += int(rows["entries"][kept].sum())
            self.swamped = self.swamped or _is_swamped(rows[kept & (rows["fixed_size"] > 0)])
            if self.conflict is None and verdicts[k.ABOVE_UPPER :].any():
                self.conflict = _clearest_conflict(rows, part.start)
        self.shape = (self.passes.length("rows") - int(verdicts[k.DROPPED]), self.shape[1])
        return verdicts

    def _tighten_columns(self, step: int) -> int:
        """Gives how many columns it fixed."""
        self.passes.into("columns", self.columns, self.rows, k.imply_bounds, step)
        fixed = 0
        for part in self.passes.parts("columns"):
            columns = self.columns[part]
            fixed += k.fix_columns(columns)
            self.columns[part] = columns
        self.shape = (self.shape[0], self.shape[1] - fixed)
        return fixed

    def _read_rows(self) -> Spool:
        records = self.passes.zeros("rows", k.ROW)
        for part, vectors in self.passes.data("rows"):
            rows = records[part]
            rows["lower"], rows["upper"] = vectors["row_lower"], vectors["row_upper"]
            records[part] = rows
        return records

    def _read_columns(self) -> Spool:
        records = self.passes.zeros("columns", k.COLUMN)
        for part, vectors in self.passes.data("columns"):
            columns = records[part]
            columns["cost"] = self.sense * vectors["cost"]
            columns["quadratic"] = self.sense * vectors.get("quadratic", 0.0)
            columns["lower"], columns["upper"] = vectors["lower"], vectors["upper"]
            columns["kept"] = vectors["lower"] < vectors["upper"]
            records[part] = columns
        return records

    def _count_kept_columns(self) -> int:
        return sum(int(self.columns[part]["kept"].sum()) for part in self.passes.parts("columns"))


def find_reductions(passes: Passes, give_up: Callable[[], bool]) -> Reductions | None:
    """None where solving the LP as it is will be quicker, and no less sure."""
    manifest = passes.store.manifest
    items = sum(manifest.shape)
    tiny = items + manifest.nonzeros <= _TINY
    enough = 1 if tiny else _WORTHWHILE_SHARE * items
    if give_up() or _BYTES_PER_SHARED * manifest.shared > passes.workspace.data_bytes:
        return None
    found = screen(passes)
    if found.crossed or (found.removable < enough and not found.constants):
        return None
    reductions = Reductions(passes, give_up)
    reductions.run(_PROGRESS_SHARE * items)
    pays = reductions.removed >= enough or reductions.swamped or reductions.conflict
    return reductions if pays else None


def remaining_bound(rows: np.ndarray, name: str) -> np.ndarray:
    """The "lower" or "upper" bound on the columns that are not fixed. Rounding errors become 0."""
    bound = rows[name] - rows["fixed"]
    return np.where(abs(bound) <= k.ROUNDING * rows["fixed_size"], 0.0, bound)


def _is_swamped(rows: np.ndarray) -> bool:
    if not rows.size:
        return False
    bounds = (abs(remaining_bound(rows, name)) for name in ("lower", "upper"))
    return any((rows["fixed_size"] > _SWAMPING * np.where(b > 0, b, 1.0)).any() for b in bounds)


def _clearest_conflict(rows: np.ndarray, first: int) -> Conflict:
    places = np.flatnonzero(rows["verdict"] >= k.ABOVE_UPPER)
    rows = rows[places]
    above = rows["verdict"] == k.ABOVE_UPPER
    activity = rows["fixed"] + np.where(above, rows["least"], rows["most"])
    excess = abs(activity - np.where(above, rows["upper"], rows["lower"]))
    size = rows["fixed_size"] + np.where(above, rows["least_size"], rows["most_size"])
    best = np.argmax(excess / (size + excess))
    return Conflict(first + int(places[best]), -1.0 if above[best] else 1.0)
