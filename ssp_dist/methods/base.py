"""What the driver needs of a method. A method never knows where its workers run."""

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ssp_dist.core.settings import Settings
from ssp_dist.core.workspace import Spool, Vector
from ssp_dist.methods.team import Team
from ssp_dist.store.base import Side

# The vectors that workers hold, by name and in stored order. Most lie along the stored rows.
RowState = Mapping[str, Vector]


class Shortfall(NamedTuple):
    """The error that most keeps an LP's point from being optimal."""

    error: str  # "primal", "dual" or "gap"
    side: Side
    position: int  # of the row or column where it is largest, in stored order
    amount: float
    beside: Any = None  # the Shortfall of the worst row, if x is not feasible either


class Measurement(NamedTuple):
    """What a full pass showed of one point. The best point is the one with the least `error`."""

    error: float
    objective: float | None = None
    primal_residual: float | None = None
    dual_residual: float | None = None
    gap: float | None = None
    max_violation: float | None = None
    shortfall: Shortfall | None = None  # a checkpoint gives it back as a list
    bound: float | None = None  # on the optimum; beside the best point, the tightest of the run


class Solution(NamedTuple):
    """A method's answer, in the user's order and units."""

    x: Vector | None
    y: Vector | None = None
    certificate: Vector | None = None


@dataclass
class Snapshot:
    """All that a run needs to go on, on any number of workers."""

    method: str
    values: dict[str, Any]  # the fields of the method's state
    rows: RowState = field(default_factory=dict)
    best: Measurement | None = None
    passes: float = 0.0
    rounds: int = 0


class Method(ABC):
    """The coordinator's side of an algorithm. Its workers' side is a `Shard`.

    The driver calls `deploy`, then `step` until there is a status or a limit, and then `solution`.
    `__init__` is cheap, checks the options, and calls no worker.

    All that changes between steps lies in `state` and in the shards' vectors named by `row_state`.
    `state` is a dataclass of NumPy arrays and JSON values, or holds one such dataclass for each of
    its writers. None of it depends on a clock, so a resumed run equals one that never stopped.
    """

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # the keywords that it takes beside solve's own
    default_passes: float = 1e6
    # The next four size the memory budget. A coordinate is an item of the matrix's short side.
    short: int  # how many coordinates a process may have to hold
    heeds_cut: ClassVar[bool] = False  # whether those are only the ones that parts share
    bytes_per_coordinate: int  # on the coordinator, snapshots included
    shard_bytes_per_coordinate: int  # on each worker
    state: Any
    finished_by = "sweeps"  # `Result.finished_by`, which is read once a status is proved

    def __init__(self, problem: Any, settings: Settings, team: Team):
        self.problem, self.settings, self.team = problem, settings, team
        self.passes = 0.0  # nonzeros visited over nonzeros stored, checks included
        self.rounds = 0
        self.costs: defaultdict[str, float] = defaultdict(float)  # for benchmarks
        self.status: str | None = None
        self.latest: Measurement | None = None  # may be an estimate; for progress alone
        self.best: Measurement | None = None
        # Set by a method that gives up, and leaves the problem to the next one from this x.
        self.handover: np.ndarray | None = None
        self.handover_y: Vector | None = None  # the user's y to go with it

    @abstractmethod
    def deploy(self, rows: RowState) -> None:
        """Starts the shards through `team.deploy`; `rows` is a snapshot's, a warm start's or {}."""

    @abstractmethod
    def step(self, passes_left: float) -> None:
        """Works for tens of milliseconds, or for one round if that takes longer.

        `passes_left` is above 1; the last pass is kept for `conclude`.
        """

    @abstractmethod
    def conclude(self) -> None:
        """Measures the current point at a limit, if it is new, so that `best` exists."""

    @abstractmethod
    def solution(self, rows: RowState) -> Solution:
        """Gives the best point, from `state` and the vectors `solution_rows`. Calls no worker."""

    @property
    def row_state(self) -> tuple[str, ...]:
        """The names of the workers' vectors that a snapshot must hold."""
        return ()

    @property
    def solution_rows(self) -> tuple[str, ...]:
        """The names of the workers' vectors that `solution` needs."""
        return ()

    @abstractmethod
    def warm_start(self, x: Vector, y: Vector | None) -> RowState:
        """Starts from the user's x and y. Called before `deploy`, which gets what this returns."""

    def close(self) -> None:  # noqa: B027
        """Frees what the coordinator holds beside `state`, once no step will follow."""

    def shortfall(self) -> str:
        """Says in words what the best point lacks, if the method can tell. Calls no worker."""
        return ""

    def record(self, measurement: Measurement) -> bool:
        """Notes a full measurement, and says whether its point is the best so far."""
        self.latest = measurement
        if self.best is not None and not measurement.error < self.best.error:
            return False
        self.best = measurement
        return True

    def pull(self, name: str) -> Spool:
        """Fetches one of the vectors of `row_state` from the workers."""
        return self.team.pull(name)

    def migrate(self, saved: Snapshot) -> Snapshot:
        """Gives a checkpoint of an earlier release the names that this one uses."""
        return saved

    def snapshot(self, rows: RowState | None = None) -> Snapshot:
        if rows is None:
            rows = {name: self.pull(name) for name in self.row_state}
        values = copy.deepcopy(self.state_values())
        return Snapshot(self.name, values, rows, self.best, self.passes, self.rounds)

    def state_values(self) -> dict[str, Any]:
        """Gives the state's fields. Those of an inner record are named "record.field"."""
        values: dict[str, Any] = {}
        for name, value in vars(self.state).items():
            inner = vars(value) if is_dataclass(value) else None
            values |= {f"{name}.{k}": v for k, v in inner.items()} if inner else {name: value}
        return values

    def reset(self, passes: float, rounds: int) -> None:
        """Makes the method new again, to take over a run that has done this much work."""
        type(self).__init__(self, self.problem, self.settings, self.team)
        self.passes, self.rounds = passes, rounds

    def restore(self, snapshot: Snapshot) -> None:
        for name, value in copy.deepcopy(snapshot.values).items():
            record, _, key = name.rpartition(".")
            setattr(getattr(self.state, record) if record else self.state, key, value)
        self.best = self.latest = snapshot.best
        self.passes, self.rounds = snapshot.passes, snapshot.rounds
        self.status = self.handover = None
