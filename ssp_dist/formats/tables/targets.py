"""The target and the weight of each row: checked, turned into numbers, and added up."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xxhash

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import not_finite

Place = Callable[[int], str]  # what a message calls a row


class Tally:
    """The total weight of each class. A regression has the one class None."""

    def __init__(self, has_labels: bool):
        self.has_labels = has_labels
        self.weights: dict[Any, float] = {}

    @property
    def classes(self) -> list[Any]:
        """In rising order."""
        is_mixed = len({isinstance(label, str) for label in self.weights}) > 1
        return sorted(self.weights, key=str if is_mixed else None)

    def numbers(self, targets: np.ndarray, place: Place, name: str) -> np.ndarray:
        """Labels become their codes."""
        if targets.dtype.kind == "f" or not self.has_labels:
            targets = require_finite(targets, place, name)
        if not self.has_labels:
            return targets
        codes, left = np.empty(len(targets)), np.ones(len(targets), bool)
        while left.any():
            row = int(left.argmax())
            label = targets[row]
            label = label.item() if isinstance(label, np.generic) else label
            if label is None or label != label:
                raise not_finite(place(row), name, np.nan)
            self._add(label, 0.0)
            same = targets == targets[row]
            codes[same] = label_code(label)
            left &= ~same
        return codes

    def count(self, numbers: np.ndarray, weights: np.ndarray | None) -> None:
        """Adds the weights of rows whose targets became these numbers."""
        if not self.has_labels:
            self._add(None, len(numbers) if weights is None else weights.sum())
            return
        for label in self.weights:
            same = numbers == label_code(label)
            self._add(label, same.sum() if weights is None else weights @ same)

    def merge(self, others: Iterable["Tally"]) -> None:
        for other in others:
            for label, weight in other.weights.items():
                self._add(label, weight)

    def _add(self, label: Any, weight: float) -> None:
        self.weights[label] = self.weights.get(label, 0.0) + float(weight)
        if len(self.weights) > 2:
            first, second, third = self.weights
            raise InputError(
                f"Only binary classification is supported, and the label {third!r:.80} is a third "
                f"class, after {first!r:.80} and {second!r:.80}"
            )


def checked_vectors(
    given: Mapping[str, tuple[str, Iterable[np.ndarray]]],
    place: Place,
    height: int,
    tally: Tally,
    workspace: Workspace,
) -> dict[str, Vector]:
    """The vectors "label" and "weight", added to the tally.

    For any of "y" and "sample_weight", `given` has what a message calls it, and its pieces.
    """
    found: dict[str, Vector] = {}
    for name, (called, pieces) in given.items():
        stored, check = ("label", tally.numbers) if name == "y" else ("weight", _checked_weights)
        found[stored] = spool = workspace.spool()
        for piece in pieces:
            spool.append(check(piece, functools.partial(_place_after, place, len(spool)), called))
        require_length(name, len(spool), height)
    for part in slices(height if "label" in found else 0, workspace.chunk):
        tally.count(found["label"][part], found["weight"][part] if "weight" in found else None)
    return found


def require_length(name: str, length: int, height: int) -> None:
    if length != height:
        raise InputError(f"X has {height:,} samples, but {name} has {length:,} values")


def signs_of(codes: Vector, tally: Tally, workspace: Workspace) -> Vector:
    """-1 for the first class, and +1 for the second."""
    first, signs = label_code(tally.classes[0]), workspace.spool()
    for part in slices(codes.shape[0], workspace.chunk):
        signs.append(np.where(codes[part] == first, -1.0, 1.0))
    return signs


def _place_after(place: Place, start: int, row: int) -> str:
    return place(start + row)


def label_code(label: Any) -> float:
    """A number for a label, on which processes agree without talking: 53 bits of a digest."""
    if isinstance(label, int | float) and label == int(label):
        label = int(label)  # 1, 1.0 and True are one class
    return float(xxhash.xxh3_64_intdigest(repr(label).encode()) >> 11)


def require_finite(values: np.ndarray, place: Place, name: str) -> np.ndarray:
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        raise not_finite(place(row), name, values[row])
    return values


def _checked_weights(weights: np.ndarray, place: Place, name: str) -> np.ndarray:
    if (negative := require_finite(weights, place, name) < 0).any():
        raise InputError(f"{place(int(negative.argmax()))}, {name}: the weight is negative")
    return weights
