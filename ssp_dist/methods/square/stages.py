"""Which preconditioner is in use, and when a dearer one takes over.

Each *stage* gives way to the next once its own forecast is dearer than that should be. All is
counted in passes, so no clock affects a result.
"""

import logging
import math
from collections.abc import Generator
from typing import NamedTuple

from ssp_dist.methods.square import multigrid
from ssp_dist.methods.square.cycle import Cycle, Identity
from ssp_dist.methods.square.direct import ANALYSIS_PER_NONZERO, Direct
from ssp_dist.methods.square.krylov import Krylov, Preconditioner
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.survey import Facts

PLAIN, SWEEPS, MULTIGRID = "krylov steps", "sweeps", "multigrid"
FACTOR, AUGMENTED = "factorisation", "augmented factorisation"

# A forecast must be above so many passes for a stage to be tried.
_WORTH = {MULTIGRID: 100, FACTOR: 4 * ANALYSIS_PER_NONZERO, AUGMENTED: 8 * ANALYSIS_PER_NONZERO}
_TRUSTED = 50  # A forecast counts for at most so many times the passes that have been made.
_RETRY = 10  # A factor that was too dear is planned again once it may cost so many times more.
# Where nothing else works, a factor may take so many passes, or this work. Limits wait for it.
_MOST_PASSES, _MOST_WORK = 3e4, 1e10
_OUTER = 0.3  # Of a grid's entries, fewer lie outside their part even if that is a single plane.
_KEPT, _KEPT_WITH_FACTOR = 4, 50  # directions of GCR

log = logging.getLogger("ssp_dist")


class Scattered(Exception):
    """The next stage needs an order in which most entries lie within a part."""


class Stage(NamedTuple):
    name: str
    preconditioner: Preconditioner
    kept: int | None  # as in Krylov
    weights: str | None
    least_steps: int  # that make a forecast
    patience: int  # the steps after which a run may count as stalled


class Stages:
    stage: Stage
    may_reorder = False

    def __init__(self, level: Level, facts: Facts, is_small: bool):
        """A small system goes straight to a factor."""
        self._level, self._facts, self._began = level, facts, level.counter.work
        self._may_be_definite = facts.is_symmetric and facts.can_sweep and facts.sign != 0
        coarsens = facts.can_sweep and facts.sign != 0 and not is_small
        first = [] if is_small else [SWEEPS if facts.can_sweep else PLAIN]
        factors = [FACTOR] * facts.is_symmetric + [AUGMENTED]
        last = [PLAIN] * (facts.is_symmetric and first == [SWEEPS])
        self._untried = first + [MULTIGRID] * coarsens + factors + last
        self._refused_work = 0.0

    def krylov(self) -> Krylov:
        return Krylov(self._level, self.stage.preconditioner, self.stage.kept, self.stage.weights)

    def note_indefinite(self) -> None:
        self._may_be_definite = False
        self.stage = self.stage._replace(kept=_KEPT, patience=100)

    def resume_at(self, name: str) -> None:
        """Skips the stages that an earlier run has found too slow."""
        if name in self._untried:
            del self._untried[: self._untried.index(name)]

    def improve(self, forecast: float | None) -> Generator[None, None, bool]:
        """Says whether another stage has begun. A forecast of None means that one must."""
        level = self._level
        allowed = max(_MOST_PASSES * level.nonzeros, _MOST_WORK)
        if forecast is not None:
            spent = level.counter.work - self._began
            allowed = min(allowed, forecast * level.nonzeros, _TRUSTED * spent)
        while self._untried:
            name = self._untried[0]
            is_factor = name in (FACTOR, AUGMENTED)
            least = max(_WORTH.get(name, math.inf) * level.nonzeros, _RETRY * self._refused_work)
            if (
                forecast is not None
                and (allowed if is_factor else forecast * level.nonzeros) <= least
            ):
                return False
            if (
                self.may_reorder
                and name in _WORTH
                and level.outer_nonzeros > _OUTER * level.nonzeros
            ):
                raise Scattered
            if (stage := (yield from self._made(name, allowed))) is not None:
                log.info("krylov turns to %s", name)
                self.stage, self._refused_work = stage, 0.0
                # Plain steps are a last resort only where there is no factor.
                self._untried = [n for n in self._untried[1:] if not (is_factor and n == PLAIN)]
                return True
            if is_factor and forecast is not None:
                self._refused_work = allowed
                return False
            self._untried = [n for n in self._untried[1:] if not (is_factor and n == AUGMENTED)]
        return False

    def _made(self, name: str, most_work: float) -> Generator[None, None, Stage | None]:
        level, facts = self._level, self._facts
        kept, patience = (None, 1000) if self._may_be_definite else (_KEPT, 100)
        if name == PLAIN:
            kept, patience = (1, 1000) if facts.is_symmetric else (_KEPT, 100)
            return Stage(name, Identity(level), kept, None, 10, patience)
        if name == SWEEPS:
            return Stage(name, Cycle(level), kept, None, 3, patience)
        if name == MULTIGRID:
            cycle = yield from multigrid.build(level, facts)
            return None if cycle is None else Stage(name, cycle, kept, None, 8, patience // 2)
        direct = Direct(level, facts, is_augmented=name == AUGMENTED)
        if not (yield from direct.plan(most_work)):
            return None
        yield
        direct.factorise()
        weights = "scales" if name == AUGMENTED else "weights"
        return Stage(name, direct, _KEPT_WITH_FACTOR, weights, 4, 4)
