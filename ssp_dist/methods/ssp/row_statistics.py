"""What a first pass shows of the rows: how sharply the losses curve, and how large x may be."""

import math
from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels.losses import LARGEST_CURVATURE, Losses
from ssp_dist.kernels.ssp.constraints import Constraints


@dataclass
class RowStatistics:
    """Sums over the rows, where c_i is row i's weight times the most curvature of its loss."""

    row_sums: np.ndarray  # of Σ c_i·|a_i||a_i|ᵀ
    trace: float = 0.0  # Σ c_i·‖a_i‖²
    steepest: float = 0.0  # max c_i·‖a_i‖²
    log_distances: float = 0.0  # Σ log(|target_i|/‖a_i‖), over `distances` rows
    distances: int = 0

    def add_losses(self, f: Losses) -> None:
        curvature, squares = f.weight * LARGEST_CURVATURE[f.kind.astype(int)], _by_row(f, f.data**2)
        spread = np.repeat(curvature * _by_row(f, abs(f.data)), np.diff(f.indptr)) * abs(f.data)
        self.row_sums += np.bincount(f.indices, spread, len(self.row_sums))
        self.trace += float((curvature * squares).sum())
        self.steepest = max(self.steepest, float((curvature * squares).max(initial=0.0)))
        self._add_distances(f.target, squares)

    def add_constraints(self, h: Constraints) -> None:
        self._add_distances(np.minimum(abs(h.lower), abs(h.upper)), _by_row(h, h.data**2))

    def __add__(self, other: "RowStatistics") -> "RowStatistics":
        return RowStatistics(
            self.row_sums + other.row_sums,
            self.trace + other.trace,
            max(self.steepest, other.steepest),
            self.log_distances + other.log_distances,
            self.distances + other.distances,
        )

    def lipschitz(self, rows: int, batch: int) -> float:
        """L of the paper's Assumption 1: twice the smoothness of a batch's estimate of the loss."""
        # Each of these two bounds the largest eigenvalue.
        whole = min(self.trace, float(self.row_sums.max()))
        return 2 * (rows * self.steepest / batch + (1 - 1 / batch) * whole)

    def distance(self) -> float | None:
        """Gives the geometric mean of the distances from 0 to the rows' hyperplanes."""
        return math.exp(self.log_distances / self.distances) if self.distances else None

    def _add_distances(self, targets: np.ndarray, squares: np.ndarray) -> None:
        usable = (squares > 0) & (targets != 0) & np.isfinite(targets)
        logs = np.log(abs(targets[usable])) - np.log(squares[usable]) / 2
        self.log_distances += float(logs.sum())
        self.distances += len(logs)


def _by_row(rows: Losses | Constraints, values: np.ndarray) -> np.ndarray:
    sums, filled = np.zeros(len(rows.indptr) - 1), np.diff(rows.indptr) > 0
    sums[filled] = np.add.reduceat(values, rows.indptr[:-1][filled])
    return sums
