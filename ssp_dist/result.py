"""What a solve reports, while it runs and when it ends."""

import html
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.workspace import Vector

_ADVICE = {
    "optimal": "every error is within the tolerance",
    "infeasible": "no x meets the constraints; the certificate proves it",
    "unbounded": "x is feasible, and the objective improves for ever along the certificate",
    "time_limit": "this is the best point so far; more time may improve it",
    "pass_limit": "this is the best point so far; more passes may improve it",
    "interrupted": "this is the best point so far",
    "numerical_error": "the iterates diverged; this is the best point before that",
    "no_workers": "every worker was lost; this is the best point that was saved",
}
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
    _vectors: dict[str, Vector] = field(default_factory=dict)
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

    @property
    def message(self) -> str:
        return _ADVICE[self.status]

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
        return np.array(self._vectors[name][:], np.float64) if name in self._vectors else None

    def _lines(self) -> list[tuple[str, str]]:
        formats = {"objective": ".10g", "passes": ",.1f", "rounds": ",", "seconds": ".2f"}
        lines = [("status", f"{self.status}: {self.message}")]
        for name, value in list(self.to_dict().items())[1:]:
            if value is not None:
                default = ".1e" if isinstance(value, float) else ""
                lines.append((name, format(value, formats.get(name, default))))
        return lines
