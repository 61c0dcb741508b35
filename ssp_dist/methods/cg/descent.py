"""One iteration of preconditioned conjugate gradients within a box.

    direction = −M⁻¹·gradient + β·direction,   over the variables that no bound holds
    x        += step·direction,                with the step that is best along that line

A step that would leave the box is bent along its sides, or else cut short at the first of them.
"""

import math
from typing import NamedTuple

import numpy as np
import xxhash

from ssp_dist.methods.base import Method
from ssp_dist.methods.cg.preconditioner import Preconditioner
from ssp_dist.methods.cg.shard import CgShard
from ssp_dist.methods.cg.state import CgState
from ssp_dist.store.base import Manifest

_BENT_TRIES, _BENT_SHRINK = 4, 0.25
_MOST_LINE_STEPS, _FLAT = 60, 1e-6  # a line search ends at this share of its first slope
# Bounds let go once their pull outweighs the free variables' gradient by the reluctance, or that
# gradient is _SOLVED. A factor solves a face in a few iterations, and a new one is costly.
_RELUCTANCE_FACTORED, _RELUCTANCE_GROWTH, _SOLVED, _FACES_KEPT = 1e3, 30.0, 3e-13, 8


class _Line(NamedTuple):
    """The objective along a direction, from one pass."""

    slope: float
    curvature: float  # of the equations
    hessian: np.ndarray | None  # AᵀA·direction, where there are only equations


