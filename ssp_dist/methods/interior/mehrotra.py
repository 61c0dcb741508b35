"""Mehrotra's predictor and corrector (1992) on min cᵀv + ½ Σ q_j v_j² with Ax = s, and v = (x, s).

Each finite bound has a slack w > 0 and a multiplier z > 0, and a step aims at equal products w∘z.
The data should be scaled so that the answer is about 1 on both sides.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ssp_dist.methods.interior.kkt import KktSystem

# A proximal term on each side keeps the system quasi-definite, and does not move the answer. It is
# less for a large value, which may have far to go.
_REGULARISATION = 1e-10
_FIXED = 1e40  # the curvature that holds a fixed variable, or an equation's s
_TO_BOUNDARY = 0.995
_START = 0.3  # added to each slack and multiplier
_DISTANT = 1e3


class Program(NamedTuple):
    A: sp.csr_array
    cost: np.ndarray  # this and the rest lie along v
    curvature: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class _Direction(NamedTuple):
    v: np.ndarray
    y: np.ndarray
    w: np.ndarray
    z: np.ndarray


class InteriorPoint:
    def __init__(self, program: Program, system: KktSystem, x: np.ndarray, y: np.ndarray):
        """Starts from x and y, moved well inside the bounds. y makes c − Aᵀy the reduced cost."""
        A, _, _, lower, upper = self._program = program
        self._system, self._is_fixed = system, lower == upper
        below, above = (np.flatnonzero(np.isfinite(b) & ~self._is_fixed) for b in (lower, upper))
        self._bounded = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [below.size, above.size])
        self._bound = np.concatenate([lower[below], upper[above]])
        self.v, self.y = np.clip(np.concatenate([x, A @ x]), lower, upper), y
        self._w = self._slacks() + _START
        self._z = np.maximum(self._sign * self._reduced_costs()[self._bounded], 0) + _START
        self._z *= np.minimum(_DISTANT / self._w, 1)  # such a bound may stand for infinity

    @property
    def x(self) -> np.ndarray:
        return self.v[: self._program.A.shape[1]]

    @property
    def complementarity(self) -> float:
        return float((self._w * self._z).sum())

    def step(self) -> float:
        """Returns the shorter of the two sides' lengths, as shares of a whole step."""
        program, w, z, columns = self._program, self._w, self._z, self.x.size
        curvature = program.curvature + self._spread(z / w)
        curvature += _REGULARISATION / (1 + abs(self.v))
        curvature[self._is_fixed] = _FIXED
        give = 1 / curvature[columns:]  # of each s, which is eliminated
        of_y = give + _REGULARISATION / (1 + abs(self.y))
        self._system.factorise(np.concatenate([-curvature[:columns], of_y]))
        of_rows, of_bounds = self.v[columns:] - program.A @ self.x, self._slacks() - w
        of_costs = self._reduced_costs()

        def direction(products: np.ndarray | float, refine: bool) -> _Direction:
            whole_z = (products - z * of_bounds) / w
            pull = self._spread(self._sign * whole_z) - of_costs
            pull[self._is_fixed] = 0
            target = np.concatenate([-pull[:columns], of_rows + give * pull[columns:]])
            dv = self._system.solve(target, refine)
            dy = dv[columns:].copy()
            dv[columns:] = give * (pull[columns:] - dy)
            moved = self._sign * dv[self._bounded]
            return _Direction(dv, dy, moved + of_bounds, whole_z - z - z * moved / w)

        move, total = direction(0.0, refine=False), self.complementarity
        if total > 0:
            reached = (w + _longest(w, move.w) * move.w) * (z + _longest(z, move.z) * move.z)
            aim = min(reached.sum() / total, 1.0) ** 3 * total / w.size
            move = direction(aim - move.w * move.z, refine=True)
        primal, dual = _TO_BOUNDARY * _longest(w, move.w), _TO_BOUNDARY * _longest(z, move.z)
        if program.curvature.any():  # x then enters the reduced costs
            primal = dual = min(primal, dual)
        self.v, self._w = self.v + primal * move.v, w + primal * move.w
        self.y, self._z = self.y + dual * move.y, z + dual * move.z
        return min(primal, dual)

    def _slacks(self) -> np.ndarray:
        return self._sign * (self.v[self._bounded] - self._bound)

    def _reduced_costs(self) -> np.ndarray:
        A, cost, curvature, _, _ = self._program
        return cost + curvature * self.v - np.concatenate([self.y @ A, -self.y])

    def _spread(self, of_bounds: np.ndarray) -> np.ndarray:
        return np.bincount(self._bounded, of_bounds, self.v.size)


def _longest(positive: np.ndarray, move: np.ndarray) -> float:
    """The share of the move, at most all, that keeps the values from falling below 0."""
    return 1 / float((-move / positive).max(initial=1.0))
