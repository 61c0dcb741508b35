"""A CompositeProblem of ready-made parts, stored again as one saddle problem with cones.

Its rows are numbered in this order:

    the constraints       a cone of ConeConstraints by its head
    the losses
    the tails             of the cones that have an A of their own
    the rest              the A that cones share, the sets, the groups, and the terms of L1Penalty

Cones that share an A also share one more variable t, with ‖Ax + b‖ ≤ t ≤ cᵢᵀx + dᵢ.
"""

import heapq
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.kernels.cones.geometry import TAIL
from ssp_dist.kernels.ssp.constraints import BALL, SIMPLEX
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.problems.composite.formulation import Formulation
from ssp_dist.problems.composite.saddle import FitSaddle, coordinate_terms
from ssp_dist.problems.conic.problem import Placed, conic_attributes, conic_program, shuffled_pieces
from ssp_dist.problems.saddle import INF, terms
from ssp_dist.store.base import Block, Store
from ssp_dist.store.cache import pointers
from ssp_dist.store.places.folders import Location


class _Norms(NamedTuple):
    """The terms weight·‖x[group]‖ of the penalties, where a term of L1Penalty is a group of one."""

    members: np.ndarray
    starts: np.ndarray
    weights: np.ndarray
    rows: np.ndarray  # whose multipliers go with the members, counted from the first of the rest


