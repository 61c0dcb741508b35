"""A worker of the Newton iteration: each method is a pass over its rows or their vectors."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.buffers import common_value, constant, duplicate
from ssp_dist.kernels.fits import newton_products as products
from ssp_dist.kernels.fits import newton_rows as t
from ssp_dist.kernels.losses import LARGEST_CURVATURE
from ssp_dist.kernels.square.matrix import Csr
from ssp_dist.kernels.ssp import ls
from ssp_dist.methods.newton.rows import RowBlock
from ssp_dist.methods.newton.share import Share, room_in
from ssp_dist.methods.saddle.shard import Report, Request
from ssp_dist.methods.shard import Assignment, Shard
from ssp_dist.methods.square import normal
from ssp_dist.problems.composite.saddle import FitSaddle
from ssp_dist.store.base import Block
from ssp_dist.store.cache import BlockCache


class Reading(NamedTuple):
    """How the stored rows become those that the iteration sees."""

    centres: np.ndarray | None = None  # taken from the losses' entries, and the last from targets
    scales: np.ndarray | None = None  # which give a constraint the weight 1/‖its row∘scales‖²
    is_equilibrated: bool = False  # whether each loss has the weight 1/‖its row‖²


@dataclass
class Evaluation:
    tally: np.ndarray
    products: np.ndarray  # as in `add_transposed`

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(_merged(self.tally, other.tally), self.products + other.products)


def _merged(tally: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.append((tally + other)[: t.LARGEST], np.maximum(tally, other)[t.LARGEST :])


class NewtonShard(Shard):
    """Its budget goes a quarter to vectors, a half to blocks, and a quarter to a Gram matrix."""

    def __init__(self, saddles: dict[str, FitSaddle], size: int, assignment: Assignment):
        """`saddles` has one for each store, by its role. `size` leaves out the intercept."""
        super().__init__(assignment)
        self._saddles, self._size = saddles, size
        held = zip(saddles, assignment.stores, assignment.shares, strict=True)
        self._shares = {role: Share(store, rows, self.new_vector) for role, store, rows in held}
        self.read_as(Reading())

    def gram_bytes(self) -> int:
        return self.assignment.data_bytes // 4

    def read_as(self, reading: Reading) -> None:
        for cache in self.caches:
            cache.close()
        for role, share in self._shares.items():
            budget = self.assignment.data_bytes // 2 // len(self._shares)
            convert = partial(_converted, self._saddles[role], self._size, reading)
            self.caches.append(BlockCache(share.store, share.rows, budget, convert))
            share.read_through(self.caches[-1])

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of `add_moments`, and the weight of each kind of loss."""
        moments, kinds = np.zeros((2, self._size + 2, 4)), np.zeros(len(LARGEST_CURVATURE) + 1)
        for _, _, block in self._blocks():
            kind, target, weight, _ = block.terms
            products.add_moments(block.csr, kind, target, weight, moments)
            if (only := common_value(kind)) is not None:
                kinds[int(only) + 1] += weight.sum()
            else:
                kinds += np.bincount(kind.astype(np.intp) + 1, weight, len(kinds))
        return moments, kinds[1:]

    def ranges(self) -> np.ndarray:
        extremes = np.full((self._size, 2), -np.inf)
        for _, _, block in self._blocks():
            products.widen_ranges(block.csr, block.terms.kind, extremes)
        return extremes

    def evaluate(self, x: np.ndarray, by: t.Augmentation, reach: float) -> Evaluation:
        """Sets the rows' residuals, slopes and curvatures, which the methods below use."""
        tallies, sums = [], np.zeros((len(x), 3))
        x = x if x.flags.writeable else x.copy()  # which would otherwise need kernels of its own
        for share, rows, block in self._blocks():
            r, last, z = share.vector("residual")[rows], share.multipliers(rows), block.multiply(x)
            y, curvature = (room_in(share.vector(name), rows) for name in ("slope", "curvature"))
            tallies.append(t.respond(block.terms, z, r, last, by, reach, y, curvature))
            block.add_transposed(y, sums)
            for name, values in (("residual", r), ("slope", y), ("curvature", curvature)):
                share.vector(name)[rows] = values
        return Evaluation(reduce(_merged, tallies or [np.zeros(t.TALLY_LENGTH)]), sums)

    def shrunk_gap(self, up: float, down: float) -> float:
        return sum(
            t.shrunk_gap(terms, s.vector("residual")[rows], s.vector("slope")[rows], up, down)
            for s, rows, terms in self._terms()
        )

    def check_system(self, x: np.ndarray) -> np.ndarray:
        """The sums of ssp-ls, at the user's x and on the rows as they are stored."""
        sums, [share] = ls.empty_sums(), self._shares.values()
        cache = BlockCache(share.store, share.rows, 0, lambda block: block)
        for _, block in cache.visit():
            bounds = block.vectors["row_lower"], block.vectors["row_upper"]
            ls.check(ls.System(*block[:3], *bounds), np.require(x, requirements="W"), True, sums)
        cache.close()
        return sums

    def copy(self, roles: tuple[str, ...], source: str | None, name: str) -> None:
        """No source stands for zeros."""
        for share in map(self._shares.__getitem__, roles):
            for rows, _ in share.cache.pieces:
                zeros = constant(0.0, rows.stop - rows.start)
                share.vector(name)[rows] = zeros if source is None else share.vector(source)[rows]

    def gram(self, columns: np.ndarray, by_blas: bool) -> np.ndarray:
        """The upper triangle of the rows' Hessian, over `columns` and then the intercept."""
        gram, place = np.zeros((len(columns) + 1,) * 2), self._places(columns)
        for block, curvature in self._curved_blocks():
            block.add_gram(curvature, columns, place, by_blas, gram)
        return gram

    def pair_count(self) -> int:
        """The pairs of entries that share a row."""
        return sum(normal.pair_count(Csr(*block.csr)) for _, _, block in self._blocks())

    def sparse_gram(self) -> Any:
        """Half of the rows' Hessian, without the intercept."""
        blocks = ((Csr(*block.csr), curvature) for block, curvature in self._curved_blocks())
        return normal.upper_half(blocks, self._size)

    def sketch(self, columns: np.ndarray, height: int, copies: int) -> np.ndarray:
        """A matrix whose Gram matrix is about that of `gram`; with one copy, exactly that."""
        sketch, place, before = np.zeros((height, len(columns) + 1)), self._places(columns), 0
        for share in self._shares.values():
            for rows, block in share.blocks():
                first, curvature = before + share.rows.start + rows.start, share.vector("curvature")
                products.add_sketch(
                    block.csr, block.terms.kind, curvature[rows], first, copies, place, sketch
                )
            before += share.store.manifest.long
        return sketch

    def weighted_columns(self, columns: np.ndarray) -> list[Any]:
        """Runs of the rows of a matrix whose Gram matrix is that of `gram`."""
        return [block.weighted_columns(each, columns) for block, each in self._curved_blocks()]

    def hessian_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian's last column and its diagonal."""
        moments = np.zeros((2, self._size + 2, 4))
        for block, curvature in self._curved_blocks():
            products.add_moments(block.csr, *block.terms[:2], curvature, moments)
        moments[1, self._size] = 0.0
        return moments[0, :-1, products.SUM].copy(), moments[:, :-1, products.SQUARES].sum(axis=0)

    def hessian_product(self, direction: np.ndarray) -> np.ndarray:
        product = np.zeros(self._size + 1)
        for block, curvature in self._curved_blocks():
            block.add_hessian_product(curvature, direction, product)
        return product

    def aim(self, direction: np.ndarray) -> None:
        for share, rows, block in self._blocks():
            share.vector("change")[rows] = block.multiply(direction)[0]

    def along_line(self, by: t.Augmentation, length: float) -> np.ndarray:
        sums = np.zeros(3)
        for share, rows, terms in self._terms():
            r, change = share.vector("residual")[rows], share.vector("change")[rows]
            sums += t.along_line(terms, r, share.multipliers(rows), by, change, length)
        return sums

    def advance(self, length: float) -> None:
        """Carries the residuals along the line, which keeps digits that Ax − b would cancel."""
        for share in self._shares.values():
            for rows, _ in share.cache.pieces:
                share.vector("residual")[rows] += length * share.vector("change")[rows]

    def propose_ray(self, least: float) -> None:
        """Sets "ray" to the slopes that exceed `least` once their rows have length 1."""
        for share, rows, terms in self._terms():
            y = share.vector("slope")[rows]
            share.vector("ray")[rows] = np.where(abs(y) > least * np.sqrt(terms.weight), y, 0.0)

    def run(self, request: Request) -> Report[Any, Any]:
        """Runs a Pass, as a SaddleShard does when it is lent every coordinate."""
        job, inputs = request.job, request.lent
        sums = np.zeros((len(inputs), job.sums))
        of_rows = [job.over_rows(share, inputs, sums) for share in self._shares.values()]
        return Report(job.merge_rows(of_rows), [], sums)

    def get_vector(self, role: str, name: str, part: slice) -> np.ndarray:
        return self._shares[role].vector(name)[part]

    def put_vector(self, role: str, name: str, part: slice, values: np.ndarray) -> None:
        self._shares[role].vector(name)[part] = values

    def close(self) -> None:
        super().close()
        self._shares.clear()

    def _blocks(self) -> Iterator[tuple[Share, slice, RowBlock]]:
        return ((share, *each) for share in self._shares.values() for each in share.blocks())

    def _terms(self) -> Iterator[tuple[Share, slice, t.RowTerms]]:
        return ((share, *each) for share in self._shares.values() for each in share.terms())

    def _curved_blocks(self) -> Iterator[tuple[RowBlock, np.ndarray]]:
        return ((block, share.vector("curvature")[rows]) for share, rows, block in self._blocks())

    def _places(self, columns: np.ndarray) -> np.ndarray:
        place = np.full(self._size, len(columns), np.uint32)
        place[columns] = np.arange(len(columns))
        return place


def _converted(saddle: FitSaddle, size: int, reading: Reading, block: Block) -> RowBlock:
    (indptr, indices, data), terms = block[:3], saddle.row_terms(block)
    if reading.scales is not None or reading.is_equilibrated:
        scales = np.ones(size) if reading.scales is None else reading.scales[:-1]
        squared = RowBlock((indptr, indices, data**2), terms, size)
        squares = squared.multiply(np.append(scales**2, 0.0))[0]
        is_weighted = (squares > 0) & (squared.is_loss == reading.is_equilibrated)
        terms = terms._replace(weight=terms.weight / np.where(is_weighted, squares, 1.0))
    if (centres := reading.centres) is not None:
        is_loss = terms.kind != t.CONSTRAINT
        terms = terms._replace(target=terms.target - is_loss * centres[-1])
        if centres[:-1].any():
            data = duplicate(data)
            data -= centres[indices] * (is_loss.all() or np.repeat(is_loss, np.diff(indptr)))
    return RowBlock((indptr, indices, data), terms, size)
