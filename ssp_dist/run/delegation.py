"""Work before and after the rounds, which a cluster's workers do if they share storage."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

from ssp_dist.backends.dask.local_cluster import keeps_local_clusters
from ssp_dist.core.crew import Crew, Threads
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import ClusterError, InputError
from ssp_dist.methods.shard import LODGED_AT_ONCE
from ssp_dist.methods.team import Team
from ssp_dist.run.placement import Placement
from ssp_dist.store.base import Side, Store
from ssp_dist.store.order import BothOrders
from ssp_dist.store.sharing import lodged
from ssp_dist.store.sharing.exchange import Depot
from ssp_dist.store.sharing.lodged import Lodge, Lodged
from ssp_dist.store.sharing.reordering import put_in_users_order

# After any other status, the workers have gone or the user does not want to wait for them.
WITH_WORKERS = ("optimal", "infeasible", "unbounded", "pass_limit", "time_limit", "numerical_error")

Outcome = TypeVar("Outcome")
Chore = Callable[[Lodge, Crew], Outcome]

log = logging.getLogger("ssp_dist")


class Delegation:
    """Each chore has a way that needs no workers, so a cluster that fails costs only time."""

    def __init__(self, placement: Placement, workspace: Workspace, memory: Any = None):
        """`memory` is as the user gave it, for the workers."""
        self.placement, self.workspace, self._memory = placement, workspace, memory
        self._lodge: Lodge | None = None

    def lodge_for(self, store: Store) -> Lodge | None:
        """Where workers may leave vectors along this store. None if that would not pay."""
        is_large = sum(store.manifest.shape) >= lodged.LEAST_ITEMS
        if not (self.placement.on_dask and store.location and is_large):
            return None
        if self._lodge is None:
            from ssp_dist.backends.dask.tasks import shared_directory

            with contextlib.suppress(OSError):
                self._lodge = Lodge(None if self.placement.workers else shared_directory())
        return self._lodge

    def run(self, store: Store, chore: Chore[Outcome]) -> Outcome | None:
        """None if the workers do not all reach the store and the lodge, or have gone."""
        has_ended = self.placement.workers is not None and not keeps_local_clusters()
        if has_ended or (lodge := self.lodge_for(store)) is None:
            return None
        from ssp_dist.backends.dask.tasks import task_workers

        try:
            with task_workers(self.workspace.report, **self._where) as crew:
                if crew.all_agree(partial(_reaches, store, lodge.depot)):
                    return chore(lodge, crew)
        except (ClusterError, OSError) as error:
            log.warning("going on in this process: %s", error)
        return None

    def insist(self, store: Store, chore: Chore[Outcome], status: str) -> Outcome:
        """For a store that has a lodge. Where the workers cannot do the chore, threads do."""
        outcome = self.run(store, chore) if status in WITH_WORKERS else None
        assert self._lodge is not None
        return chore(self._lodge, Threads(self.workspace)) if outcome is None else outcome

    @contextlib.contextmanager
    def team(self, store: Store) -> Iterator[Team]:
        """For passes over a store."""
        from ssp_dist.backends.dask.connect import open_dask_backend

        team, nonzeros = Team(self.workspace, lodge=self.lodge_for(store)), store.manifest.nonzeros
        team.backend = open_dask_backend(**self._where, memory=self._memory, nonzeros=nonzeros)
        with contextlib.closing(team.backend):
            yield team

    def settle(self, vectors: dict[str, Vector], status: str) -> None:
        """Puts an answer in the user's order now, since its store may soon be gone."""
        waiting = [each for each in vectors.values() if isinstance(each, BothOrders)]

        def reorder(lodge: Lodge, crew: Crew) -> None:
            for each in waiting:
                each.user = put_in_users_order(each.store, each.is_short, each.stored, lodge, crew)

        if waiting and status in WITH_WORKERS:
            self.run(waiting[0].store, reorder)
        for each in waiting:
            each.settle()

    def in_both_orders(
        self, store: Store, side: Side, stored: Lodged, lodge: Lodge, crew: Crew
    ) -> BothOrders:
        short, user = is_short(store, side), stored
        if store.manifest.parts or not short:
            user = put_in_users_order(store, short, stored, lodge, crew)
        return BothOrders(store, short, stored, self.workspace, user)

    @property
    def _where(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self.placement).items() if value is not None}


def is_short(store: Store, side: Side) -> bool:
    return (side == "rows") == store.manifest.transposed


def lodged_copy(vector: Vector, lodge: Lodge) -> Lodged:
    """The vector in a form that workers can read."""
    vector = (
        vector.user
        if isinstance(vector, BothOrders) and isinstance(vector.user, Lodged)
        else vector
    )
    if isinstance(vector, Lodged):
        return vector
    room, parts = lodge.room(), slices(vector.shape[0], LODGED_AT_ONCE)
    return Lodged(room, [room.put(part.start, vector[part]) for part in parts], vector.shape[0])


def _reaches(store: Store, depot: Depot) -> bool:
    try:
        return depot.is_open() and store.manifest is not None and store.origin(0) is not None
    except (OSError, InputError):
        return False
