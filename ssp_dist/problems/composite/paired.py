"""The parts of a composite problem, with their vectors paired to their rows and to x."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ssp_dist import composite as parts
from ssp_dist.formats.tables.pairing import Pairing
from ssp_dist.problems.composite.stores import LOSS_KINDS, label

VECTORS_ALONG_X = {
    parts.LinearCost: ("c",),
    parts.L1Penalty: ("weight",),
    parts.RidgePenalty: ("weight",),
    parts.Box: ("lower", "upper"),
    parts.Ball: ("center",),
}
# For each matrix of a part, the vectors along its rows.
_VECTORS_ALONG_ROWS: dict[type, dict[str, tuple[str, ...]]] = {
    **{loss: {"A": ("b", "weight")} for loss in LOSS_KINDS},
    parts.LinearConstraints: {"A": ("lower", "upper")},
    parts.ConeConstraints: {"A": ("b",), "C": ("d",)},
}


class PairedParts:
    """Parts are told apart by identity, and each method gives a changed copy of one."""

    def __init__(self, every: Sequence[Any]):
        counters: dict[type, Iterator[int]] = defaultdict(lambda: itertools.count(1))
        self._numbers = {id(part): next(counters[type(part)]) for part in every}
        self._pairing = Pairing(
            {self._called(p, field): getattr(p, field) for p in every for field in _fields(p)}
        )

    def along_rows(self, part: Any) -> Any:
        changes: dict[str, Any] = {}
        for matrix, vectors in _VECTORS_ALONG_ROWS[type(part)].items():
            called = self._called(part, matrix)
            placed = self._pairing.rows(called, [self._called(part, each) for each in vectors])
            changes |= {matrix: self._pairing[called], **dict(zip(vectors, placed, strict=True))}
        return dataclasses.replace(part, **changes)

    def along_x(self, part: Any, labels: list[str] | None) -> Any:
        """A part without such vectors is returned as it is."""
        if not (fields := VECTORS_ALONG_X.get(type(part))):
            return part
        placed = self._pairing.along([self._called(part, each) for each in fields], lambda: labels)
        return dataclasses.replace(part, **dict(zip(fields, placed, strict=True)))

    def _called(self, part: Any, field: str) -> str:
        """Several parts of one kind are numbered."""
        number = self._numbers[id(part)]
        return label(part, field) + (f" number {number}" if number > 1 else "")


def _fields(part: Any) -> list[str]:
    along_rows = _VECTORS_ALONG_ROWS.get(type(part), {})
    of_rows = [field for matrix, vectors in along_rows.items() for field in (matrix, *vectors)]
    return [*of_rows, *VECTORS_ALONG_X.get(type(part), ())]
