"""A worker of the Newton iteration: each method is a pass over its rows or their vectors."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import common_value, constant, duplicate
from ssp_dist.kernels.fits import newton_rows
from ssp_dist.kernels.fits.newton_products import widen_ranges
from ssp_dist.kernels.fits.newton_rows import RANGE, TALLY_LENGTH, RowTerms, Smoothing
from ssp_dist.kernels.losses import LARGEST_CURVATURE
from ssp_dist.methods.newton.rows import RowBlock
from ssp_dist.methods.newton.share import Share, room_in
from ssp_dist.methods.newton.sums import (
    Evaluation,
    FarkasTest,
    Moments,
    Ranges,
    RayTest,
    Violations,
)
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.problems.composite.rows import LossView
from ssp_dist.store.base import Block
from ssp_dist.store.cache import BlockCache

LOSSES, CONSTRAINTS = ROLES = "losses", "constraints"


class Setup(NamedTuple):
    size: int  # of x, without the intercept
    losses: LossView
    roles: tuple[str, ...]  # of the assignment's stores


class NewtonShard(Shard):
    """Its budget goes a quarter to vectors, a half to blocks, and a quarter to a Gram matrix."""

    def __init__(self, setup: Setup, assignment: Assignment):
        super().__init__(assignment)
        self._size, self._view = setup.size, setup.losses
        held = zip(setup.roles, assignment.stores, assignment.shares, strict=True)
        self._shares = {role: Share(store, rows, self.new_vector) for role, store, rows in held}
        self.centre(np.zeros(0), 0.0)
        self.normalise(None)

    def gram_bytes(self) -> int:
        return self.assignment.data_bytes // 4

    def centre(self, centres: np.ndarray, target_centre: float) -> None:
        """From now on these are taken from the losses' entries, and from their targets."""

        def convert(block: Block) -> RowBlock:
            indptr, indices, data, kind, target, weight, parameter = self._view.rows(block)
            if centres.size:
                data = duplicate(data)
                data -= centres[indices]
            terms = RowTerms(
                kind, target - target_centre if target_centre else target, weight, parameter
            )
            return RowBlock((indptr, indices, data), terms, self._size, 1.0)

        self._read(LOSSES, convert)

    def normalise(self, scales: np.ndarray | None) -> None:
        """From now on a constraint's weight is 1/‖its row∘scales‖²."""

        def convert(block: Block) -> RowBlock:
            lower, upper = block.vectors["row_lower"], block.vectors["row_upper"]
            terms = RowTerms(constant(RANGE, len(lower)), lower, constant(1.0, len(lower)), upper)
            rows = RowBlock(block[:3], terms, self._size, 0.0)
            if scales is not None:
                squares = rows.magnitudes(scales, 2)
                rows.terms = terms._replace(weight=1 / np.where(squares > 0, squares, 1.0))
            return rows

        self._read(CONSTRAINTS, convert)

    def moments(self, role: str) -> Moments:
        sums = Moments(np.zeros((self._size + 1, 3)), np.zeros(2), np.zeros(len(LARGEST_CURVATURE)))
        for _, block in self._shares[role].blocks():
            kind, target, weight, upper = block.terms
            block.add_moments(weight, sums.columns)
            if role == CONSTRAINTS:
                target = np.minimum(abs(target), abs(upper))
                target[target == np.inf] = 0.0
                sums.kinds[0] += weight.sum()
            elif (only := common_value(kind)) is not None:
                sums.kinds[int(only)] += weight.sum()
            else:
                sums.kinds += np.bincount(kind.astype(np.intp), weight, len(sums.kinds))
            sums.targets += weight @ target, (weight * target) @ target
        return sums

    def ranges(self) -> Ranges:
        extremes = np.full((self._size, 2), -np.inf)
        for _, block in self._shares[LOSSES].blocks():
            widen_ranges(block.csr, extremes)
        return Ranges(extremes)

    def evaluate(self, x: np.ndarray, smoothing: Smoothing, reach: float) -> Evaluation:
        """Sets the rows' products, slopes and curvatures, which the methods below use."""
        sums = Evaluation(np.zeros((2, TALLY_LENGTH)), np.zeros((2, 2, len(x))), Violations())
        has_weights = x[:-1].any()
        for role, share in self._shares.items():
            index = ROLES.index(role)
            for rows, block in share.blocks():
                z = block.multiply(x) if has_weights else block.offsets(x)
                slope, curvature = room_in(share["slope"], rows), room_in(share["curvature"], rows)
                sums.tallies[index] += newton_rows.respond(
                    block.terms, z, share.centres(rows), smoothing, slope, curvature
                )
                block.add_by_sign(slope, sums.products[index])
                share["z"][rows], share["slope"][rows] = z, slope
                share["curvature"][rows] = curvature
                if role == CONSTRAINTS:
                    found = newton_rows.violations(block.terms, z, block.magnitudes(x), reach)
                    sums.violations += Violations(*found)
        return sums

    def shrunk_gap(self, up: float, down: float) -> float:
        share = self._shares[LOSSES]
        return sum(
            newton_rows.shrunk_gap(terms, share["z"][rows], share["slope"][rows], up, down)
            for rows, terms in share.terms()
        )

    def copy(self, roles: tuple[str, ...], source: str | None, name: str) -> None:
        """No source stands for zeros."""
        for share in map(self._shares.__getitem__, roles):
            for rows, _ in share.cache.pieces:
                zeros = constant(0.0, rows.stop - rows.start)
                share[name][rows] = zeros if source is None else share[source][rows]

    def gram(self, columns: np.ndarray, by_blas: bool) -> np.ndarray:
        """The upper triangle of the rows' Hessian, over `columns` and then the intercept."""
        gram = np.zeros((len(columns) + 1,) * 2)
        place = np.full(self._size, len(columns), np.uint32)
        place[columns] = np.arange(len(columns))
        for block, curvature in self._curved_blocks():
            block.add_gram(curvature, columns, place, by_blas, gram)
        return gram

    def weighted_columns(self, columns: np.ndarray) -> list[Any]:
        """Runs of the rows of a matrix whose Gram matrix is that of `gram`."""
        return [block.weighted_columns(each, columns) for block, each in self._curved_blocks()]

    def hessian_moments(self) -> np.ndarray:
        moments = np.zeros((self._size + 1, 3))
        for block, curvature in self._curved_blocks():
            block.add_moments(curvature, moments)
        return moments

    def hessian_product(self, direction: np.ndarray) -> np.ndarray:
        product = np.zeros(self._size)
        for block, curvature in self._curved_blocks():
            block.add_hessian_product(curvature, direction, product)
        return product

    def aim(self, direction: np.ndarray) -> None:
        for share in self._shares.values():
            for rows, block in share.blocks():
                share["change"][rows] = block.multiply(direction)

    def along_line(self, smoothing: Smoothing, length: float) -> np.ndarray:
        sums = np.zeros(3)
        for share in self._shares.values():
            for rows, terms in share.terms():
                z, change = share["z"][rows], share["change"][rows]
                sums += newton_rows.along_line(
                    terms, z, share.centres(rows), smoothing, change, length
                )
        return sums

    def test_ray(self, ray: np.ndarray) -> RayTest:
        sums = RayTest()
        for share in self._shares.values():
            for _, block in share.blocks():
                change = block.multiply(ray)
                slopes = newton_rows.ray_slopes(block.terms, change)
                barred = np.isinf(slopes)
                shares = abs(change[barred]) / block.magnitudes(ray)[barred]
                sums += RayTest(slopes[~barred].sum(), shares.max(initial=0.0))
        return sums

    def test_farkas(self, speck: float) -> FarkasTest:
        """Writes and tests "ray": the multipliers, less those below `speck` when scaled."""
        share, sums = self._shares[CONSTRAINTS], FarkasTest(np.zeros((2, self._size)))
        for rows, block in share.blocks():
            (indptr, indices, data), (_, lower, weight, upper) = block.csr, block.terms
            y = share["slope"][rows]
            share["ray"][rows] = y = np.where(abs(y) > speck * np.sqrt(weight), y, 0.0)
            entries = data * np.repeat(y, np.diff(indptr))
            products = [np.bincount(indices, each, self._size) for each in (entries, abs(entries))]
            terms = y * np.where(y > 0, upper, np.where(y < 0, lower, 0.0))
            sums += FarkasTest(np.array(products), terms.sum(), abs(terms).sum())
        return sums

    def get_vector(self, role: str, name: str, part: slice) -> np.ndarray:
        return self._shares[role][name][part]

    def put_vector(self, role: str, name: str, part: slice, values: np.ndarray) -> None:
        self._shares[role][name][part] = values

    def close(self) -> None:
        super().close()
        self._shares.clear()

    def _curved_blocks(self) -> Iterator[tuple[RowBlock, np.ndarray]]:
        for share in self._shares.values():
            for rows, block in share.blocks():
                yield block, share["curvature"][rows]

    def _read(self, role: str, convert: Callable[[Block], RowBlock]) -> None:
        if (share := self._shares.get(role)) is None:
            return
        if hasattr(share, "cache"):
            share.cache.close()
        budget = self.assignment.data_bytes // 2 // len(self._shares)
        self.caches.append(BlockCache(share.store, share.rows, budget, convert))
        share.read_through(self.caches[-1])
