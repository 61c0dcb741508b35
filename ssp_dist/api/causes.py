"""The rows and bounds that a certificate rests on, and a sentence about them.

A Farkas ray y adds up the rows' bounds with weights y, and the variables' with weights −Aᵀy, to the
false inequality 0 ≥ margin. A positive weight takes a lower bound, and a negative one an upper
bound. A cause's *part* is the size of its term in the margin, |weight·bound|, which has no units.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.formats.solution.base import NamesOf
from ssp_dist.result import Cause
from ssp_dist.store.base import Side

_NOISE = 1e-9  # of the largest weight and of the largest part
_RANKED = 40_000  # So many causes are kept by their weight, and as many by their part.
_IN_MESSAGE = 5
_NAMED_IN_FULL = 3  # A family of more members is given by its largest, and their number.
_LAST_INDEX = re.compile(r"\[[^\[\]]*\](?=[^\[\]]*$)|\(.*\)")
_NUMBER = re.compile(r"\d+")
_ITEM = np.dtype(
    [("is_row", "?"), ("is_equation", "?"), ("position", "i8"), ("weight", "f8"), ("bound", "f8")]
)


class _Source(NamedTuple):
    side: Side
    weights: Vector
    lower: Vector
    upper: Vector


class Causes:
    """Those of one result. Of very many it holds only the strongest, and at least `count`."""

    def __init__(
        self,
        status: str,
        vector: Callable[[str], Vector | None],
        names: NamesOf,
        workspace: Workspace,
        count: int = 0,
    ):
        self._chunk, self._most = workspace.chunk, max(count, _RANKED)
        sources = _sources(status, vector)
        self._margin, self._is_whole = 0.0, True
        items = self._strongest(sources, _crossed)
        is_sum = status == "infeasible" and not items.size
        if not items.size:
            items = self._strongest(sources, _held if is_sum else _moved)
        self._margin *= is_sum
        strengths = abs(items["weight"])
        parts = _parts(items) if is_sum else strengths
        kept = (strengths > _NOISE * strengths.max(initial=0)) | (
            parts > _NOISE * parts.max(initial=0)
        )
        self._items, self._parts = items[kept], parts[kept]
        self._names = self._look_up(names)
        self._families = self._group()
        for first, *others in self._families.values():
            # A lone limit of 0, such as a ban on emissions, has no term and is still a choice.
            if (
                not others
                and self._items["is_row"][first]
                and not self._items["is_equation"][first]
            ):
                self._parts[first] = self._parts[first] or max(self._margin, 0.0)

    def largest(self, count: int) -> list[Cause]:
        order = np.lexsort((-abs(self._items["weight"]), -self._parts))
        return [self._cause(index) for index in order[:count].tolist()]

    def sentence(self) -> str:
        """Lists families of names: the small ones first, as a modeller can change those by hand."""

        def rank(members: list[int]) -> tuple[bool, int, float]:
            part = float(self._parts[members].sum())
            return part == 0, int(math.log10(len(members))), -part

        texts, lead = [], None
        for family, members in sorted(self._families.items(), key=lambda each: rank(each[1])):
            members = sorted(members, key=lambda index: -self._parts[index])
            lead = members[0] if lead is None else lead
            if len(members) <= _NAMED_IN_FULL:
                texts += [str(self._cause(index)) for index in members]
            else:
                more = f"{'' if self._is_whole else 'at least '}{len(members) - 1:,} more"
                texts.append(f"{self._cause(members[0])} and {more} like {family[-1]!r}")
            if len(texts) > _IN_MESSAGE:
                texts[_IN_MESSAGE:] = ["and more"]
                break
        if lead is None or not self._margin > 0:
            return ", ".join(texts)
        distance = self._margin / abs(self._items["weight"][lead])
        return (
            f"{', '.join(texts)}. The first alone would have to give way by {distance:.6g} or more"
        )

    def _strongest(
        self, sources: list[_Source], weigh: Callable[[_Source, slice], list[np.ndarray]]
    ) -> np.ndarray:
        found = np.zeros(0, _ITEM)
        for source in sources:
            for part in slices(source.lower.shape[0], min(self._chunk, self._most)):
                for weights in weigh(source, part):
                    new = _items(source, part, weights)
                    self._margin += float(_terms(new).sum())
                    found = np.concatenate([found, new])
                if found.size > 3 * self._most:
                    keys = abs(found["weight"]), _parts(found)
                    best = (np.argsort(-key, kind="stable")[: self._most] for key in keys)
                    found, self._is_whole = found[np.union1d(*best)], False
        return found

    def _look_up(self, names: NamesOf) -> list[str | None]:
        found: list[str | None] = [None] * self._items.size
        for is_row in (True, False):
            indices = np.flatnonzero(self._items["is_row"] == is_row)
            known = names("rows" if is_row else "columns") if indices.size else None
            if known is not None:
                for index, name in _picked(known, self._items["position"][indices], self._chunk):
                    found[indices[index]] = name
        return found

    def _group(self) -> dict[tuple[bool, bool, str], list[int]]:
        """An item without a name is a family of its own, and so is each side of a bound."""
        families, items = defaultdict(list), self._items
        is_lower = (items["weight"] > 0) & ~items["is_equation"]
        kinds = zip(items["is_row"].tolist(), is_lower.tolist(), strict=True)
        for index, (kind, name) in enumerate(zip(kinds, self._names, strict=True)):
            families[*kind, str(index) if name is None else family_of(name)].append(index)
        return families

    def _cause(self, index: int) -> Cause:
        is_row, _, position, weight, bound = self._items[index].item()
        side, part = "lower" if weight > 0 else "upper", self._parts[index] / self._largest_part
        kind = "row" if is_row else "variable"
        return Cause(kind, position, self._names[index], side, bound, float(part))

    @cached_property
    def _largest_part(self) -> float:
        return float(self._parts.max()) or 1.0


def family_of(name: str) -> str:
    """Puts a star for a name's last index and for its numbers: p[noon, coal] is of p[*]."""
    return _NUMBER.sub("*", _LAST_INDEX.sub(lambda index: f"{index[0][0]}*{index[0][-1]}", name))


