"""What workers answer. Adding two answers gives the one for the rows of both."""

import operator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np


@dataclass
class _Sum:
    _maxima: ClassVar[tuple[str, ...]] = ()

    def __add__(self, other: Self) -> Self:
        def joined(name: str) -> Any:
            join: Any = np.maximum if name in self._maxima else operator.add
            return join(getattr(self, name), getattr(other, name))

        return type(self)(*(joined(field.name) for field in fields(self)))


@dataclass
class Moments(_Sum):
    columns: np.ndarray  # for each coordinate: its entries, Σ weight·a and Σ weight·a²
    targets: np.ndarray  # Σ weight·target, and Σ weight·target²; for constraints, of a bound
    kinds: np.ndarray  # the weight of each kind of loss; constraints count as the first


@dataclass
class Ranges(_Sum):
    _maxima = ("extremes",)
    extremes: np.ndarray  # each column's largest entry, and the largest of its negated entries


@dataclass
class Violations(_Sum):
    _maxima = ("largest", "unmet")
    squares: float = 0.0
    scaled_squares: float = 0.0  # as if each row had length 1
    bound_squares: float = 0.0
    largest: float = 0.0
    unmet: float = 0.0  # the largest over what is allowed


@dataclass
class Evaluation(_Sum):
    """The first index of the arrays is 0 for the losses, and 1 for the constraints."""

    tallies: np.ndarray
    products: np.ndarray  # Aᵀy for the positive y, and for the negative
    violations: Violations


@dataclass
class FarkasTest(_Sum):
    products: np.ndarray  # Cᵀy and |C|ᵀ|y|
    support: float = 0.0  # Σ y·bound
    size: float = 0.0  # Σ |y·bound|


@dataclass
class RayTest(_Sum):
    _maxima = ("worst",)
    slope: float = 0.0  # of the losses, far along the ray
    worst: float = 0.0  # the largest change of a row that must not change, as a share of its terms
