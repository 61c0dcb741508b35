"""Preconditioners made of sweeps: one down and one up, with any coarse correction between them.

A coarse system is solved by up to two Krylov steps with its own cycle, which is the K-cycle of
Notay and Vassilevski (2008). So the steps that a grid needs do not grow with its size.
"""

from collections.abc import Callable

from ssp_dist.kernels.square import sweeps
from ssp_dist.methods.square.krylov import Krylov, Preconditioner
from ssp_dist.methods.square.level import Level
from ssp_dist.methods.square.strip import Strip

_ENOUGH = 0.25  # of a coarse residual: a first step that leaves less needs no second


class Cycle:
    # Solves for "e" from "r" on the strips one deeper. Without it, the cycle is two sweeps.
    correct: Callable[[], None] | None = None

    def __init__(self, level: Level):
        self.level = level

    def apply(self, p: str, q: str) -> None:
        level, is_coarsened = self.level, self.correct is not None
        level.run(_down, is_coarsened, shares="z")
        if self.correct is not None:
            if level.has_outer:
                level.run(_restrict_outer)
            self.correct()
            level.run(_prolong, shares="z")
        level.run(_up, p, q, shares=p)
        level.count(2.5 if is_coarsened else 2)


class Identity:
    """It stands for no preconditioner, where the diagonal is too poor to sweep on."""

    def __init__(self, level: Level):
        self._level = level

    def apply(self, p: str, q: str) -> None:
        self._level.copy("r", p)
        multiply(self._level, p, q)


def multiply(level: Level, p: str, q: str) -> None:
    """Ends a preconditioner that has made only p."""
    level.run(_multiply, p, q, shares=p)
    level.count(1)


def solve_roughly(level: Level, preconditioner: Preconditioner, is_cg: bool, steps: int) -> None:
    krylov = Krylov(level, preconditioner, None if is_cg else 1)
    while krylov.step() and krylov.steps < steps and krylov.norm > _ENOUGH * krylov.first_norm:
        pass


def _coarse(strip: Strip) -> Strip:
    return strip.holder.strips[strip.depth + 1]


def _down(strip: Strip, restricts: bool) -> None:
    for span in strip.spans:
        inner, z = strip.inner(span), strip.blank("z", span)
        sweeps.sweep_down(inner, strip.get("r", span), z)
        strip.put("z", span, z)
        if restricts:
            coarse, there = _coarse(strip), strip.coarse_spans[span.start]
            r = coarse.blank("r", there)
            sweeps.restrict(inner.upper, z, strip.kept(span, "aggregates"), r)
            coarse.put("r", there, r)


def _restrict_outer(strip: Strip) -> None:
    for span in strip.spans:
        coarse, there = _coarse(strip), strip.coarse_spans[span.start]
        r, aggregates = coarse.get("r", there), strip.kept(span, "aggregates")
        sweeps.restrict_outer(strip.outer(span), strip.ghosts("z", span), aggregates, r)
        coarse.put("r", there, r)


def _prolong(strip: Strip) -> None:
    for span in strip.spans:
        e, z = _coarse(strip).get("e", strip.coarse_spans[span.start]), strip.get("z", span)
        sweeps.prolong(e, strip.kept(span, "aggregates"), z)
        strip.put("z", span, z)


def _up(strip: Strip, p_name: str, q_name: str) -> None:
    for span in strip.spans:
        r, p, q = strip.get("r", span), strip.blank(p_name, span), strip.blank(q_name, span)
        if strip.outer_nonzeros:
            q[:], r = r, q
            sweeps.add_outer(strip.outer(span), strip.ghosts("z", span), -1.0, q)
        sweeps.sweep_up(strip.inner(span), r, strip.get("z", span), p, q)
        strip.put(p_name, span, p)
        strip.put(q_name, span, q)


def _multiply(strip: Strip, p: str, q: str) -> None:
    for span in strip.spans:
        sweeps.multiply(strip.inner(span), strip.get(p, span), product := strip.blank(q, span))
        strip.put(q, span, product)