class ConicForm:
    def __init__(
        self,
        form: Formulation,
        stores: dict[str, Store],
        workspace: Workspace,
        destination: Location | None = None,
        overwrite: bool = False,
    ):
        self._form, self._stores, view = form, stores, form.constraints
        self._shared = [part for part in view.cone_parts if part.shared and part.height]
        self._own = [part for part in view.cone_parts if not part.shared]
        self._columns = self._column_terms()
        self._first_tail = view.count + form.losses.count
        self._first_other = self._first_tail + sum(part.number * part.height for part in self._own)
        others = self._other_rows()
        count = self._first_other + others.terms.left.size
        nonzeros = others.data.size + sum(store.manifest.nonzeros for store in stores.values())
        has_cones = view.has_cones or bool((others.terms.curvature == TAIL).any())
        attributes = conic_attributes(0.0, cones=has_cones)
        pieces, sizes = self._pieces(others), (count, nonzeros)
        self.problem = conic_program(
            pieces, sizes, self._columns, attributes, workspace, destination, overwrite
        )

    @property
    def users_rows(self) -> int:
        """How many of the first multipliers are the user's y."""
        return self._form.constraints.count or self._form.losses.count

    @property
    def has_norms(self) -> bool:
        return self._norms.members.size > 0

    def lengthened(self, x: np.ndarray) -> np.ndarray:
        """The user's x, with the least t for each shared A."""
        indptr, indices, data, b = self._form.constraints.shared
        owners = np.repeat(np.arange(b.size), np.diff(indptr))
        residuals = np.bincount(owners, data * x[indices], b.size) + b
        parts = np.split(residuals, np.cumsum([part.height for part in self._shared]))[:-1]
        return np.append(x, [np.linalg.norm(part) for part in parts])

    def zeros(self, x: np.ndarray, y: Vector) -> np.ndarray:
        """The variables of the norms that are nearer to 0 than their multipliers are to a bound."""
        members, starts, weights, rows = self._norms
        multipliers = np.asarray(y[self._first_other :])[rows]
        of_x, of_y = (np.sqrt(np.add.reduceat(v * v, starts)) for v in (x[members], multipliers))
        # Where every norm is 0, the largest is only rounding, and is no measure.
        is_inside = of_y < (1 - 1e-3) * weights
        size = of_x[~is_inside].max(initial=0.0) or INF
        is_zero = of_x / size < 1 - of_y / weights - 1e-9
        return np.unique(members[np.repeat(is_zero, np.diff(starts, append=members.size))])

    def _column_terms(self) -> Terms:
        """The L1 terms become rows, except where a bound leaves only one of their slopes."""
        left, right, ridge, lower, upper = coordinate_terms(self._form)
        if SIMPLEX in self._form.sets.kind:
            lower = np.maximum(lower, 0.0)
        self._l1 = np.where((lower < 0) & (upper > 0), (right - left) / 2, 0.0)
        cost = self._form.penalties.cost if self._form.penalties.cost.size else 0.0
        cost = np.where(lower >= 0, right, np.where(upper <= 0, left, cost))
        own, added = (cost, cost, ridge, lower, upper), terms(len(self._shared))
        return Terms(*map(np.concatenate, zip(own, added, strict=True)))

    def _pieces(self, others: Rows) -> Iterator[Placed]:
        """Each store's blocks are spread evenly among the others, so that workers get a mix."""
        is_needed = others.terms.left.size or not self._stores  # A store has at least one block.
        in_memory = list(shuffled_pieces(others)) if is_needed else []
        counts = {role: len(store.manifest.block_rows) for role, store in self._stores.items()}
        counts[""] = len(in_memory)
        turns = ([((i + 0.5) / n, role, i) for i in range(n)] for role, n in counts.items())
        for _, role, index in heapq.merge(*turns):
            if not role:
                yield in_memory[index][0], self._first_other + in_memory[index][1]
                continue
            block, origin = self._stores[role].block(index), self._stores[role].origin(index)
            if role == "losses":
                rows = FitSaddle(self._columns, self._form.losses).rows(block)
                yield rows, self._form.constraints.count + origin
            else:
                yield self._constraints(block, origin)

    def _constraints(self, block: Block, origin: np.ndarray) -> Placed:
        """Gives each folded cone its rows again, and a cone that shares an A its t."""
        low, high, size = block.vectors["row_lower"], block.vectors["row_upper"], self._form.size
        indptr, indices, data = block.indptr.astype(np.int64), block.indices, block.data
        heights, first_tails, start = *np.zeros((2, origin.size), np.int64), self._first_tail
        for first, count, height, _ in self._own:
            is_in = (first <= origin) & (origin < first + count)
            heights[is_in], first_tails[is_in] = height, start + (origin[is_in] - first) * height
            start += count * height
        heads = np.cumsum(heights + 1) - heights - 1
        owners = np.repeat(np.arange(origin.size), heights + 1)
        levels = np.arange(owners.size) - heads[owners]
        places = np.where(levels > 0, first_tails[owners] + levels - 1, origin[owners])
        left, right = (np.where(levels > 0, 0.0, bound[owners]) for bound in (low, high))

        # A head's own entries have the level 0, since they lie just before the first of the tail.
        steps, columns = np.divmod(indices.astype(np.int32) + 1, np.int32(size + 1))
        rows, columns = np.repeat(heads, np.diff(indptr)) + steps, columns - (steps == 0)
        in_b = columns == size
        left[rows[in_b]] = right[rows[in_b]] = -data[in_b]
        indptr = pointers(np.bincount(rows[~in_b], minlength=owners.size))
        indices, data = columns[~in_b].astype(np.uint32), data[~in_b]
        for t, (first, count, _, _) in enumerate(self._shared, size):
            is_in = (first <= places) & (places < first + count)
            ends = indptr[1:][is_in].astype(np.int64)
            indices, data = np.insert(indices, ends, t), np.insert(data, ends, -1.0)
            indptr = indptr + pointers(is_in)
        curvature = np.where(levels > 0, TAIL, 0.0)
        return Rows(indptr, indices, data, terms(owners.size, left, right, curvature)), places

    def _other_rows(self) -> Rows:
        form, size, rows = self._form, self._form.size, _RowList()
        (indptr, indices, data, b), start = form.constraints.shared, 0
        for t, part in enumerate(self._shared, size):
            own = slice(start, start := start + part.height)
            entries = slice(indptr[own.start], indptr[own.stop])
            rows.add([1], [t], [1.0], right=INF)
            lengths = np.diff(indptr)[own]
            rows.add(lengths, indices[entries], data[entries], -b[own], -b[own], TAIL)
        everything = np.arange(size)
        for kind, extent, (center, _) in zip(*form.sets, strict=True):
            if kind == SIMPLEX:
                rows.add([size], everything, np.ones(size), extent, extent)
            elif kind == BALL:
                rows.add([0], [], [], -extent, INF)
                rows.add(np.ones(size), everything, np.ones(size), center, center, TAIL)

        *_, ends, members, weights = form.penalties
        lengths, is_used = np.diff(ends), weights > 0
        members, lengths = members[np.repeat(is_used, lengths)], lengths[is_used]
        starts, weights, first = np.cumsum(lengths) - lengths, weights[is_used], rows.count
        is_tail = np.insert(np.ones(members.size, bool), starts, False)
        bounds = (np.insert(np.full(members.size, v), starts, -weights) for v in (-INF, INF))
        rows.add(is_tail, members, np.ones(members.size), 0.0, 0.0, TAIL * is_tail + 0.0, *bounds)
        single = np.flatnonzero(self._l1)
        l1, ones = self._l1[single], np.ones(single.size)
        self._norms = _Norms(
            np.append(members, single),
            np.append(starts, members.size + np.arange(single.size)),
            np.append(weights, l1),
            np.append(first + np.flatnonzero(is_tail), rows.count + np.arange(single.size)),
        )
        rows.add(ones, single, ones, lower=-l1, upper=l1)
        return rows.joined()


class _RowList:
    def __init__(self) -> None:
        self._pieces: list[tuple[Any, ...]] = []
        self.count = 0

    def add(self, lengths: Any, indices: Any, data: Any, *own: Any, **named: Any) -> None:
        """The further arguments are those of `terms`."""
        self._pieces.append((lengths, indices, data, *terms(len(lengths), *own, **named)))
        self.count += len(lengths)

    def joined(self) -> Rows:
        lengths, indices, data, *own = map(np.concatenate, zip(*self._pieces, strict=True))
        indptr = pointers(lengths.astype(np.uint32))
        return Rows(indptr, indices.astype(np.uint32), data.astype(np.float64), Terms(*own))
