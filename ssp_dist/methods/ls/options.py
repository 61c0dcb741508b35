"""The options of ssp-ls on a system, checked once."""

import numbers
from dataclasses import dataclass

from ssp_dist.core.settings import require_count
from ssp_dist.errors import InputError

_CHOICES = {"sampling": ("uniform", "norm"), "average": ("plain", "extrapolated")}


@dataclass(frozen=True)
class SystemOptions:
    delta: float = 1.0
    beta: float = 1.6
    block_size: int = 1
    sampling: str = "uniform"
    average: str = "extrapolated"

    def __post_init__(self) -> None:
        require_relaxation(delta=self.delta, beta=self.beta)
        require_count(1, block_size=self.block_size)
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"{name} must be {' or '.join(choices)}, not {value!r}")


def require_relaxation(**values: object) -> None:
    for name, value in values.items():
        if not (isinstance(value, numbers.Real) and 0 < float(value) < 2):
            raise InputError(f"{name} must be a number in (0, 2), not {value!r}")
