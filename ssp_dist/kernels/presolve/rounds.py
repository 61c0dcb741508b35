"""The loops of the rounds over a whole store, with a record for each row and each column."""

import numpy as np

from ssp_dist.kernels.jit import lean_exact_kernel
from ssp_dist.kernels.presolve.tiles import Tile, stored_row
from ssp_dist.kernels.presolve.verdicts import (
    DROPPED,
    FORCES_LEAST,
    KEPT,
    NO_BOUND,
    SINGLETON,
    verdict_on_row,
)

ROW = np.dtype(
    [
        ("lower", "f8"),
        ("upper", "f8"),
        # The activity of the fixed columns, and the range of that of the others. A size is the sum
        # of the finite |terms|, which bounds the rounding error.
        ("fixed", "f8"),
        ("fixed_size", "f8"),
        ("least", "f8"),
        ("least_size", "f8"),
        ("most", "f8"),
        ("most_size", "f8"),
        ("entries", "u4"),  # in columns that are not fixed
        ("verdict", "u1"),
    ],
    align=True,
)
SUMS = ["fixed", "fixed_size", "least", "least_size", "most", "most_size", "entries"]
COLUMN = np.dtype(
    [
        ("cost", "f8"),  # to minimise
        ("quadratic", "f8"),
        ("lower", "f8"),
        ("upper", "f8"),
        # The row that implied each bound, and in which step; step 0 is the user's own bound.
        ("lower_row", "i8"),
        ("upper_row", "i8"),
        ("lower_step", "u2"),
        ("upper_step", "u2"),
        # Whether any row may be violated by a fall, or by a rise.
        ("down_locked", "?"),
        ("up_locked", "?"),
        ("kept", "?"),
    ],
    align=True,
)
# A reduced cost that belongs to the row which implied the column's bound.
CLAIM = np.dtype([("row", "i8"), ("reduced_cost", "f8")])


@lean_exact_kernel
def add_activities(tile: Tile, rows: np.ndarray, columns: np.ndarray) -> None:
    for k in range(tile.values.size):
        row, column, a = rows[tile.rows[k]], columns[tile.columns[k]], tile.values[k]
        low, high = a * column.lower, a * column.upper
        if not column.kept:
            row.fixed += low
            row.fixed_size += abs(low)
            continue
        low, high = min(low, high), max(low, high)
        row.entries += 1
        row.least += low
        row.most += high
        row.least_size += abs(low) if low > -np.inf else 0.0
        row.most_size += abs(high) if high < np.inf else 0.0


@lean_exact_kernel
def judge_rows(rows: np.ndarray) -> None:
    for row in rows:
        if row.verdict != DROPPED:
            bounds = row.lower - row.fixed, row.upper - row.fixed
            sizes = row.fixed_size + row.least_size, row.fixed_size + row.most_size
            row.verdict = verdict_on_row(bounds, (row.least, row.most), sizes, row.entries)


@lean_exact_kernel
def imply_bounds(tile: Tile, rows: np.ndarray, columns: np.ndarray, step: int) -> None:
    """Sets the locks, the bounds of singleton rows in `step`, and of forcing rows in `step + 1`.

    A bound that would cross the other is left out: its row is then found to be missed.
    """
    for k in range(tile.values.size):
        row, column, a = rows[tile.rows[k]], columns[tile.columns[k]], tile.values[k]
        if row.verdict == DROPPED or not column.kept:
            continue
        low, high = (row.lower, row.upper) if a > 0 else (row.upper, row.lower)
        column.down_locked |= abs(low) < np.inf
        column.up_locked |= abs(high) < np.inf
        if row.verdict == KEPT:
            continue
        if row.verdict == SINGLETON:
            low, high, made_in = (low - row.fixed) / a, (high - row.fixed) / a, step
        elif (row.verdict == FORCES_LEAST) == (a > 0):
            low, high, made_in = -np.inf, column.lower, step + 1
        else:
            low, high, made_in = column.upper, np.inf, step + 1
        source = stored_row(tile, tile.rows[k])
        if column.lower < low <= column.upper and abs(low) < NO_BOUND:
            column.lower, column.lower_row, column.lower_step = low, source, made_in
        if column.lower <= high < column.upper and abs(high) < NO_BOUND:
            column.upper, column.upper_row, column.upper_step = high, source, made_in


@lean_exact_kernel
def fix_columns(columns: np.ndarray) -> int:
    """Also fixes a column that no row keeps from its cheapest value. Gives how many."""
    count = 0
    for column in columns:
        if not column.kept:
            continue
        may_fall = column.cost >= 0 and not column.down_locked
        may_rise = column.cost <= 0 and not column.up_locked
        if column.quadratic != 0:
            best = min(max(-column.cost / column.quadratic, column.lower), column.upper)
            is_blocked = (column.down_locked and best < column.upper) or (
                column.up_locked and best > column.lower
            )
            if not is_blocked and abs(best) < NO_BOUND:
                column.lower = column.upper = best
        elif may_fall and may_rise:
            column.lower = column.upper = min(max(0.0, column.lower), column.upper)
        elif may_fall and column.lower > -np.inf:
            column.upper = column.lower
        elif may_rise and column.upper < np.inf:
            column.lower = column.upper
        column.kept = column.lower < column.upper
        column.down_locked = column.up_locked = False
        count += not column.kept
    return count


@lean_exact_kernel
def meet_claims(tile: Tile, moves: np.ndarray, claims: np.ndarray) -> None:
    """The change in each row's multiplier that takes up the reduced costs of all its claims."""
    for k in range(tile.values.size):
        i, claim = tile.rows[k], claims[tile.columns[k]]
        if claim.row == stored_row(tile, i):
            move = claim.reduced_cost / tile.values[k]
            if abs(move) > abs(moves[i]):
                moves[i] = move
