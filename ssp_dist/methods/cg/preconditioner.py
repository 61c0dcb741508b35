"""The M of conjugate gradients. A run takes up a stronger one once it has spent as much on
iterations as that will cost, and if it fits in memory.

A *sketch* S holds a few random sums of the rows for each column. It has ‖Sp‖ ≈ ‖Ap‖ for every p, so
its QR factor undoes any collinearity, and the error then falls at a fixed rate.
"""

from enum import IntEnum

import numpy as np

from ssp_dist.kernels.fits.cg import SKETCH_COPIES
from ssp_dist.methods.cg.factors import CholeskyFactor, QrFactor, compressed
from ssp_dist.methods.cg.shard import CgShard
from ssp_dist.methods.cg.state import CgState
from ssp_dist.methods.team import Team
from ssp_dist.store.base import Manifest

_ROWS_PER_COLUMN = 4  # of a sketch: an iteration then about halves the error
_CHEAP_FLOPS, _TALLEST_CHEAP = 10**7, 2000  # a narrow sketch may be taller, which converges faster
# Columns with an offset are dense, so the densest get a factor where all are too many.
_DENSE, _MOST_DENSE = 4, 64  # times the mean number of entries; columns
# Costs are counted in nonzeros visited.
_FLOPS_PER_NONZERO, _NONZEROS_PER_CALL, _FREE_WORK, _SKETCH_PASSES = 40, 30_000, 10**6, 25
_MOST_FACTORS = 30  # that are reckoned with: each change of the active set needs another
_COPIES = 5  # of a sketch or a Hessian, while it is factored
_ROUNDING = 3e-15  # of the gradient in unit columns, over the size of the forces


class Level(IntEnum):
    DIAGONAL = 0  # of AᵀA; adding the inequalities' would spread their clustered eigenvalues
    DENSE_COLUMNS = 1  # the diagonal, and the factor of a sketch of those
    CHOLESKY = 2  # of the Hessian
    SKETCH = 3  # of all columns


def dense_columns(counts: np.ndarray) -> np.ndarray:
    dense = np.flatnonzero(counts * counts.size > _DENSE * counts.sum())
    return dense[np.argsort(-counts[dense], kind="stable")[:_MOST_DENSE]]


class Preconditioner:
    """All that it holds can be made again from the state, which a resumed run does."""

    def __init__(self, state: CgState, team: Team, manifest: Manifest):
        self._state, self._team, self._manifest = state, team, manifest
        n, nonzeros = manifest.short, manifest.nonzeros
        height, dense = self._sketch_shape(n)[0], self._sketch_shape(_MOST_DENSE)[0]
        gram, sketch = nonzeros**2 / (2 * manifest.long + 1), _SKETCH_PASSES * nonzeros
        # For each level: its numbers, the cost of adding them up, and the flops of a factor.
        levels = {
            Level.DENSE_COLUMNS: (dense * _MOST_DENSE, sketch + _FREE_WORK, 0.0),
            Level.CHOLESKY: (n * n, max(gram, sketch) + _FREE_WORK, n**3 / 3 + 100 * n * n),
            Level.SKETCH: (height * n, sketch, 8 * height * n * min(height, n)),
        }
        here = team.workspace.data_bytes / 2 / (team.size + _COPIES)
        room = min(here, min(team.call(CgShard.spare_bytes)) / _COPIES)
        self._costs = {level: rest for level, (size, *rest) in levels.items() if 8 * size <= room}
        if state.level not in (Level.DIAGONAL, *self._costs):  # it resumes with less memory
            state.level, state.last_length = Level.DIAGONAL.value, 0.0
        self._equations: np.ndarray | None = None  # their sketch
        self._matrix: np.ndarray | None = None  # what is factored
        self._factor: CholeskyFactor | QrFactor | None = None

    @property
    def is_whole(self) -> bool:
        """Whether it stands for the whole Hessian, the inequalities' part included."""
        return self._state.level >= Level.CHOLESKY

    def strengthen(self, passes: float) -> bool:
        """Moves to the highest level that so many passes have paid for; says whether it moved."""
        s = self._state
        spent = passes * (self._manifest.nonzeros + _NONZEROS_PER_CALL) + _FREE_WORK
        factors = 1 if s.cholesky_was_blind else min(1 + s.active_set_changes, _MOST_FACTORS)
        for level, (adding, flops) in reversed(self._costs.items()):
            useful = level > s.level and (level > Level.DENSE_COLUMNS or s.dense.size > 1)
            if useful and adding + factors * flops / _FLOPS_PER_NONZERO <= spent:
                s.level = level.value
                self._equations = self._matrix = self._factor = None
                return True
        return False

    def note_new_columns(self) -> None:
        self._state.active_set_changes += 1
        self._factor = None

    def note_new_rows(self) -> None:
        self._state.active_set_changes += 1
        if self.is_whole:
            self._matrix = self._factor = None

    def solve(self) -> np.ndarray:
        """M⁻¹·gradient, over the free variables."""
        s = self._state
        scaled = np.zeros(s.x.size) if self.is_whole else s.gradient * s.free / s.squares
        if s.level == Level.DIAGONAL:
            return scaled
        chosen = np.arange(s.x.size) if self.is_whole else s.dense
        if self._factor is None:
            if self._matrix is None:
                self._matrix = self._added_up(chosen)
            kind = CholeskyFactor if s.level == Level.CHOLESKY else QrFactor
            self._factor = kind(self._matrix, s.free[chosen])
            s.cholesky_was_blind |= (
                isinstance(self._factor, CholeskyFactor) and self._factor.is_blind
            )
        rounding = _ROUNDING * s.force_size * np.sqrt(s.squares[chosen])
        scaled[chosen] += self._factor.solve(s.gradient[chosen], rounding)
        return scaled

    def _added_up(self, chosen: np.ndarray) -> np.ndarray:
        s, shape = self._state, self._sketch_shape(chosen.size)
        if s.level == Level.CHOLESKY:
            return self._team.total(CgShard.hessian, s.penalty)
        if self._equations is None:
            self._equations = compressed(self._team.total(CgShard.sketch, chosen, *shape, 0.0))
        if not (s.penalty and self.is_whole):
            return self._equations
        stiff = compressed(self._team.total(CgShard.sketch, chosen, *shape, s.penalty))
        return np.vstack([stiff, self._equations])

    def _sketch_shape(self, columns: int) -> tuple[int, int]:
        """Its height, and the copies of each row in it: 1 where it is the matrix itself."""
        cheap = min(_CHEAP_FLOPS // (columns * columns + 1), _TALLEST_CHEAP)
        height = SKETCH_COPIES * -(-max(_ROWS_PER_COLUMN * columns, cheap) // SKETCH_COPIES)
        return (
            (self._manifest.long, 1) if self._manifest.long <= height else (height, SKETCH_COPIES)
        )
