"""Two forecasts, in passes: what the sweeps still need, and what interior-point steps would take.

They were fitted to the public LPs as a whole, and heed no clock.
"""

import numpy as np

from ssp_dist.methods.factor import cost
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.parts import Part
from ssp_dist.methods.saddle.passes import Pass
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.store.base import Manifest

# The steps take about 30, but a pass of the sweeps, with its checks, takes longer than is counted.
STEPS = 25
_FEWEST_PASSES = 100  # Before these, the sweeps' error says little, and their point has no scale.
_FIXED_WORK = 2 * 10**6  # A small LP waits until the sweeps have visited this many more nonzeros.
# The sweeps' error is taken to fall as this power of the passes. Whatever it is, they are taken to
# need between these multiples of their passes again.
_DECAY, _LEAST_AGAIN, _MOST_AGAIN = 2.0, 0.5, 20
_ON_DISK = 2  # Beside the sweeps, a step beyond memory takes about so many times as long.
_AFTER_STEPS = 5000  # passes, for an LP that is like one which the steps had to solve
_FEWEST_ZEROS = 0.05  # Sweeps leave a larger fraction of x and y at 0; fixed variables make a few.


def for_sweeps(passes: float, excess: float, nonzeros: int, began_inside: bool) -> float:
    """`excess` is the least estimate of their error so far, over the tolerance."""
    again = min(max(excess ** (1 / _DECAY) - 1, _LEAST_AGAIN), _MOST_AGAIN)
    has_begun = passes >= _FEWEST_PASSES + _FIXED_WORK / nonzeros
    return max(again * passes if has_begun else 0.0, _AFTER_STEPS * began_inside)


def least_for_steps(manifest: Manifest, memory_bytes: float) -> float:
    """Before a plan has shown more: the order, and steps on a factor with no entries."""
    least = cost.node_cost(sum(manifest.shape), manifest.nonzeros, 0, 0.0, 0)
    work = STEPS * least.work * (_ON_DISK if least.kept_bytes > memory_bytes else 1)
    return work / manifest.nonzeros + cost.ANALYSIS_PER_NONZERO


def looks_interior(short_side: ShortSide, manifest: Manifest) -> bool:
    """Says whether the iterate has so few zeros that it must be an answer of the steps."""
    return sum(short_side.run(_CountZeros())) < _FEWEST_ZEROS * sum(manifest.shape)


class _CountZeros(Pass[int, int]):
    def inputs(self, coordinates: Coordinates) -> np.ndarray:
        return np.zeros((len(coordinates), 0))

    def over_rows(self, part: Part, inputs: np.ndarray, sums: np.ndarray) -> int:
        return sum(int((part.vector("y")[each.rows] == 0).sum()) for each in part.pieces)

    def over_coordinates(self, coordinates: Coordinates, sums: np.ndarray) -> int:
        return int((coordinates["x"] == 0).sum())
