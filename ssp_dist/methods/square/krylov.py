"""Flexible Krylov steps on A·e = r, with a preconditioner that may change from step to step.

The preconditioner gives a direction p and its product q = Ap. A step makes them orthogonal to the
last few, and goes to the best point along p. For a definite symmetric A that is conjugate gradients
(Notay, 2000), which minimises eᵀAe/2 − rᵀe. For any other it is GCR (Eisenstat, Elman and Schultz,
1983), which minimises ‖r − Ae‖, and equals MINRES where all is symmetric.
"""

import math
from typing import Protocol

import numpy as np

from ssp_dist.kernels.square import sweeps, vectors
from ssp_dist.methods.square.level import Level, fill
from ssp_dist.methods.square.strip import NO_VALUES, Strip

Slot = tuple[str, str]  # the names of a direction and of its product


class Preconditioner(Protocol):
    def apply(self, p: str, q: str) -> None:
        """Makes p ≈ A⁻¹r, and shares it. Makes q = Ap, but for the part E·p."""


class Krylov:
    """It starts from e = 0, and changes the level's vectors "e" and "r"."""

    def __init__(
        self,
        level: Level,
        preconditioner: Preconditioner,
        kept: int | None,
        weights: str | None = None,
    ):
        """GCR holds `kept` earlier directions, and scales the rows by `weights`. None is for CG."""
        self._level, self._preconditioner, self._weights = level, preconditioner, weights
        self._is_cg, self._kept = kept is None, kept or 1
        self._earlier: list[tuple[Slot, float]] = []  # each with its pᵀq or qᵀq
        self.steps = 0
        self.first_norm = self.norm = math.inf  # of r
        self.curvature = 0.0  # pᵀq or qᵀq, of the last step
        self.gain = 0.0  # the square root of what that took from the function that is minimised
        self.direction_norm = 0.0

    def step(self) -> bool:
        """Says whether there was a step to take."""
        level, number, weights = self._level, self.steps % (self._kept + 1), self._weights
        slot, is_first = (f"p{number}", f"q{number}"), not self.steps
        self._preconditioner.apply(*slot)
        tests = [old[not self._is_cg] for old, _ in self._earlier]
        products = level.total(_complete, slot, tests, weights, is_first)
        if is_first:
            self.first_norm = self.norm = math.sqrt(products[0])
        betas = [(old, products[n] / size) for n, (old, size) in enumerate(self._earlier)]
        curvature, slope = level.total(_orthogonalise, slot, betas, self._is_cg, weights).tolist()
        if not (curvature and math.isfinite(length := slope / curvature)):
            return False
        squares, of_direction = level.total(_advance, slot, length, weights).tolist()
        self._earlier = [*self._earlier, (slot, curvature)][-self._kept :]
        self.norm, self.direction_norm = math.sqrt(squares), math.sqrt(of_direction)
        self.curvature, self.gain = curvature, math.sqrt(abs(slope * length))
        self.steps += 1
        level.counter.work += level.rows * (1 + len(betas))
        return True


def norm_of(strip: Strip, name: str, weights: str | None = None) -> float:
    """Its square, over this strip."""
    pieces = ((strip.get(name, span), _get(strip, weights, span)) for span in strip.spans)
    return sum(vectors.dot(values, values, scale) for values, scale in pieces)


def add_multiple(strip: Strip, factor: float, source: str, target: str) -> None:
    for span in strip.spans:
        vectors.add_multiple(factor, strip.get(source, span), values := strip.get(target, span))
        strip.put(target, span, values)


def _get(strip: Strip, name: str | None, span: slice) -> np.ndarray:
    return NO_VALUES if name is None else strip.get(name, span)


def _complete(
    strip: Strip, slot: Slot, tests: list[str], weights: str | None, is_first: bool
) -> np.ndarray:
    """Adds E·p to q. Gives q's products with `tests`, or at first ‖r‖²."""
    products = np.zeros(len(tests))
    for span in strip.spans:
        q, scale = strip.get(slot[1], span), _get(strip, weights, span)
        if strip.outer_nonzeros:
            sweeps.add_outer(strip.outer(span), strip.ghosts(slot[0], span), 1.0, q)
            strip.put(slot[1], span, q)
        for number, name in enumerate(tests):
            products[number] += vectors.dot(strip.get(name, span), q, scale)
    if not is_first:
        return products
    fill(strip, "e", 0.0)
    return np.array([norm_of(strip, "r", weights)])


def _orthogonalise(
    strip: Strip, slot: Slot, betas: list[tuple[Slot, float]], is_cg: bool, weights: str | None
) -> np.ndarray:
    """Gives the curvature and the slope along the new direction."""
    sums = np.zeros(2)
    for span in strip.spans:
        p, q, r = strip.get(slot[0], span), strip.get(slot[1], span), strip.get("r", span)
        if is_cg and betas:
            [((old_p, old_q), beta)] = betas
            sums += vectors.conjugate(beta, strip.get(old_p, span), strip.get(old_q, span), p, q, r)
        else:
            for (old_p, old_q), beta in betas:
                vectors.add_multiple(-beta, strip.get(old_p, span), p)
                vectors.add_multiple(-beta, strip.get(old_q, span), q)
            test, scale = p if is_cg else q, _get(strip, weights, span)
            sums += vectors.dot(test, q, scale), vectors.dot(test, r, scale)
        if betas:
            strip.put(slot[0], span, p)
            strip.put(slot[1], span, q)
    return sums


def _advance(strip: Strip, slot: Slot, length: float, weights: str | None) -> np.ndarray:
    sums = np.zeros(2)
    for span in strip.spans:
        p, q = strip.get(slot[0], span), strip.get(slot[1], span)
        e, r = strip.get("e", span), strip.get("r", span)
        squares, of_direction = vectors.advance(length, p, q, e, r)
        if weights is not None:
            squares = vectors.dot(r, r, strip.get(weights, span))
        sums += squares, of_direction
        strip.put("e", span, e)
        strip.put("r", span, r)
    return sums
