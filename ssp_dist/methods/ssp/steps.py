"""The options of ssp, its step sizes, and the weights of its averages."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ssp_dist.core.settings import require_count, require_positive
from ssp_dist.errors import InputError

_RULES = ("decaying", "constant", "switching")
_AVERAGES = ("tail", "all", "last")
_RULES_OF = {"gamma": _RULES[:1], "step_size": _RULES[:2], "mu": _RULES[2:]}


@dataclass(frozen=True)
class Options:
    step_rule: str | None = None
    step_size: float | None = None
    gamma: float | None = None
    lipschitz: float | None = None
    mu: float | None = None
    beta: float = 1.0
    average: str = "tail"
    batch: int | None = None
    local_steps: int | None = None

    def __post_init__(self) -> None:
        require_positive(step_size=self.step_size, mu=self.mu)
        require_positive(gamma=self.gamma, lipschitz=self.lipschitz, or_zero=True)
        require_count(1, batch=self.batch, local_steps=self.local_steps)
        for name in ("step_size", "mu", "lipschitz"):
            if getattr(self, name) == math.inf:
                raise InputError(f"{name} must be finite")
        if not (isinstance(self.beta, int | float | np.number) and 0 < self.beta < 2):
            raise InputError(f"beta must lie strictly between 0 and 2, not {self.beta!r}")
        if self.gamma is not None and self.gamma >= 1:
            raise InputError(f"gamma must be below 1, not {self.gamma}")
        if self.rule not in _RULES:
            raise InputError(f"step_rule must be one of {', '.join(_RULES)}, not {self.rule!r}")
        if self.average not in _AVERAGES:
            raise InputError(f"average must be one of {', '.join(_AVERAGES)}, not {self.average!r}")
        for name, rules in _RULES_OF.items():
            if getattr(self, name) is not None and self.rule not in rules:
                raise InputError(f"the {self.rule} step rule takes no {name}")

    @property
    def rule(self) -> str:
        return self.step_rule or ("decaying" if self.mu is None else "switching")


class StepSizes(NamedTuple):
    """α_k = min(1/L, scale/(k + 1)^power). Power 1 is the switching rule, where scale is 8/μ."""

    scale: float
    power: float
    lipschitz: float

    def steps(self, first: int, count: int) -> np.ndarray:
        """Gives α_k for `count` steps from k = first."""
        steps = self.scale / np.arange(first + 1.0, first + count + 1.0) ** self.power
        return np.minimum(steps, 1 / self.lipschitz) if self.lipschitz else steps

    def weights(self, first: int, count: int) -> np.ndarray:
        """The weight of x_j in the average, from j = first."""
        if self.power == 1:  # Theorem 9
            j = np.arange(float(first), first + count)
            return np.where(j > math.floor(self.scale * self.lipschitz - 1), (j + 1) ** 2, 0.0)
        steps = self.steps(first, count)  # Theorem 7
        return steps * (2 - steps * self.lipschitz)


def schedule(options: Options, lipschitz: float, mu: float, scale: float) -> StepSizes:
    """Chooses the step sizes.

    The data's `lipschitz`, `mu` and `scale` stand in for unset options.
    """
    if options.lipschitz is not None:
        lipschitz = options.lipschitz
    if options.rule == "switching":
        return StepSizes(8 / (options.mu or mu), 1.0, lipschitz)
    power = 0.0 if options.rule == "constant" else 0.5 if options.gamma is None else options.gamma
    if options.step_size is not None:
        # Whoever asks for a step above 1/L holds L to be smaller than our bound.
        return StepSizes(options.step_size, power, min(lipschitz, 1 / options.step_size))
    if options.rule == "decaying":
        return StepSizes(scale, power, lipschitz)
    if not lipschitz:
        raise InputError(
            "a constant step needs step_size or lipschitz, unless a loss is squared or logistic"
        )
    return StepSizes(1 / lipschitz, power, lipschitz)
