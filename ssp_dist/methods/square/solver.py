"""Runs of Krylov steps between true residuals, and the search for a null space.

All that is made here depends on the matrix alone, and so serves every right-hand side.
"""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

import numpy as np

from ssp_dist.kernels.square.vectors import dot
from ssp_dist.methods.square.components import Floating
from ssp_dist.methods.square.krylov import Krylov, add_multiple, norm_of
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.measure import find_residual
from ssp_dist.methods.square.stages import AUGMENTED, FACTOR, Stages
from ssp_dist.methods.square.strip import NO_VALUES, Strip
from ssp_dist.methods.square.survey import Facts

Answer = TypeVar("Answer")
Work = Generator[Krylov | None, None, Answer]  # It pauses after each step, and shows its run.

_MARGIN, _DEEPEST = 0.7, 1e-13  # A run aims this far below its goal, but for no more digits.
_HOPELESS_STEPS = 30  # times the steps of a run: a forecast beyond this counts as a stall
# A probe is null once ‖DAv‖ is this much of ‖D|A||v|‖. It aims lower, but rounding may stop it.
_NULL, _NULL_AIM = 1e-12, 1e-14
_EMPTY_COLUMN = 1e-25  # of ‖v‖, the least that those terms count for
# The norm at which a probe has vanished. It is also the chance of missing a null vector.
_VANISHED, _VANISHED_BY_FACTOR = 1e-3, 1e-6
_MOST_NULL_VECTORS = 20


class Standing(NamedTuple):
    """What a true residual, left in the vector "r", shows of a point."""

    excess: float  # the factor by which the residual must still fall
    size: float  # of the residual, in any fixed norm
    is_rounding: bool


