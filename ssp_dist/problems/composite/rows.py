"""How a store's blocks become the rows of losses and of constraints that the kernels take.

A cone with an A_i of its own is one stored row, so that shuffling keeps it whole: c_i in the first
n columns, and then n + 1 columns for each row of (A_i, b_i).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ssp_dist.core.buffers import constant
from ssp_dist.kernels.losses import SQUARED, Losses
from ssp_dist.kernels.ssp.constraints import Constraints, Norms
from ssp_dist.store.base import Block
from ssp_dist.store.cache import pointers

NO_NORMS = Norms(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0), np.zeros(0))
_NO_ROWS = Block(
    *NO_NORMS[:3], dict.fromkeys(("row_lower", "row_upper", "target", "label"), np.zeros(0))
)


@dataclass(frozen=True)
class LossView:
    """`kind` and `parameter` serve where the store has none, and `weight` multiplies its own.

    Checkpoints know a view by its repr, so later fields stay out of that: see `identity`.
    """

    count: int = 0  # of rows
    target: str = "row_upper"
    kind: int = SQUARED
    weight: float = 1.0
    mixed: bool = False  # whether the store also has inequalities, which are left out
    parameter: float = field(default=0.0, repr=False)
    positive: float | None = field(default=None, repr=False)  # the target that is the label +1
    class_weight: tuple[float, float] | None = field(default=None, repr=False)  # of −1 and +1

    @property
    def identity(self) -> str:
        later = self.parameter, self.positive, self.class_weight
        return repr(self) if later == (0.0, None, None) else f"{self!r} {later}"

    def rows(self, block: Block = _NO_ROWS) -> Losses:
        if self.mixed:
            block = _select(block, block.vectors["row_lower"] > -np.inf)
        target = block.vectors[self.target]
        kind, weight, parameter = (
            block.vectors.get(name, constant(getattr(self, name), len(target)))
            for name in ("kind", "weight", "parameter")
        )
        if "weight" in block.vectors and self.weight != 1:
            weight = self.weight * weight
        if self.positive is not None:
            target = np.where(target == self.positive, 1.0, -1.0)
        if self.class_weight is not None:
            weight = weight * np.where(target > 0, self.class_weight[1], self.class_weight[0])
        return Losses(*block[:3], kind, target, weight, parameter)


class ConePart(NamedTuple):
    """Where the cones of one ConeConstraints lie among the rows of the constraints."""

    first: int
    number: int
    height: int  # of each cone's A
    shared: bool  # If so, that A is held in memory. So is that of a single cone.


@dataclass(frozen=True)
class ConstraintView:
    """The vectors "start" and "stop" give a row's run of `shared`."""

    count: int = 0
    size: int = 0  # of x
    shared: Norms = field(default=NO_NORMS)
    shared_entries: float = 0.0  # that a row needs of `shared`, on average
    mixed: bool = False  # whether the store also has equations, which are left out
    cone_parts: tuple[ConePart, ...] = ()

    @property
    def has_cones(self) -> bool:
        return bool(self.cone_parts)

    def rows(self, block: Block = _NO_ROWS) -> Constraints:
        if self.mixed:
            block = _select(block, block.vectors["row_lower"] == -np.inf)
        vectors = block.vectors
        bounds = vectors["row_lower"], vectors["row_upper"]
        if "start" not in vectors:
            return Constraints(*block[:3], *bounds, np.zeros((0, 3), np.int64), NO_NORMS, NO_NORMS)
        count, in_norm = len(bounds[0]), block.indices >= self.size
        owners = np.repeat(np.arange(count), np.diff(block.indptr))
        own, ends = self._unfold(
            owners[in_norm], block.indices[in_norm], block.data[in_norm], count
        )
        runs = np.column_stack([ends[:-1], ends[1:], np.zeros(count, np.int64)])
        sharing = vectors["start"] < vectors["stop"]
        runs[sharing] = np.column_stack([vectors["start"], vectors["stop"], sharing])[sharing]
        indptr = pointers(np.bincount(owners[~in_norm], minlength=count))
        linear = indptr, block.indices[~in_norm], block.data[~in_norm]
        return Constraints(*linear, *bounds, runs, own, self.shared)

    def _unfold(
        self, owners: np.ndarray, places: np.ndarray, data: np.ndarray, count: int
    ) -> tuple[Norms, np.ndarray]:
        """The rows of every (A_i, b_i), and where each cone's run of them ends."""
        levels, columns = np.divmod(places.astype(np.int64) - self.size, self.size + 1)
        begins = (np.diff(owners, prepend=-1) != 0) | (np.diff(levels, prepend=-1) != 0)
        rows, in_b = np.cumsum(begins) - 1, columns == self.size
        offset = np.zeros(int(begins.sum()))
        offset[rows[in_b]] = data[in_b]
        indptr = pointers(np.bincount(rows[~in_b], minlength=len(offset)))
        norms = Norms(indptr, columns[~in_b].astype(np.uint32), data[~in_b], offset)
        return norms, np.searchsorted(owners[begins], np.arange(count + 1))


def _select(block: Block, kept: np.ndarray) -> Block:
    lengths = np.diff(block.indptr)
    entries = np.repeat(kept, lengths)
    vectors = {name: values[kept] for name, values in block.vectors.items()}
    return Block(pointers(lengths[kept]), block.indices[entries], block.data[entries], vectors)
