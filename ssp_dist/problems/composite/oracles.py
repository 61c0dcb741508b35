"""Users' callables, with every answer checked."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ssp_dist.composite import Constraint, ConvexSet, Loss, Penalty
from ssp_dist.errors import InputError

SAMPLE_SIZE = 1000  # the draws that stand for all of a sampler's

Draw = tuple[Any, ...]  # the last arguments of a part's callables: its sample, or none


class Oracle:
    """Callables get a copy of x, so they may keep it or write to it."""

    def __init__(self, part: Loss | Penalty | Constraint | ConvexSet):
        self.part, self.name = part, type(part).__name__
        for role, given in vars(part).items():
            optional = role == "sample" or (role == "value" and not isinstance(part, Constraint))
            if not callable(given) and not (optional and given is None):
                raise InputError(f"the {role} of a {self.name} must be callable, not {given!r}")

    @property
    def count(self) -> int:
        """How many functions this part counts as."""
        return 1 if self.part.sample is None else SAMPLE_SIZE

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[Draw]:
        """`count` samples, or the one function of a part that has no sampler."""
        if self.part.sample is None:
            return iter([()])
        return ((self.part.sample(rng),) for _ in range(count))

    def vector(self, role: str, x: np.ndarray, *arguments: Any) -> np.ndarray:
        answer = self._call(role, x, arguments)
        if answer.shape != x.shape:
            raise self._fault(role, f"shape {answer.shape}, but x has shape {x.shape}")
        if not np.isfinite(answer).all():
            raise self._fault(role, "NaN" if np.isnan(answer).any() else "an infinite value")
        return answer

    def value(self, x: np.ndarray, draw: Draw) -> float:
        answer = self._call("value", x, draw)
        if answer.size != 1:
            raise self._fault("value", f"shape {answer.shape}, not one number")
        number = answer.item()
        if not math.isfinite(number):
            raise self._fault("value", "NaN" if math.isnan(number) else "an infinite value")
        return number

    def mean_value(self, x: np.ndarray, rng: np.random.Generator) -> float | None:
        if getattr(self.part, "value", None) is None:
            return None
        return float(np.mean([self.value(x, draw) for draw in self.draws(rng, SAMPLE_SIZE)]))

    def violation(self, x: np.ndarray, draw: Draw) -> float:
        if isinstance(self.part, ConvexSet):
            return float(np.linalg.norm(self.vector("project", x, *draw) - x))
        return max(self.value(x, draw), 0.0)

    def polyak_step(self, x: np.ndarray, draw: Draw, beta: float) -> None:
        if isinstance(self.part, ConvexSet):
            x += beta * (self.vector("project", x, *draw) - x)
        elif (excess := self.value(x, draw)) > 0:
            slope = self.vector("subgradient", x, *draw)
            if squares := slope @ slope:
                x -= beta * excess / squares * slope

    def tangent(self, x: np.ndarray, draw: Draw) -> tuple[np.ndarray, float, float] | None:
        """If x is not feasible: g and d of a row gᵀu ≤ d that cuts it off, and its violation.

        ‖g‖ is 1, or 0 where x minimises a constraint that nothing meets.
        """
        if isinstance(self.part, ConvexSet):
            slope = x - self.vector("project", x, *draw)
            violation = distance = float(np.linalg.norm(slope))
        elif (violation := self.value(x, draw)) > 0:
            slope = self.vector("subgradient", x, *draw)
            distance = violation / (float(np.linalg.norm(slope)) or 1.0)
        if violation <= 0:
            return None
        slope /= np.linalg.norm(slope) or 1.0
        return slope, float(slope @ x) - distance, violation

    def answers(self, x: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """What the part does at x. Its code would not identify it: a closure's data can change."""
        for draw in self.draws(rng, 8):
            if isinstance(self.part, ConvexSet):
                far = x + rng.normal(size=len(x)) * 10.0 ** rng.integers(2, 7)
                yield self.vector("project", far, *draw)
            elif isinstance(self.part, Penalty):
                yield from (self.vector("prox", x, step, *draw) for step in (1e-3, 1.0))
            else:
                yield self.vector("subgradient", x, *draw)
            if isinstance(self.part, Constraint):
                yield np.array([self.value(x, draw)])

    def _call(self, role: str, x: np.ndarray, arguments: Draw) -> np.ndarray:
        given = getattr(self.part, role)(x.copy(), *arguments)
        try:
            return np.asarray(given).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise self._fault(role, f"{type(given).__name__}, not real numbers") from None

    def _fault(self, role: str, answer: str) -> InputError:
        return InputError(f"the {role} of a {self.name} returned {answer}")
