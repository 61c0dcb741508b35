"""Rounds over a whole store, which turn rows into bounds and fix columns, across all windows.

Each round passes over the matrix twice: rows learn the range of their activity, and then columns
learn the bounds that rows imply. Checkpoints of version 2 rely on these rounds as they are.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Spool
from ssp_dist.kernels.presolve import rounds as k
from ssp_dist.kernels.presolve import verdicts as v
from ssp_dist.problems.passes import Passes
from ssp_dist.problems.presolve.remainder import PROGRESS_SHARE, Remainder, is_swamped, sense_of

_MOST_ROUNDS = 30


class Conflict(NamedTuple):
    """A row that cannot be met within the bounds of its columns."""

    row: int
    sign: float  # of its multiplier in a Farkas certificate


class Rounds:
    """The records of the rows and the columns, and what was done to them."""

    def __init__(self, passes: Passes, heed_limits: Callable[[], None]):
        self.passes, self._heed_limits = passes, heed_limits
        self.sense = sense_of(passes)
        self.rows, self.columns = self._read_rows(), self._read_columns()
        self.conflict: Conflict | None = None
        self.steps: list[int] = []  # those in which rows implied bounds
        self.nonzeros = 0  # that are kept
        self.shape = (passes.length("rows"), self._count_kept_columns())
        self.swamped = False  # whether a kept row had a big M

    @property
    def removed(self) -> int:
        return sum(self.passes.store.manifest.shape) - sum(self.shape)

    def run(self) -> None:
        """It ends with the rows' sums up to date."""
        passes, before = self.passes, 0
        least_progress = PROGRESS_SHARE * sum(passes.store.manifest.shape)
        for number in range(1, _MOST_ROUNDS + 1):
            passes.workspace.report("presolving", number, None)
            self._heed_limits()
            verdicts = self._judge_rows()
            singletons, forcing = verdicts[v.SINGLETON], verdicts[[v.FORCES_LEAST, v.FORCES_MOST]]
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

    def remainder(self) -> Remainder:
        """The LP that is left after `run`. The lower bound of a removed column is its value."""
        passes, rows, columns = self.passes, self.rows, self.columns
        offset = passes.store.manifest.attributes["offset"]
        for part in passes.parts("columns"):
            fixed = columns[part][~columns[part]["kept"]]
            # One term after another, so that the sum does not depend on the budget.
            unit_costs = fixed["cost"] + 0.5 * fixed["quadratic"] * fixed["lower"]
            offset = np.append(offset, self.sense * unit_costs * fixed["lower"]).cumsum()[-1]

        def of_rows(name: str) -> Spool:
            return passes.build("rows", lambda part: _remaining_bound(rows[part], name))

        def of_columns(name: str, dtype: type = float) -> Spool:
            return passes.build("columns", lambda part: columns[part][name], dtype)

        kept = passes.build("rows", lambda part: rows[part]["verdict"] != v.DROPPED, bool)
        names = ["lower", "upper", "cost"] + ["quadratic"] * passes.store.manifest.is_quadratic
        vectors = {name: of_columns(name) for name in names}
        return Remainder(
            passes,
            {"kept": kept, "lower": of_rows("lower"), "upper": of_rows("upper")},
            {"kept": of_columns("kept", bool), **vectors},
            float(offset),
        )

    def restore_multipliers(self, y: Spool, is_ray: bool) -> None:
        """A reduced cost that rests on an implied bound moves to the row that implied it.

        That keeps the dual objective. It changes the reduced costs of the row's other columns,
        whose bounds are older, so the steps are undone from the last. A Farkas ray has no costs.
        """
        passes = self.passes
        sense = 1.0 if is_ray else self.sense

        def costs(part: slice) -> np.ndarray:
            return (0.0 if is_ray else sense) * self.columns[part]["cost"]

        def claims(step: int, reduced_costs: Spool, part: slice) -> np.ndarray:
            columns, made = self.columns[part], np.empty(part.stop - part.start, k.CLAIM)
            slopes = sense * reduced_costs[part]
            slopes = slopes if is_ray else _on_bounds(columns, slopes)
            made["reduced_cost"], on_lower = sense * slopes, slopes > 0
            made_in = np.where(on_lower, columns["lower_step"], columns["upper_step"])
            source = np.where(on_lower, columns["lower_row"], columns["upper_row"])
            made["row"] = np.where(made_in == step, source, -1)
            return made

        for step in reversed(self.steps):
            passes.workspace.report("postsolving", step, None)
            reduced_costs = passes.reduce_costs(passes.build("columns", costs), y)
            claimed = passes.build("columns", partial(claims, step, reduced_costs), k.CLAIM)
            moves = passes.zeros("rows")
            passes.into("rows", moves, claimed, k.meet_claims)
            for part in passes.parts("rows"):
                y[part] = y[part] + moves[part]

    def _judge_rows(self) -> np.ndarray:
        """Gives how many rows have each verdict."""
        for part in self.passes.parts("rows"):
            rows = self.rows[part]
            rows[k.SUMS] = 0
            self.rows[part] = rows
        self.passes.into("rows", self.rows, self.columns, k.add_activities)
        verdicts = np.zeros(v.BELOW_LOWER + 1, np.int64)
        self.nonzeros, self.swamped = 0, False
        for part in self.passes.parts("rows"):
            rows = self.rows[part]
            k.judge_rows(rows)
            self.rows[part] = rows
            verdicts += np.bincount(rows["verdict"], minlength=verdicts.size)
            kept = rows["verdict"] != v.DROPPED
            self.nonzeros += int(rows["entries"][kept].sum())
            self.swamped = self.swamped or _is_swamped(rows[kept & (rows["fixed_size"] > 0)])
            if self.conflict is None and verdicts[v.ABOVE_UPPER :].any():
                self.conflict = _clearest_conflict(rows, part.start)
        self.shape = (self.passes.length("rows") - int(verdicts[v.DROPPED]), self.shape[1])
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


def _remaining_bound(rows: np.ndarray, name: str) -> np.ndarray:
    """The "lower" or "upper" bound on the columns that are not fixed. Rounding errors become 0."""
    bound = rows[name] - rows["fixed"]
    return np.where(abs(bound) <= v.ROUNDING * rows["fixed_size"], 0.0, bound)


def _is_swamped(rows: np.ndarray) -> bool:
    bounds = (_remaining_bound(rows, name) for name in ("lower", "upper"))
    return is_swamped(rows["fixed_size"], *bounds)


def _clearest_conflict(rows: np.ndarray, first: int) -> Conflict:
    places = np.flatnonzero(rows["verdict"] >= v.ABOVE_UPPER)
    rows = rows[places]
    above = rows["verdict"] == v.ABOVE_UPPER
    activity = rows["fixed"] + np.where(above, rows["least"], rows["most"])
    excess = abs(activity - np.where(above, rows["upper"], rows["lower"]))
    size = rows["fixed_size"] + np.where(above, rows["least_size"], rows["most_size"])
    best = np.argmax(excess / (size + excess))
    return Conflict(first + int(places[best]), -1.0 if above[best] else 1.0)


def _on_bounds(columns: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The part of each slope c − Aᵀy that rests on a bound, and that no quadratic cost takes up."""
    curved = columns["quadratic"] != 0
    some, rest = columns[curved], slopes.copy()
    with np.errstate(over="ignore"):
        x = np.clip(-slopes[curved] / some["quadratic"], some["lower"], some["upper"])
    is_inside = (some["lower"] < x) & (x < some["upper"])
    rest[curved] = np.where(is_inside, 0.0, slopes[curved] + some["quadratic"] * x)
    return rest
