"""The rows and bounds that a certificate rests on.

A Farkas ray y adds up the rows' bounds with weights y, and the variables' with weights −Aᵀy, to an
inequality that is false. A positive weight takes a lower bound, and a negative one an upper bound.
"""

import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.formats.solution.base import NamesOf
from ssp_dist.result import Cause
from ssp_dist.store.base import Side

_NOISE = 1e-9  # of the largest weight


class _Items(NamedTuple):
    side: Side
    weights: Vector
    lower: Vector
    upper: Vector


def find_causes(
    status: str,
    vector: Callable[[str], Vector | None],
    names: NamesOf,
    count: int,
    workspace: Workspace,
) -> list[Cause]:
    sources: dict[Side, tuple[str, ...]] = {"columns": ("certificate", "lower", "upper")}
    if status == "infeasible":
        sources = {
            "rows": ("certificate", "row_lower", "row_upper"),
            "columns": ("ray_costs", "lower", "upper"),
        }
    sides = []
    for side, wanted in sources.items():
        weights, lower, upper = map(vector, wanted)
        if weights is None or lower is None or upper is None:
            return []
        sides.append(_Items(side, weights, lower, upper))

    def largest(search: Callable[[_Items, slice, int], Iterator[Cause]]) -> list[Cause]:
        pieces = ((each, p) for each in sides for p in slices(each.lower.shape[0], workspace.chunk))
        found = (cause for each, part in pieces for cause in search(each, part, count))
        return heapq.nlargest(count, found, key=lambda cause: cause.weight)

    causes = largest(_crossed) or largest(_held if status == "infeasible" else _moved)
    return [
        _named(cause, names)._replace(weight=cause.weight / causes[0].weight)
        for cause in causes
        if cause.weight > _NOISE * causes[0].weight
    ]


def _crossed(items: _Items, part: slice, count: int) -> Iterator[Cause]:
    """A lower bound above its upper bound needs no certificate."""
    weights = 1.0 * (items.lower[part] > items.upper[part])
    both = (_largest(items, part, sign * weights, count) for sign in (1, -1))
    return (cause for pair in zip(*both, strict=True) for cause in pair)


def _held(items: _Items, part: slice, count: int) -> Iterator[Cause]:
    weights = items.weights[part]
    bounds = np.where(weights > 0, items.lower[part], items.upper[part])
    return _largest(items, part, np.where(np.isfinite(bounds), weights, 0.0), count)


def _moved(items: _Items, part: slice, count: int) -> Iterator[Cause]:
    """A variable that falls heads for its lower bound, which is infinite."""
    return _largest(items, part, -items.weights[part], count)


def _largest(items: _Items, part: slice, weights: np.ndarray, count: int) -> Iterator[Cause]:
    kind, places = "row" if items.side == "rows" else "variable", np.flatnonzero(weights)
    bounds = {"lower": items.lower[part], "upper": items.upper[part]}
    for place in places[np.argsort(-abs(weights[places]), kind="stable")[:count]].tolist():
        weight = float(weights[place])
        side = "lower" if weight > 0 else "upper"
        yield Cause(kind, part.start + place, None, side, float(bounds[side][place]), abs(weight))


def _named(cause: Cause, names: NamesOf) -> Cause:
    known = names("rows" if cause.kind == "row" else "columns")
    return cause._replace(
        name=None if known is None else known[cause.position : cause.position + 1][0]
    )
