"""A worker's part of ssp-ls on an LP: the unknowns along its rows of K."""

from collections.abc import Iterator

import numpy as np

from ssp_dist.kernels.ssp import ls_lp
from ssp_dist.kernels.ssp.ls_lp import Unknowns
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.ls import lp_scales as scales
from ssp_dist.methods.saddle.shard import SaddleShard
from ssp_dist.problems.saddle import effective_bounds

_SCALING = ("value", "scale", "factor", "step")


class PrimalDualShard(SaddleShard):
    def begin(self, short_scale: np.ndarray) -> None:
        """Moves the values into their domain, and scales each row of K to a norm of 1."""
        pairs = np.column_stack([short_scale**2, short_scale])
        for rows, (value, scale, factor, _) in self._visit(_SCALING):
            value[:] = np.clip(value, *effective_bounds(rows.terms))
            squares, _ = ls_lp.two_products(rows._replace(data=rows.data**2), pairs)
            scale[:] = np.where(squares > 0, squares, 1.0) ** -0.5
            factor[:] = 1.0

    def squares(self) -> np.ndarray:
        total = np.zeros(2)
        for piece in self.cache.pieces:
            vectors = (self.vector(name)[piece.rows] for name in ("value", "scale", "step"))
            total += scales.squares(*vectors)
        return total

    def rescale(self, short_scale: np.ndarray, typical: float) -> np.ndarray:
        """Sets the scales and the steps of the rows. Returns |K|ᵀ·their scales."""
        pairs, reach = np.column_stack([short_scale, short_scale]), np.zeros(short_scale.size)
        for rows, (value, scale, factor, step) in self._visit(_SCALING):
            scales.follow(scale, factor, value, typical)
            absolute = rows._replace(data=abs(rows.data))
            step[:] = scales.steps(scale, ls_lp.two_products(absolute, pairs)[0])
            ls_lp.add_transposed_product(absolute, scale, reach)
        return reach

    def aim(
        self, pairs: np.ndarray, momentum: float, first: bool, multiplier: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sets the targets, from the short side's (ahead, push). Returns Kᵀ·pushes, and sums."""
        pairs = np.require(pairs, requirements="W")
        product, sums = np.zeros(len(pairs)), np.zeros(ls_lp.SUMS_LENGTH)
        for rows, vectors in self._visit(Unknowns._fields):
            side = Unknowns(*vectors)
            slopes, pull = ls_lp.two_products(rows, pairs)
            pushes = ls_lp.advance(rows.terms, side, slopes, momentum, first)
            ls_lp.add_transposed_product(rows, pushes, product)
            side.target[:] = side.ahead + side.step * pull
            sums += ls_lp.land(rows.terms, side, multiplier)
        return product, sums

    def land(self, multiplier: float) -> tuple[np.ndarray, np.ndarray]:
        """Sets the values from the targets. Returns Kᵀ·values, and sums."""
        product, sums = np.zeros(len(self.saddle.short.left)), np.zeros(ls_lp.SUMS_LENGTH)
        for rows, vectors in self._visit(Unknowns._fields):
            side = Unknowns(*vectors)
            sums += ls_lp.land(rows.terms, side, multiplier)
            ls_lp.add_transposed_product(rows, side.value, product)
        return product, sums

    def keep_best(self) -> None:
        for piece in self.cache.pieces:
            self.vector("best")[piece.rows] = self.vector("value")[piece.rows]

    def _visit(self, names: tuple[str, ...]) -> Iterator[tuple[Rows, list[np.ndarray]]]:
        """Each piece with its part of these vectors, which may be changed in place."""
        for piece, rows in self.cache.visit(then=0):
            vectors = [self.vector(name)[piece.rows] for name in names]
            yield rows, vectors
            for name, values in zip(names, vectors, strict=True):
                # The values are a copy, which was read from a scratch file.
                if values.base is None:
                    self.vector(name)[piece.rows] = values
