"""What a solve reports, while it runs and when it ends."""

import html
import math
import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ssp_dist.core.settings import require_count
from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector
from ssp_dist.errors import InputError

_ADVICE = {
    "optimal": "every error is within the tolerance",
    "infeasible": "no x meets the constraints; the certificate proves it",
    "unbounded": "x is feasible, and the objective improves for ever along the certificate",
    "time_limit": "this is the best point so far; more time may improve it",
    "pass_limit": "this is the best point so far; more passes may improve it",
    "interrupted": "this is the best point so far",
    "numerical_error": "the iterates diverged or stalled; this is the best point before that",
    "no_workers": "every worker was lost; this is the best point that was saved",
    "no_storage": "the store stayed out of reach; this is the best point that was saved",
}
PROVED = ("optimal", "infeasible", "unbounded")
_FIELDS = (
    "status",
    "objective",
    "primal_residual",
    "dual_residual",
    "gap",
    "max_violation",
    "passes",
    "rounds",
    "seconds",
    "method",
    "workers",
    "finished_by",
    "bound",
)


class Progress(NamedTuple):
    """One measurement of a run. A value that does not exist is None."""

    passes: float
    rounds: int
    seconds: float
    objective: float | None
    primal_residual: float | None
    dual_residual: float | None
    gap: float | None


class Cause(NamedTuple):
    """A bound that an infeasibility rests on, or a variable that an unbounded ray moves."""

    kind: str  # "row" or "variable"
    position: int
    name: str | None
    side: str  # "lower" or "upper"
    bound: float  # infinite along a ray
    weight: float  # its part in the contradiction or in the ray, over the largest part

    def __str__(self) -> str:
        name = self.position if self.name is None else repr(self.name)
        if math.isinf(self.bound):
            return f"{self.kind} {name} {'falls' if self.side == 'lower' else 'rises'}"
        return (
            f"{self.kind} {name} {'>=' if self.side == 'lower' else '<='} {self.bound + 0.0:.10g}"
        )


class Details(Protocol):
    """What needs the problem as well as the answer. Each is worked out when it is asked for."""

    def names(self, side: Literal["rows", "columns"]) -> Names | None: ...

    def vector(self, name: str) -> Vector | None: ...

    def table(self, side: Literal["rows", "columns"]) -> Any: ...

    def causes(self, count: int) -> list[Cause]: ...

    def causes_in_words(self) -> str: ...

    def save(self, path: str | os.PathLike[str]) -> None: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """`x`, `y` and `certificate` are in the input's own order and units, and load on first use."""

    status: str
    objective: float | None
    primal_residual: float | None
    dual_residual: float | None
    gap: float | None
    max_violation: float | None
    passes: float
    rounds: int
    seconds: float
    method: str
    workers: int
    history: tuple[Progress, ...] = ()
    finished_by: str | None = None  # what found the answer; None unless the status is proved
    bound: float | None = None  # The optimum is proved to be no better than this.
    _vectors: dict[str, Vector] = field(default_factory=dict)
    _details: Details | None = None
    _shortfall: str = ""  # at a limit: which error is still too large, and where
    _costs: dict[str, float] = field(default_factory=dict)  # where the time went, for benchmarks

    @cached_property
    def x(self) -> np.ndarray | None:
        return self._load("x")

    @cached_property
    def y(self) -> np.ndarray | None:
        """The rows' multipliers: c − Aᵀy is an LP's reduced cost."""
        return self._load("y")

    @cached_property
    def certificate(self) -> np.ndarray | None:
        """A ray of y if the status is infeasible, and of x if it is unbounded."""
        return self._load("certificate")

    @cached_property
    def reduced_costs(self) -> np.ndarray | None:
        """c − Aᵀy for an LP, or c + q∘x − Aᵀy with quadratic costs."""
        return None if self._details is None else _array(self._details.vector("reduced_costs"))

    @cached_property
    def activity(self) -> np.ndarray | None:
        """Ax"""
        return None if self._details is None else _array(self._details.vector("activity"))

    @cached_property
    def variables(self) -> Any:
        """A pandas table by name: value, reduced_cost, lower, upper and cost."""
        return self._with_problem.table("columns")

    @cached_property
    def constraints(self) -> Any:
        """A pandas table by name: activity, shadow_price, lower and upper."""
        return self._with_problem.table("rows")

    @cached_property
    def message(self) -> str:
        try:
            causes = "" if self._details is None else self._details.causes_in_words()
        except (OSError, InputError):  # the problem's store has gone
            causes = ""
        if causes:
            return f"{_ADVICE[self.status]}: {causes}"
        return "; ".join(filter(None, (_ADVICE[self.status], self._shortfall)))

    def explain(self, count: int = 10) -> list[Cause]:
        """The rows and bounds behind `infeasible`, or the variables of the ray, largest first."""
        require_count(1, count=count)
        return [] if self._details is None else self._details.causes(count)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the solution as .npz, .csv or .zarr, at a path or a URL."""
        self._with_problem.save(path)

    def to_dict(self) -> dict[str, Any]:
        """The fields that are no vectors, as JSON can hold them."""
        values = {name: getattr(self, name) for name in _FIELDS}
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in values.items()
        }

    def __repr__(self) -> str:
        return "\n".join(f"{name:<16} {text}" for name, text in self._lines())

    def _repr_html_(self) -> str:
        cell = '<td style="text-align:left">{}</td>'.format
        rows = (
            f"<tr><th>{name}</th>{cell(html.escape(text))}</tr>" for name, text in self._lines()
        )
        return f"<table>{''.join(rows)}</table>"

    def __getstate__(self) -> dict[str, Any]:
        """Scratch files do not travel."""
        return vars(self) | {"_vectors": {name: getattr(self, name) for name in self._vectors}}

    def _load(self, name: str) -> np.ndarray | None:
        return _array(self._vectors.get(name))

    @property
    def _with_problem(self) -> Details:
        if self._details is None:
            raise InputError("this result was made without its problem: solve that again")
        return self._details

    def _lines(self) -> list[tuple[str, str]]:
        formats = {
            "objective": ".10g",
            "bound": ".10g",
            "passes": ",.1f",
            "rounds": ",",
            "seconds": ".2f",
        }
        lines = [("status", f"{self.status}: {self.message}")]
        for name, value in list(self.to_dict().items())[1:]:
            if value is not None:
                default = ".1e" if isinstance(value, float) else ""
                lines.append((name, format(value, formats.get(name, default))))
        return lines


def _array(vector: Vector | None) -> np.ndarray | None:
    return None if vector is None else np.array(vector[:], np.float64)
