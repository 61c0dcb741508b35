"""The protocol between the loop and its finishers, and a private way to choose among them."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, ClassVar, NamedTuple

from ssp_dist.methods.base import Measurement, Method
from ssp_dist.methods.dual.iteration import Iteration
from ssp_dist.methods.dual.judge import Offer
from ssp_dist.methods.dual.points import Measured, Vectors
from ssp_dist.methods.saddle.sides import Sides

NAMES = ("simplex", "interior point", "polishing", "ray search")
_choice: ContextVar[tuple[frozenset[str], bool]] = ContextVar(
    "choice", default=(frozenset(), False)
)


@contextlib.contextmanager
def leaving_out(*names: str, eager: bool = False) -> Iterator[None]:
    """For tests and benchmarks: solves in this thread do not begin these finishers.

    `leaving_out(*NAMES)` gives the sweeps alone. With `eager`, interior-point steps begin at the
    first point, and do not wait until the sweeps have cost as much.
    """
    if unknown := set(names) - set(NAMES):
        raise ValueError(f"no finisher is named {min(unknown)!r}")
    left_out, was_eager = _choice.get()
    token = _choice.set((left_out | set(names), eager or was_eager))
    try:
        yield
    finally:
        _choice.reset(token)


class Turn(NamedTuple):
    """What came of one call of a finisher."""

    offer: Offer | None = None  # for the judge, who alone can end the run
    is_last: bool = False  # If so, `end` follows, unless the offer has ended the run.
    progress: Measurement | None = None  # figures to show, which need only be estimates


class Finisher(ABC):
    """The loop asks `is_due` at each measurement of the iterate. If so, it calls `begin`, then
    `advance` once a step until a turn is the last, and then `end`.

    Between any two steps a snapshot may be taken, and the run may go back to one. Only `state` and
    `vectors` survive that. A finisher adds its own work to the method's `passes`.
    """

    name: ClassVar[str]  # as `Result.finished_by` gives it
    # Whether it also begins in the run that seeks a feasible point, and from an optimal point.
    serves_second_run: ClassVar[bool] = False
    improves_optimum: ClassVar[bool] = False
    # Its state is a dataclass of JSON values and NumPy arrays, which no other class writes.
    state_type: ClassVar[type]
    state: Any

    def __init__(self, method: Method, iteration: Iteration, sides: Sides):
        """It is cheap, and calls no worker. `iteration.short_side` runs passes, once deployed."""
        self.method, self.iteration, self.sides = method, iteration, sides
        self.store, self.saddle, self.tol = sides.store, sides.saddle, method.settings.tol
        self.state = self.state_type()
        left_out, self.is_eager = _choice.get()
        self._is_left_out = self.name in left_out

    @property
    def vectors(self) -> Vectors:
        """Those of its own that a snapshot must hold while it is active. It calls no worker."""
        return Vectors()

    @property
    def in_second_run(self) -> bool:
        return bool(self.method.state.judge.has_descent_ray)

    def may_begin(self) -> bool:
        status = self.method.status
        is_wanted = status is None or (status == "optimal" and self.improves_optimum)
        is_wanted &= self.serves_second_run or not self.in_second_run
        return is_wanted and not self._is_left_out

    @abstractmethod
    def is_due(self, measured: Measured) -> bool:
        """Says whether to take over from this point. It may keep notes in its state."""

    @abstractmethod
    def begin(self, measured: Measured) -> Turn:
        """Takes over, straight after `is_due` has said so."""

    def advance(self, passes_left: float) -> Turn:
        """Works for a second or two at most, since limits and Ctrl-C wait meanwhile."""
        return Turn(is_last=True)

    def end(self) -> Measured | None:
        """Hands back to the sweeps. If that moves the iterate, it gives the new one."""
        return None

    def conclude(self) -> Offer | None:
        """Makes a last offer, when a limit stops the run while this finisher is active."""
        return None

    def before_snapshot(self) -> None:  # noqa: B027
        """Brings `vectors` up to date, if it keeps them elsewhere while it works."""

    def notice_deployment(self, is_active: bool) -> None:  # noqa: B027
        """The shards are new: the run has started or resumed, or workers have come or gone.

        `state` and `vectors` are those of a snapshot. Anything else must be made again.
        """

    def close(self) -> None:  # noqa: B027
        """The run is over: it frees what the coordinator holds for it, and calls no worker."""

    def notice_second_run(self) -> None:  # noqa: B027
        """A descent ray is proved. The loop starts again, and a finisher that was active is not."""
