"""The visits to the tree of nodes that make up a step. kernels/interior.py has their equations."""

from dataclasses import dataclass

import numpy as np

from ssp_dist.kernels import interior
from ssp_dist.methods.factor.node import Visit, Work, empty
from ssp_dist.methods.interior import conic

Pair = tuple[float, float]  # for the primal side, and for the dual
_NOTHING = np.zeros(0)


@dataclass(frozen=True)
class Advance(Visit):
    """Takes steps of these lengths along the direction."""

    lengths: Pair

    def up(self, work: Work) -> np.ndarray:
        interior.advance(work["items"], work["bounds"], *self.lengths)
        conic.advance(work, self.lengths[0])
        work.keep("items", ["t"])
        work.keep("bounds", ["w", "z"])
        return _NOTHING


@dataclass(frozen=True)
class Linearise(Visit):
    """Takes any step that is due, factorises at the new point, and starts the predictor."""

    lengths: Pair | None
    aims: interior.Aims
    sums, maxima = 3, 4

    def down(self, work: Work) -> None:
        if self.lengths is not None:
            Advance(self.lengths).up(work)
        work.send(work["items"].t)

    def up(self, work: Work) -> np.ndarray:
        product, terms, target = work.sums
        work.multiply_with_sizes(product, terms)
        diagonal, tally = empty(work.interior), np.zeros(7)
        state = work["items"], work["bounds"]
        conic.move_equations(work, product)
        interior.linearise(*state, product, terms, self.aims, diagonal, target, tally)
        conic.linearise(work, self.aims, diagonal, tally)
        work.keep("items", ["dt", "gain", "g", "aim", "weight"])
        work.keep("bounds", ["dw", "dz", "push"])
        work.factorise(diagonal)
        work.forward(target)
        return tally


class Respond(Visit):
    """Ends the solve for a correction, and finds how far a step could go with it."""

    maxima = interior.DIRECTION_LENGTH - interior.PRIMAL_RATIOS

    def down(self, work: Work) -> None:
        work.backward()
        work["solution"] = work.values

    def up(self, work: Work) -> np.ndarray:
        tally = np.zeros(interior.DIRECTION_LENGTH)
        interior.respond(work["items"], work["bounds"], work["solution"], tally)
        conic.respond(work, tally)
        work.keep("items", ["g"])
        work.keep("bounds", ["push"])
        return tally


@dataclass(frozen=True)
class Centre(Visit):
    """Accepts the last correction with these weights, and starts one on the products w·z."""

    weights: Pair
    lengths: Pair
    products: tuple[float, float]
    trust: float = 1.0
    sums = 1

    def up(self, work: Work) -> np.ndarray:
        _accept(work, self.weights)
        (target,) = work.sums
        interior.centre(
            work["items"], work["bounds"], self.lengths, self.products, self.trust, target
        )
        conic.centre(work, self.lengths, self.products, self.trust)
        _keep_direction(work)
        work.forward(target)
        return _NOTHING


@dataclass(frozen=True)
class Verify(Visit):
    """Accepts the last correction, and finds what the direction's equations miss by."""

    weights: Pair
    sums, maxima = 1, 2

    def down(self, work: Work) -> None:
        _accept(work, self.weights)
        _keep_direction(work)
        work.send(work["items"].dt)

    def up(self, work: Work) -> np.ndarray:
        (product,), tally = work.sums, np.zeros(2)
        work.multiply(product)
        conic.mirror(work, product)
        interior.find_misses(work["items"], work["bounds"], product, tally)
        conic.mirror(work, product)
        work["solution"] = product
        return tally


class Refine(Visit):
    """Starts a correction for the misses that `Verify` found."""

    sums = 1

    def up(self, work: Work) -> np.ndarray:
        (target,) = work.sums
        target[: work.interior] += work["solution"][: work.interior]
        work.forward(target)
        return _NOTHING


def _accept(work: Work, weights: Pair) -> None:
    interior.accept(work["items"], work["bounds"], work["solution"], *weights)
    conic.accept(work, weights[0])


def _keep_direction(work: Work) -> None:
    work.keep("items", ["dt", "g", "aim"])
    work.keep("bounds", ["dw", "dz", "push"])
