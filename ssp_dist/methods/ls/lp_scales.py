"""The scale of each unknown of an LP's primal-dual system: how large it is expected to be.

With scales d, and M = [0 −Kᵀ; K 0], let step = d / (|M|·d). That serves as the step of an unknown
and as the weight of its row. By Cauchy-Schwarz the averaged projection is then never too long,
whatever d is, so d is free to follow the iterates.
"""

import math

import numpy as np

_SMOOTHING = 0.5
_FRACTION_AT_ZERO = 0.1  # An unknown at 0 is given this fraction of the typical size.
_MOST_FACTOR = 1e4
_MOST_LEVEL = 1e6


def steps(scale: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """Gives d / (|M|·d), where `reach` is |M|·d. Any step suits an unknown that is in no row."""
    return scale / np.where(reach > 0, reach, 1 / scale)


def squares(value: np.ndarray, scale: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The squared lengths of the values and of the scales, in the metric of the steps."""
    return np.array([(value**2 / step).sum(), (scale**2 / step).sum()])


def level(total_squares: np.ndarray) -> float:
    """A side's typical size over its scale, or 0 if it has not moved."""
    of_sizes, of_scales = total_squares.tolist()
    ratio = math.sqrt(of_sizes / of_scales) if of_scales > 0 else 0.0
    return min(max(ratio, 1 / _MOST_LEVEL), _MOST_LEVEL) if ratio > 0 else 0.0


def follow(scale: np.ndarray, factor: np.ndarray, value: np.ndarray, typical: float) -> None:
    """Moves the scales towards the values' sizes. `factor` is each one's own part, and fades."""
    if typical > 0:
        wanted = factor * (abs(value) / (typical * scale) + _FRACTION_AT_ZERO)
        wanted = np.clip(wanted**_SMOOTHING, 1 / _MOST_FACTOR, _MOST_FACTOR)
        scale *= typical**_SMOOTHING * wanted / factor
        factor[:] = wanted
