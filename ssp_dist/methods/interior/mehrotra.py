"""Mehrotra's predictor and corrector (1992), with Gondzio's further correctors (1996).

With μ the mean of the products w·z, a step is:

    predictor    the Newton direction to τ = 0, and the mean μ_aff that it would reach
    corrector    τ = σ·μ − Δw·Δz, with σ = (μ_aff / μ)³
    Gondzio's    τ moves the products that would block a longer step back towards σ·μ
    refinement   the equations are solved again for what they still miss by

Each corrector is added with the weight that allows the longest step (Colombo and Gondzio, 2008).
The stopping rule asks far more of feasibility than of the gap. So once the gap is small enough,
*closing* steps keep τ = w·z, and remove only the residuals.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from ssp_dist.kernels import interior as k
from ssp_dist.kernels.interior import WEIGHTS, Aims
from ssp_dist.methods.factor.factorisation import Factorisation
from ssp_dist.methods.interior.visits import (
    Advance,
    Centre,
    Linearise,
    Pair,
    Refine,
    Respond,
    Verify,
)

_MOST_SIGMA = 0.6  # Weights do more for a short step than a larger σ would.
_TRUSTED = 0.01  # After a shorter predictor, Δw·Δz is far too large, and is scaled down.
_TO_BOUNDARY = 0.97
# Where x or a slack may grow at no cost, the barrier would drive it to infinity. A cost of this
# times μ a unit holds it back (Wächter and Biegler, 2006).
_DAMPING = 1e-6
# Gondzio's correctors go on until the step is long enough, while each adds this fraction to it.
_LONG_ENOUGH, _LEAST_GAIN = 0.9, 0.05
_CORRECTORS, _CLOSING_CORRECTORS = 2, 1
_SHORT, _CORRECTORS_IF_SHORT = 0.25, 6
_TRIAL_GROWTH, _TRIAL_MORE = 1.5, 0.5  # of the lengths that it aims at
_NEIGHBOURHOOD, _CLOSING_NEIGHBOURHOOD = (0.3, 5.0), (1e-3, 1e9)  # of the products, in σ·μ
# A direction may miss its equations by this fraction of the side's residual, this much of what the
# stopping rule allows, and this much of it for each unit of relative gap.
_MISSED_FRACTION, _MISSED, _MISSED_PER_GAP = 0.1, 0.3, 1e3
_MOST_REFINEMENTS, _LEAST_REFINED = 3, 0.5


class Figures(NamedTuple):
    """Of a point. Residuals are the largest, as multiples of what the stopping rule allows."""

    complementarity: float
    primal: float
    dual: float
    primal_residual: float
    dual_residual: float
    largest_x: float  # in its units
    largest_y: float

    @property
    def gap(self) -> float:
        return max(self.complementarity, abs(self.primal - self.dual))


class Step(NamedTuple):
    before: Figures
    lengths: Pair
    sigma: float
    misses: Pair  # of the direction's equations, like residuals
    excess: Pair  # of the misses, over what was allowed
    removed: Pair  # the fractions of the residuals that the direction would remove
    solves: int

    @property
    def fall(self) -> float:
        """About the fraction of the gap that is left."""
        return 1 - min(self.lengths) * (1 - self.sigma)

    @property
    def residuals(self) -> Pair:
        """About those that are left."""
        before, (primal, dual), misses = self.before, self.lengths, self.misses
        return (
            (1 - primal * self.removed[0]) * before.primal_residual + primal * misses[0],
            (1 - dual * self.removed[1]) * before.dual_residual + dual * misses[1],
        )


class Mehrotra:
    """A step is applied with the next one's first visit, or by `settle`."""

    def __init__(self, factorisation: Factorisation, bounds: int, is_quadratic: bool):
        self._visit, self._bounds, self._is_quadratic = factorisation.visit, bounds, is_quadratic
        self._pending: Pair | None = None

    def settle(self) -> None:
        if self._pending is not None:
            self._visit(Advance(self._pending))
            self._pending = None

    def step(self, aims: Aims, is_closing: bool, enough: float) -> Generator[None, None, Step]:
        """Pauses after each solve. It does not aim at a complementarity far below `enough`."""
        aims = aims._replace(kept=1.0) if is_closing else aims._replace(damping=_DAMPING)
        lengths, self._pending = self._pending, None
        before = Figures(*self._visit(Linearise(lengths, aims)).tolist())
        yield
        tally, total, solves = self._visit(Respond()), before.complementarity, 1
        weights, lengths = self._weighed(tally, 1)
        sigma, mu = 1.0, total / max(self._bounds, 1)
        if total > 0 and not is_closing:
            primal, dual = (min(each, 1.0) for each in lengths)
            change = primal * tally[k.BY_PRIMAL] + dual * tally[k.BY_DUAL]
            reached = 1 + float(change + primal * dual * tally[k.BY_BOTH]) / total
            sigma = min(max(min(reached, 1.0) ** 3, 0.3 * enough / total), _MOST_SIGMA)
            trust = min(primal / _TRUSTED, 1.0) * min(dual / _TRUSTED, 1.0)
            yield
            self._visit(Centre(weights, (1.0, 1.0), (sigma * mu, sigma * mu), trust))
            (weights, lengths), solves = self._weighed(self._visit(Respond())), solves + 1

        low, high = _CLOSING_NEIGHBOURHOOD if is_closing else _NEIGHBOURHOOD
        for count in range(_CLOSING_CORRECTORS if is_closing else _CORRECTORS_IF_SHORT):
            if not min(lengths) <= (_LONG_ENOUGH if count < _CORRECTORS else _SHORT):
                break
            yield
            primal, dual = (min(_TRIAL_GROWTH * each + _TRIAL_MORE, 1.0) for each in lengths)
            self._visit(Centre(weights, (primal, dual), (low * sigma * mu, high * sigma * mu)))
            without, solves = lengths, solves + 1
            weights, lengths = self._weighed(self._visit(Respond()), without=without)
            if _progress(lengths) < (1 + _LEAST_GAIN) * _progress(without):
                break

        size = abs(before.primal) + abs(before.dual) + before.gap
        slack = _MISSED + (0.0 if is_closing or not size else _MISSED_PER_GAP * total / size)
        allowed = _MISSED_FRACTION * np.array(before[3:5]) + slack
        excess = math.inf
        for refinements in range(_MOST_REFINEMENTS + 1):
            yield
            misses = self._visit(Verify(weights))
            last, excess = excess, float((misses / allowed).max())
            if not 1 < excess < _LEAST_REFINED * last or refinements == _MOST_REFINEMENTS:
                break
            self._visit(Refine())
            (weights, lengths), solves = self._weighed(self._visit(Respond()), 1), solves + 1
        primal, dual = (min(_TO_BOUNDARY * each, 1.0) for each in lengths)
        self._pending = primal, dual
        return Step(
            before,
            self._pending,
            sigma,
            _pair(misses),
            _pair(misses / allowed),
            aims.removed,
            solves,
        )

    def _weighed(
        self, tally: np.ndarray, tried: int = len(WEIGHTS), without: Pair = (0.0, 0.0)
    ) -> tuple[Pair, Pair]:
        """Each side's best weight for a correction, and the longest step that it then allows.

        A correction that does not beat the lengths `without` it gets a weight of 0.
        """
        ratios = np.stack([tally[at : at + tried] for at in (k.PRIMAL_RATIOS, k.DUAL_RATIOS)])
        if self._is_quadratic:  # x enters the reduced costs, so both sides must move alike.
            ratios[:] = ratios.max(axis=0)
        chosen = []
        for of_side, before in zip(ratios, without, strict=True):
            best = int(np.maximum(of_side, 1.0).argmin())
            length = 1 / max(float(of_side[best]), 0.5)
            is_better = min(length, 1.0) > min(before, 1.0)
            chosen.append((WEIGHTS[best], length) if is_better else (0.0, before))
        (primal_weight, primal), (dual_weight, dual) = chosen
        return (primal_weight, dual_weight), (primal, dual)


def _pair(values: np.ndarray) -> Pair:
    return float(values[0]), float(values[1])


def _progress(lengths: Pair) -> float:
    return min(lengths[0], 1.0) + min(lengths[1], 1.0)
