"""Handles to the vectors that workers hold, and what passes have shown about them.

Here x is the vector along the coordinates, and y is the one along the rows of K. In an LP that is
stored transposed, they are the user's y and x.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from ssp_dist.methods.saddle.certificates import RayQuality
from ssp_dist.methods.saddle.termination import Errors, Tallies
from ssp_dist.problems.saddle import Saddle


@dataclass(frozen=True)
class Vectors:
    """The names of some vectors, by the side along which they lie."""

    coordinates: tuple[str, ...] = ()
    rows: tuple[str, ...] = ()

    def __or__(self, other: "Vectors") -> "Vectors":
        return Vectors(self.coordinates + other.coordinates, self.rows + other.rows)

    @property
    def names(self) -> tuple[str, ...]:
        return self.rows + self.coordinates


class Point(NamedTuple):
    """The names of an x and a y on the workers."""

    x: str
    y: str

    @property
    def vectors(self) -> Vectors:
        return Vectors((self.x,), (self.y,))


ITERATE = Point("x", "y")
MEAN = Point("mean_x", "mean")  # of the iterates since the last restart
ANCHOR = Point("anchor_x", "anchor")  # the iterate at the last restart
PARKED = Point("parked_x", "parked")  # where the iterate waits while a finisher borrows the sweeps
BEST = Point("best_x", "best")  # the measured point with the least error
RAY = Point("ray_x", "ray")  # a ray has only one of the two

# With the iterate go g = Kᵀy, the steps' scales and factors, the stopping rule's floors, and a
# flag for each row of the working set. Within one check, "mean_g" is Kᵀ times the mean's y, and
# "work" carries a vector from one pass to the next.
ITERATE_VECTORS = ITERATE.vectors | MEAN.vectors | ANCHOR.vectors
ITERATE_VECTORS |= Vectors(("g", "factor", "scale", "floor"), ("working",))
PARKED_VECTORS = PARKED.vectors | Vectors(("parked_factor",))


class Occasion(Enum):
    """How the run came to measure a point."""

    START = auto()
    WARM_START = auto()  # The user gave both x and y.
    CHECK = auto()
    JUMP = auto()  # The iterate has moved to a finisher's point.
    RETURN = auto()  # The iterate is back at the parked point, which is no news to the finishers.
    REQUEST = auto()  # A finisher or a limit asked for the measurement.


@dataclass(frozen=True)
class Measured:
    """A point with the tallies of a pass over all rows. The next pass may overwrite the point."""

    point: Point
    tallies: Tallies
    saddle: Saddle  # the user's problem
    most_violation: float  # from the settings
    occasion: Occasion
    restarted: bool = False  # whether the check also restarted from this point

    @cached_property
    def errors(self) -> Errors:
        return Errors(self.saddle, self.tallies, True, self.most_violation)


class MeasuredRay(NamedTuple):
    """What a pass showed of the vector of RAY on the side where such a proof lies."""

    claim: str  # "infeasible" or "unbounded"
    quality: RayQuality
