"""What the user asked of a solve, checked once."""

import math
import numbers
from dataclasses import dataclass, field, replace
from typing import Any

from ssp_dist.errors import InputError

DEFAULT_TOL = 1e-4


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    given_tol: float | None = None
    atol: float | None = None
    time_limit: float | None = None
    max_passes: float | None = None
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)  # of the method
    # A further limit on the violation of an LP's row or column, as a fraction of its terms.
    most_violation: float = math.inf

    def __post_init__(self) -> None:
        require_positive(tol=self.given_tol, atol=self.atol, max_passes=self.max_passes)
        require_positive(time_limit=self.time_limit, or_zero=True)
        if self.given_tol is not None and self.given_tol >= 1:
            raise InputError(f"tol is a relative error and must be below 1, not {self.given_tol}")
        require_count(0, seed=self.seed)
        object.__setattr__(self, "seed", int(self.seed))  # NumPy's integers would overflow.

    @property
    def tol(self) -> float:
        return DEFAULT_TOL if self.given_tol is None else self.given_tol

    @property
    def only_atol(self) -> bool:
        """Says whether only `atol` was given. The default tolerance must not stop such a run."""
        return self.atol is not None and self.given_tol is None

    @property
    def leaves_effort_open(self) -> bool:
        """Says whether the method, its options and the passes are all left to us."""
        return self.method == "auto" and self.max_passes is None and not self.options

    def deadline(self, began: float) -> float:
        """Gives the moment at which the time limit ends, on the clock that gave `began`."""
        return math.inf if self.time_limit is None else began + self.time_limit

    def tightened(self, fraction: float, most_violation: float, most_passes: float) -> "Settings":
        return replace(
            self,
            given_tol=None if self.only_atol else fraction * self.tol,
            atol=self.atol and fraction * self.atol,
            max_passes=min(self.max_passes or math.inf, most_passes),
            most_violation=most_violation,
        )


def require_positive(*, or_zero: bool = False, **values: Any) -> None:
    """Refuses any of these values that is not a positive number. None is allowed."""
    for name, value in values.items():
        if value is None:
            continue
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise InputError(f"{name} must be a number, not {value!r}")
        if value < 0 or (value == 0 and not or_zero):
            raise InputError(f"{name} must be {'at least' if or_zero else 'above'} 0, not {value}")


def require_count(least: int, **values: Any) -> None:
    """Refuses any of these values that is not a whole number from `least`. None is allowed."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}")