class Solver:
    def __init__(self, level: Level, facts: Facts, is_small: bool):
        self.level, self.facts, self.stages = level, facts, Stages(level, facts, is_small)
        self.floating: Floating | None = None
        self.null_vectors = 0  # They are orthonormal, and named "null0" and so on.
        self.is_probed = False  # whether the null space is known, as far as it can be
        self.is_undecided = False  # whether a probe has ended with no answer
        self.solves_left = 1
        self._inverse_norm: float | None = None

    def begin(self, stage: str = "") -> Work[bool]:
        """Says whether there is a stage to start with. An earlier run may have reached `stage`."""
        if hasattr(self.stages, "stage"):
            return True
        self._look_at_structure()
        self.stages.resume_at(stage)
        return (yield from self.stages.improve(None))

    def _look_at_structure(self) -> None:
        """A dominant matrix needs no probe."""
        facts = self.facts
        self.is_probed = facts.is_strict
        if facts.is_dominant and not self.is_probed:
            floating = Floating(self.level)
            self.is_probed = not floating.count or facts.is_laplacian
            self.floating = floating if floating.count and facts.is_laplacian else None
        if not self.is_probed and not self.level.has_outer:
            self.is_probed = all(self.level.run(_has_strict_columns))
            self.level.count(2)

    @property
    def is_singular(self) -> bool:
        return self.floating is not None or self.null_vectors > 0

    def reduce(self, name: str, judge: Callable[[], Standing]) -> Work[Standing]:
        """Corrects a vector until `judge` is content, or no stage makes progress."""
        before = math.inf
        while (found := judge()).excess > 1 and math.isfinite(found.size):
            has_stalled = not found.size < before / 2
            if has_stalled and (found.is_rounding or not (yield from self.stages.improve(None))):
                break
            stage = self.stages.stage
            if self.floating is not None:
                self.floating.remove_means("r")
            yield from self._run(name, found.excess)
            before = found.size if self.stages.stage is stage else math.inf
        return found

    def remove_null_part(self, name: str) -> None:
        if self.floating is not None:
            self.floating.remove_means(name)
        for number in range(self.null_vectors):
            along = self.level.total(_dot, name, f"null{number}")
            self.level.run(add_multiple, -along, f"null{number}", name)

    def probe(self) -> Work[bool]:
        """Solves Av = 0 from a random v, which vanishes unless A is singular.

        Says whether that has found all the null vectors, which must be few.
        """
        level, size, ratio = self.level, 0.0, 0.0

        def judge() -> Standing:
            nonlocal size, ratio
            self.remove_null_part("v")
            residual, size = find_residual(level, "v", None), math.sqrt(level.total(norm_of, "v"))
            ratio = residual.scaled_norm / ((residual.scaled_terms + _EMPTY_COLUMN * size) or 1.0)
            excess = min(size / self._vanished, ratio / _NULL_AIM)
            return Standing(excess, residual.scaled_norm, ratio <= _NULL)

        while not self.is_probed and self.null_vectors <= _MOST_NULL_VECTORS:
            level.run(_randomise, "v", self.null_vectors)
            yield from self.reduce("v", judge)
            if size > self._vanished and ratio <= _NULL:
                level.run(add_multiple, 1 / size, "v", f"null{self.null_vectors}")
                self.null_vectors += 1
            else:
                self.is_probed, self.is_undecided = True, not size <= self._vanished
            if not size <= self._vanished:
                self._inverse_norm = 1 / max(ratio, _NULL_AIM)
        return self.is_probed

    def inverse_norm(self) -> float:
        """An estimate of ‖(DA)⁻¹‖, by the preconditioner. It is the condition number, roughly."""
        if self._inverse_norm is None:
            level = self.level
            level.run(_aim_at_weak_directions, self._has_factor)
            self.stages.stage.preconditioner.apply("p0", "q0")
            squares = level.total(norm_of, "p0") / level.total(norm_of, "r", "weights")
            self._inverse_norm = math.sqrt(squares)
        return self._inverse_norm

    @property
    def _has_factor(self) -> bool:
        return self.stages.stage.name in (FACTOR, AUGMENTED)

    @property
    def _vanished(self) -> float:
        return _VANISHED_BY_FACTOR if self._has_factor else _VANISHED

    def _run(self, name: str, excess: float) -> Work[None]:
        """Takes steps with one stage, and adds what they find to the vector `name`."""
        level, stages, stage = self.level, self.stages, self.stages.stage
        krylov, began, is_cg = stages.krylov(), level.counter.work, stage.kept is None
        fall, lowest, is_sound = max(_MARGIN / excess, _DEEPEST), list[float](), True
        while stages.stage is stage and krylov.step():
            if is_cg and not krylov.curvature * self.facts.sign > 0:
                stages.note_indefinite()
                return
            yield krylov
            if not krylov.norm > fall * krylov.first_norm:
                break
            # The residual of CG may rise, but the gains of its steps fall at the same pace.
            lowest.append(min([krylov.gain if is_cg else krylov.norm, *lowest[-1:]]))
            if krylov.steps < stage.least_steps:
                continue
            half = krylov.steps // 2
            pace = math.log(lowest[-1 - half] / lowest[-1]) / half if lowest[-1] else 0.0
            pace = max(pace, 1e-9)
            steps_left = math.log(krylov.norm / (fall * krylov.first_norm)) / pace
            if krylov.steps >= stage.patience and steps_left > _HOPELESS_STEPS * krylov.steps:
                is_sound = False
                break
            steps_left += (self.solves_left - self.is_probed) * math.log(1 / fall) / pace
            per_step = (level.counter.work - began) / krylov.steps / level.nonzeros
            before = level.counter.work
            yield from stages.improve(steps_left * per_step)
            began += level.counter.work - before
        is_better = krylov.norm < krylov.first_norm or (is_cg and is_sound)
        if krylov.steps and is_better and math.isfinite(krylov.norm + krylov.direction_norm):
            level.run(add_multiple, 1.0, "e", name)


def _dot(strip: Strip, one: str, other: str) -> float:
    return sum(dot(strip.get(one, span), strip.get(other, span), NO_VALUES) for span in strip.spans)


def _randomise(strip: Strip, name: str, seed: int) -> None:
    for span in strip.spans:
        random = np.random.default_rng([seed, strip.rows.start + span.start])
        strip.vector(name)[span] = random.standard_normal(span.stop - span.start)


def _aim_at_weak_directions(strip: Strip, is_mixed: bool) -> None:
    """Sets Dr to ones, on which a grid's inverse is largest. For a factor, noise is added."""
    if is_mixed:
        _randomise(strip, "r", 0)
    for span in strip.spans:
        noise = strip.get("r", span) if is_mixed else 0.0
        strip.vector("r")[span] = (1 + noise) / strip.get("weights", span)


def _has_strict_columns(strip: Strip) -> bool:
    """Whether each diagonal entry outweighs the rest of its column, as in PageRank."""
    for span in strip.spans:
        lower, diagonal, upper = strip.inner(span)
        rest = sum(np.bincount(h.indices, abs(h.data), diagonal.size) for h in (lower, upper))
        if not (rest < (1 - 1e-9) * abs(diagonal)).all():
            return False
    return True