class _Stop(NamedTuple):
    step: float
    gain: float
    switches: bool = False  # whether an inequality starts or ceases to exert a force


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Without BLAS, whose threads would make the sum depend on the machine."""
    return float(np.einsum("j,j", first, second))


class Descent:
    def __init__(self, method: Method, manifest: Manifest, lower: np.ndarray, upper: np.ndarray):
        self._method, self._team = method, method.team
        self._has_inequalities = manifest.attributes["equations"] < manifest.long
        self._lower, self._upper = lower, upper
        self._bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())
        self.preconditioner = Preconditioner(method.state, method.team, manifest)

    @property
    def _state(self) -> CgState:
        return self._method.state

    def projected_gradient(self) -> np.ndarray:
        """Without the parts that push a variable against its bound."""
        s = self._state
        if not self._bounded:
            return s.gradient
        held = np.where(s.gradient > 0, s.x <= self._lower, s.x >= self._upper)
        return np.where(held, 0.0, s.gradient)

    def restart(self) -> None:
        self._state.last_length = 0.0

    def refresh_gradient(self) -> None:
        s = self._state
        sums = self._team.total(CgShard.gradient, s.step, s.penalty)
        self._method.passes += 1
        s.step, s.gradient = 0.0, sums[:-2]
        s.forces, s.multiplier_moves = sums[-2:].tolist()

    def scaled_gradient(self) -> np.ndarray:
        """M⁻¹·gradient, after letting go of any bounds that hold the objective up."""
        s = self._state
        if not self._bounded:
            return self.preconditioner.solve()
        self._release_bounds()
        while True:
            scaled = self.preconditioner.solve()
            blocked = np.where(scaled > 0, s.x <= self._lower, s.x >= self._upper) & (scaled != 0)
            if not blocked.any():
                return scaled
            self._set_free(s.free & ~blocked)

    def iterate(self, scaled: np.ndarray) -> bool:
        """Steps from `scaled_gradient()`. Returns whether there was a way down."""
        s = self._state
        length = dot(s.gradient, scaled)
        # Polak and Ribière's β, which tends to 0 by itself where the objective is not quadratic.
        beta = (length - dot(s.gradient, s.last_scaled)) / s.last_length if s.last_length else 0.0
        s.direction = beta * s.direction - scaled if beta > 0 else -scaled
        s.last_scaled, s.last_length = scaled, length
        line = self._look(s.direction)
        if not line.slope < 0:
            self.restart()
            return False
        stop, room = self._minimum(line), self._room(s.direction)
        reach = float(room.min(initial=math.inf))
        if stop.step < reach:
            self._move(s.x + stop.step * s.direction, line, stop)
        elif math.isinf(reach):
            self.restart()
            return False
        else:
            self._meet_bounds(line, stop.step, reach, room)
        return True

    def _meet_bounds(self, line: _Line, step: float, reach: float, room: np.ndarray) -> None:
        s, short = self._state, self._stop_at(line, reach)[0]
        bound, tries = np.where(s.direction > 0, self._upper, self._lower), 0
        for length in step * _BENT_SHRINK ** np.arange(_BENT_TRIES):
            if not reach < length < math.inf:
                break
            bent = np.where(room <= length, bound - s.x, length * s.direction)
            if -dot(s.gradient, bent) <= short.gain:  # which bounds its gain
                continue
            line, tries = self._look(bent), tries + 1
            if (stop := self._stop_at(line, 1.0)[0]).gain > short.gain:
                self._move(np.where(room <= length, bound, s.x + bent), line, stop)
                break
        else:
            length = 0.0
        if not reach < length < math.inf:
            line = self._look(s.direction) if tries else line
            self._move(np.where(room <= reach, bound, s.x + reach * s.direction), line, short)
        self._set_free(s.free & (self._lower < s.x) & (s.x < self._upper))

    def _move(self, x: np.ndarray, line: _Line, stop: _Stop) -> None:
        s = self._state
        s.x = np.clip(x, self._lower, self._upper) if self._bounded else x
        s.step, s.moved = stop.step, True
        if line.hessian is not None:
            s.gradient = s.gradient + stop.step * line.hessian
            s.forces = max(s.forces - 2 * stop.gain, 0.0)
            return
        self.refresh_gradient()
        if stop.switches:
            self.preconditioner.note_new_rows()
            if self.preconditioner.is_whole:
                self.restart()

    def _look(self, direction: np.ndarray) -> _Line:
        s = self._state
        self._method.passes += 1
        if self._has_inequalities:
            curvature = self._team.total(CgShard.multiply, direction)
            return _Line(dot(s.gradient, direction), curvature, None)
        columns = self._team.total(CgShard.multiply_both_ways, s.step, direction)
        s.step, s.gradient = 0.0, columns[:-1, 0].copy()
        s.forces, curvature = columns[-1].tolist()
        return _Line(dot(s.gradient, direction), curvature, columns[:-1, 1])

    def _stop_at(self, line: _Line, step: float) -> tuple[_Stop, float, float]:
        """With the slope and the curvature there."""
        value = slope = curvature = switches = 0.0
        if self._has_inequalities:
            sums = self._team.total(CgShard.along_line, self._state.penalty, step)
            value, slope, curvature, switches = sums.tolist()
        gain = -step * (line.slope + 0.5 * step * line.curvature) - value
        slope += line.slope + step * line.curvature
        return _Stop(step, gain, switches > 0), slope, line.curvature + curvature

    def _minimum(self, line: _Line) -> _Stop:
        """Newton's method on the slope, which is piecewise linear and rises."""
        below, above = 0.0, math.inf
        stop, slope, curvature = self._stop_at(line, 0.0)
        for _ in range(_MOST_LINE_STEPS):
            step = stop.step - slope / curvature if curvature > 0 else math.inf
            if not below < step < above:
                step = (below + above) / 2 if above < math.inf else 2 * below + 1
            stop, slope, curvature = self._stop_at(line, step)
            if not abs(slope) > -_FLAT * line.slope:
                break
            below, above = (step, above) if slope < 0 else (below, step)
        return stop

    def _room(self, direction: np.ndarray) -> np.ndarray:
        """The step at which each variable meets its bound."""
        if not self._bounded:
            return np.zeros(0)
        distance = np.where(direction > 0, self._upper, self._lower) - self._state.x
        return np.where(direction != 0, distance / direction, np.inf)

    def _set_free(self, free: np.ndarray) -> None:
        self._state.free = free
        self.preconditioner.note_new_columns()
        self.restart()

    def _release_bounds(self) -> None:
        s = self._state
        pulls = self.projected_gradient() ** 2 / s.squares
        held, free = float(pulls[~s.free].sum()), float(pulls[s.free].sum())
        factor = max(s.reluctance, _RELUCTANCE_FACTORED * self.preconditioner.is_whole)
        solved = pulls[s.free].max(initial=0.0) <= (_SOLVED * s.force_size) ** 2
        if held > 0 and (solved or held > free * factor**2):
            self._set_free(s.free | (pulls > 0))
            # To return to a face shows that it was left before a weak direction came to light.
            face = xxhash.xxh32_intdigest(s.free.tobytes())
            if face in s.faces:
                s.reluctance = min(s.reluctance * _RELUCTANCE_GROWTH, 1 / _SOLVED)
            s.faces = [*s.faces[-_FACES_KEPT:], face]
