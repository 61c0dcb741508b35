"""Mehrotra's predictor and corrector (1992) on min cᵀv + ½ Σ q_j v_j² with Ax = s, and v = (x, s).

Each finite bound has a slack w > 0 and a multiplier z > 0, and a step aims at equal products w∘z.
The data should be scaled so that the answer is about 1 on both sides.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ssp_dist.methods.interior.kkt import KktSystem

# A proximal term on each side keeps the system quasi-definite, and does not move the answer. It is
# less for a large value, which may have far to go. Where rounding spoils a step, it grows and the
# step is taken again; and then it fades.
_LEAST_REGULARISATION, _MOST_REGULARISATION, _GROWTH, _FADING = 1e-12, 1e-6, 100, 0.3
# A step's equations may miss by this share of the side's infeasibility, and a little more. So many
# times that spoils it.
_MISSED_SHARE, _MISSED, _SPOILED = 0.1, 1e-10, 10
_FIXED = 1e40  # the curvature that holds a fixed variable, or an equation's s
_TO_BOUNDARY = 0.995
_DISTANT = 1e3
_SLOWEST_FALL = 0.2  # that a step aims at, of a complementarity that is small enough already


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
    excess: float  # of its error, over what is allowed


class InteriorPoint:
    def __init__(
        self, program: Program, system: KktSystem, x: np.ndarray, y: np.ndarray, margin: float
    ):
        """Starts from x and y, with `margin` added to each slack and multiplier.

        y makes c − Aᵀy the reduced cost.
        """
        A, _, _, lower, upper = self._program = program
        self._system, self._is_fixed = system, lower == upper
        below, above = (np.flatnonzero(np.isfinite(b) & ~self._is_fixed) for b in (lower, upper))
        self._bounded = np.concatenate([below, above])
        self._sign = np.repeat([1.0, -1.0], [below.size, above.size])
        self._bound = np.concatenate([lower[below], upper[above]])
        self.v, self.y = np.clip(np.concatenate([x, A @ x]), lower, upper), y
        self._regularisation = _LEAST_REGULARISATION
        self._w = self._slacks() + margin
        self._z = np.maximum(self._sign * self._reduced_costs()[self._bounded], 0) + margin
        self._z *= np.minimum(_DISTANT / self._w, 1)  # such a bound may stand for infinity

    @property
    def x(self) -> np.ndarray:
        return self.v[: self._program.A.shape[1]]

    @property
    def complementarity(self) -> float:
        return float((self._w * self._z).sum())

    def step(self, enough: float) -> float:
        """Returns the shorter of the two sides' lengths, as shares of a whole step.

        Complementarity falls only slowly below `enough`, so that the system stays well conditioned
        while the last infeasibility goes.
        """
        program, w, z, columns = self._program, self._w, self._z, self.x.size
        curvature = program.curvature + self._spread(z / w)
        curvature += self._regularisation / (1 + abs(self.v))
        curvature[self._is_fixed] = _FIXED
        give = 1 / curvature[columns:]  # of each s, which is eliminated
        of_y = give + self._regularisation / (1 + abs(self.y))
        self._system.factorise(np.concatenate([-curvature[:columns], of_y]))
        of_rows, of_bounds = self.v[columns:] - program.A @ self.x, self._slacks() - w
        of_costs = self._reduced_costs()
        unmet = np.where(self._is_fixed, 0, of_costs - self._spread(self._sign * z))
        missed = [_MISSED_SHARE * abs(each).max() + _MISSED for each in (unmet, of_rows)]
        allowed = np.repeat(missed, [columns, of_rows.size])

        def direction(products: np.ndarray | float, refine: bool) -> _Direction:
            whole_z = (products - z * of_bounds) / w
            pull = self._spread(self._sign * whole_z) - of_costs
            pull[self._is_fixed] = 0
            target = np.concatenate([-pull[:columns], of_rows + give * pull[columns:]])
            dv, excess = self._system.solve(target, allowed if refine else None)
            dy = dv[columns:].copy()
            dv[columns:] = give * (pull[columns:] - dy)
            moved = self._sign * dv[self._bounded]
            return _Direction(dv, dy, moved + of_bounds, whole_z - z - z * moved / w, excess)

        move, total = direction(0.0, refine=False), self.complementarity
        if total > 0:
            reached = (w + _longest(w, move.w) * move.w) * (z + _longest(z, move.z) * move.z)
            fall = max(min(reached.sum() / total, 1.0) ** 3, min(enough / total, _SLOWEST_FALL))
            aim = fall * total / w.size
            move = direction(aim - move.w * move.z, refine=True)
            if not move.excess < _SPOILED and self._regularisation < _MOST_REGULARISATION:
                self._regularisation = min(_GROWTH * self._regularisation, _MOST_REGULARISATION)
                return self.step(enough)
        self._regularisation = max(_FADING * self._regularisation, _LEAST_REGULARISATION)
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