def _sources(status: str, vector: Callable[[str], Vector | None]) -> list[_Source]:
    wanted: dict[Side, tuple[str, ...]] = {"columns": ("certificate", "lower", "upper")}
    if status == "infeasible":
        wanted = {
            "rows": ("certificate", "row_lower", "row_upper"),
            "columns": ("ray_costs", "lower", "upper"),
        }
    sources = []
    for side, names in wanted.items():
        weights, lower, upper = map(vector, names)
        if weights is None or lower is None or upper is None:
            return []
        sources.append(_Source(side, weights, lower, upper))
    return sources


def _crossed(source: _Source, part: slice) -> list[np.ndarray]:
    """A lower bound above its upper bound needs no certificate."""
    weights = 1.0 * (source.lower[part] > source.upper[part])
    return [weights, -weights]


def _held(source: _Source, part: slice) -> list[np.ndarray]:
    weights = source.weights[part]
    bounds = np.where(weights > 0, source.lower[part], source.upper[part])
    return [np.where(np.isfinite(bounds), weights, 0.0)]


def _moved(source: _Source, part: slice) -> list[np.ndarray]:
    """A variable that falls heads for its lower bound, which is infinite."""
    return [-source.weights[part]]


def _items(source: _Source, part: slice, weights: np.ndarray) -> np.ndarray:
    places = np.flatnonzero(weights)
    items, lower, upper = np.zeros(places.size, _ITEM), source.lower[part], source.upper[part]
    items["is_row"], items["is_equation"] = source.side == "rows", (lower == upper)[places]
    items["position"], items["weight"] = part.start + places, weights[places]
    items["bound"] = np.where(weights > 0, lower, upper)[places]
    return items


def _terms(items: np.ndarray) -> np.ndarray:
    return items["weight"] * np.where(np.isfinite(items["bound"]), items["bound"], 0.0)


def _parts(items: np.ndarray) -> np.ndarray:
    return abs(_terms(items))


def _picked(names: Names, positions: np.ndarray, chunk: int) -> Iterator[tuple[int, str]]:
    """Gives the index and the name of each of `positions`, and decodes no others."""
    order = np.argsort(positions)
    for part, text, starts, stops in names.pieces(chunk):
        first, last = np.searchsorted(positions, (part.start, part.stop), sorter=order)
        for index in order[first:last].tolist():
            at = positions[index] - part.start
            yield index, text[starts[at] : stops[at]].tobytes().decode()
