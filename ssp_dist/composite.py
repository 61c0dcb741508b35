"""The parts of a CompositeProblem: losses, penalties, constraints and sets.

A matrix is NumPy, SciPy sparse, a Dask array, a store's location or an iterator of row blocks. A
vector may be one number, which stands for every item. Parts are checked when the problem is made.

A part made of Python callables may have a `sample`, which takes a NumPy Generator and returns
anything. Each of that part's callables then gets the drawn value as its last argument.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

__all__ = [
    "AbsoluteLoss",
    "Ball",
    "Box",
    "ConeConstraints",
    "Constraint",
    "ConvexSet",
    "GroupPenalty",
    "HingeLoss",
    "HuberLoss",
    "L1Penalty",
    "LinearConstraints",
    "LinearCost",
    "LogisticLoss",
    "Loss",
    "Penalty",
    "QuantileLoss",
    "RidgePenalty",
    "Simplex",
    "SquaredLoss",
]


@dataclass(frozen=True, eq=False)
class _RowLoss:
    A: Any
    b: Any = None
    _: KW_ONLY
    weight: Any = 1.0


class SquaredLoss(_RowLoss):
    """Σ weight_i·(a_iᵀx − b_i)²/2. Without `b`, A is a store that holds it."""


class AbsoluteLoss(_RowLoss):
    """Σ weight_i·|a_iᵀx − b_i|. Without `b`, A is a store that holds it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class HuberLoss(_RowLoss):
    """Σ weight_i·h(a_iᵀx − b_i), where h(r) is r²/2 up to |r| = delta, and straight beyond."""

    delta: float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileLoss(_RowLoss):
    """Σ weight_i·max(quantile·r_i, (quantile − 1)·r_i), for r_i = b_i − a_iᵀx."""

    quantile: float = 0.5


class HingeLoss(_RowLoss):
    """Σ weight_i·max(0, 1 − b_i·a_iᵀx), for labels b of ±1, or those of the store A."""


class LogisticLoss(_RowLoss):
    """Σ weight_i·log(1 + exp(−b_i·a_iᵀx)), for labels b of ±1, or those of the store A."""


@dataclass(frozen=True, eq=False)
class LinearCost:
    """cᵀx."""

    c: Any


@dataclass(frozen=True, eq=False)
class Loss:
    """Your own f, or its mean over `sample`. `subgradient(x)` is a vector, `value(x)` a number."""

    subgradient: Callable[..., Any]
    _: KW_ONLY
    value: Callable[..., Any] | None = None
    sample: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class L1Penalty:
    """Σ weight_j·|x_j|."""

    weight: Any = 1.0


@dataclass(frozen=True, eq=False)
class RidgePenalty:
    """Σ weight_j·x_j²/2."""

    weight: Any = 1.0


@dataclass(frozen=True, eq=False)
class GroupPenalty:
    """Σ weight_g·‖x[g]‖₂ over lists g of positions in x, which may overlap."""

    groups: Sequence[Any]
    weight: Any = 1.0


@dataclass(frozen=True, eq=False)
class Penalty:
    """Your own g, or its mean over `sample`. `prox(x, step)` is argmin g(u) + ‖u − x‖²/(2·step)."""

    prox: Callable[..., Any]
    _: KW_ONLY
    value: Callable[..., Any] | None = None
    sample: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """lower ≤ Ax ≤ upper. Without either bound, A is a store that holds them."""

    A: Any
    _: KW_ONLY
    lower: Any = None
    upper: Any = None


@dataclass(frozen=True, eq=False)
class ConeConstraints:
    """‖A_i·x + b_i‖₂ ≤ c_iᵀx + d_i, for each row c_i of C.

    A and b hold the equally tall A_i and b_i one above the next. With `shared`, every cone has the
    whole of A and b, which are then held in memory.
    """

    A: Any
    b: Any
    C: Any
    d: Any
    _: KW_ONLY
    shared: bool = False


@dataclass(frozen=True, eq=False)
class Constraint:
    """Your own h(x) ≤ 0, for every draw of `sample`. `value(x)` is h."""

    value: Callable[..., Any]
    subgradient: Callable[..., Any]
    _: KW_ONLY
    sample: Callable[..., Any] | None = None


@dataclass(frozen=True, eq=False)
class Box:
    """lower ≤ x ≤ upper."""

    lower: Any = -math.inf
    upper: Any = math.inf


@dataclass(frozen=True, eq=False)
class Ball:
    """‖x − center‖₂ ≤ radius."""

    radius: float = 1.0
    center: Any = 0.0


@dataclass(frozen=True, eq=False)
class Simplex:
    """x ≥ 0 and Σ x_j = total."""

    total: float = 1.0


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """Your own set, whose nearest point to x is `project(x)`. As a constraint it may be sampled."""

    project: Callable[..., Any]
    _: KW_ONLY
    sample: Callable[..., Any] | None = None
