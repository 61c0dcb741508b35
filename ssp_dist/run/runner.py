"""The runs of one solve: each sets up its methods, its workers and a driver."""

import contextlib
import dataclasses
import logging
import os
from collections.abc import Callable
from functools import cached_property

from ssp_dist.core.settings import Settings
from ssp_dist.core.urls import is_url
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import RowState, Snapshot
from ssp_dist.methods.registry import plan
from ssp_dist.methods.team import Team
from ssp_dist.problems.base import Problem, stores_of
from ssp_dist.result import Result
from ssp_dist.run.checkpoint import Checkpoints
from ssp_dist.run.delegation import Delegation
from ssp_dist.run.driver import Driver, Observer
from ssp_dist.run.placement import Placement
from ssp_dist.run.stand_ins import LabelledCheckpoints, StandIn, form_of, method_of

UserPoint = tuple[Vector, Vector | None]  # x and y, in the user's order and units
Start = Snapshot | UserPoint | None

log = logging.getLogger("ssp_dist")


@dataclasses.dataclass(frozen=True)
class Runner:
    """What all runs of one solve have in common. An LP may take several, because of presolve."""

    problem: Problem  # the user's
    placement: Placement
    workspace: Workspace
    memory: int | float | str | None  # as the user gave it, for the workers
    began: float
    should_stop: Callable[[], bool]
    callback: Observer | None
    checkpoints: LabelledCheckpoints | None
    checkpoint_every: float | None

    def run(
        self,
        settings: Settings,
        start: Start,
        stand_in: StandIn | None = None,
        after: Result | None = None,
    ) -> Result:
        """Solves the user's problem, or `stand_in` if that is given.

        The passes, rounds and history go on from those of the earlier run `after`.
        """

        def label() -> str:
            return "" if stand_in is None else stand_in.label()

        def checkpoints_in(folder: str | os.PathLike[str]) -> Checkpoints:
            made = LabelledCheckpoints(
                folder, self.problem._fingerprint(), self.workspace, settings
            )
            made.label = label()
            return made

        if self.checkpoints is not None:
            self.checkpoints.label = label()
        with self.placement.reachable(
            self.problem if stand_in is None else stand_in.problem
        ) as placed:
            lodge = next(map(self.delegation.lodge_for, stores_of(placed)), None)
            team = Team(self.workspace, self.placement == Placement(), lodge)
            planned = plan(placed, settings, self.workspace)
            methods = [each(placed, settings, team) for each in planned]
            at_url = any(is_url(store.location or "") for store in stores_of(placed))
            for store in stores_of(placed):
                store.keep_nearby()
            driver = Driver(
                methods,
                team,
                began=self.began,
                should_stop=self.should_stop,
                callback=self.callback,
                checkpoints=self.checkpoints,
                checkpoints_in=checkpoints_in,
                checkpoint_every=self.checkpoint_every,
                may_lose_workers=self.placement.on_dask or at_url,
            )
            if after is not None:
                driver.follow(after)
            rows: RowState = {}
            if isinstance(start, Snapshot):
                rows = driver.resume(self._without_label(start, settings))
            elif start is not None:
                rows = methods[0].warm_start(*start)
            team.backend = self.placement.open(
                methods,
                team.workspace,
                self.memory,
                self.should_stop,
                settings.deadline(self.began),
            )
            with contextlib.closing(team.backend):
                result = driver.run(rows)
            self.delegation.settle(result._vectors, result.status)
            return result

    @cached_property
    def delegation(self) -> Delegation:
        return Delegation(self.placement, self.workspace, self.memory)

    def _without_label(self, saved: Snapshot, settings: Settings) -> Snapshot:
        """Tests that a checkpoint is of the form of the problem now being solved."""
        assert self.checkpoints is not None
        folder, method = self.checkpoints.folder, method_of(saved)
        # The driver refuses another method, in plainer words.
        if saved.method != method + self.checkpoints.label and settings.method in ("auto", method):
            raise InputError(
                f"{folder} holds the checkpoints of this problem {form_of(saved)}, in a way that "
                "this run cannot repeat: resume with the release that made them"
            )
        log.info("resuming from round %d, saved in %s", saved.rounds, folder)
        return dataclasses.replace(saved, method=method)
