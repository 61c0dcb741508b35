"""Presolve, the reduced store and postsolve, all by the workers of a cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ssp_dist.core.crew import Answer, Calls, Crew
from ssp_dist.core.workspace import Vector
from ssp_dist.problems.presolve.parallel import (
    ParallelReductions,
    Site,
    reduce_in_waves,
    screen_in_tasks,
)
from ssp_dist.problems.presolve.parallel_postsolve import users_multipliers, users_values
from ssp_dist.problems.presolve.reductions import GaveUp, is_worth_trying, pays
from ssp_dist.problems.presolve.spans import runs_of_blocks
from ssp_dist.run.delegation import Delegation, lodged_copy
from ssp_dist.store.base import Store
from ssp_dist.store.sharing.lodged import Lodge
from ssp_dist.store.striped.build import build_striped

# With fewer windows, one process is as quick, and its larger windows find a little more.
FEWEST_WINDOWS = 4


@dataclass(frozen=True)
class PresolvedOnWorkers:
    store: Store  # of the reduced LP
    reductions: ParallelReductions
    delegation: Delegation

    @property
    def shape(self) -> tuple[int, int]:
        return self.reductions.shape

    @property
    def nonzeros(self) -> int:
        return self.reductions.nonzeros

    def postsolve(self, vectors: dict[str, Vector], status: str) -> dict[str, Vector]:
        """`vectors` holds any of x, y and the certificate of `status`."""
        original = self.reductions.site.store

        def undo(lodge: Lodge, crew: Crew) -> dict[str, Vector]:
            whole: dict[str, Vector] = {}
            for name, vector in vectors.items():
                is_ray = name == "certificate"
                of_columns = name == "x" or (is_ray and status == "unbounded")
                undone = users_values if of_columns else users_multipliers
                stored = undone(self.reductions, lodged_copy(vector, lodge), is_ray, lodge, crew)
                side: Literal["rows", "columns"] = "columns" if of_columns else "rows"
                whole[name] = self.delegation.in_both_orders(original, side, stored, lodge, crew)
            return whole

        return self.delegation.insist(original, undo, status)


def presolve_on_workers(
    store: Store, delegation: Delegation, give_up: Callable[[], bool]
) -> PresolvedOnWorkers | Literal["does not pay"] | None:
    """None leaves presolve to this process, which also deals with an LP that it settles alone."""
    manifest = store.manifest
    if not manifest.parts or len(runs := runs_of_blocks(manifest)) < FEWEST_WINDOWS:
        return None

    def presolve(lodge: Lodge, crew: Crew) -> PresolvedOnWorkers | Literal["does not pay"] | None:
        site, crew = Site(store, lodge.room()), _Heeding(crew, give_up)
        if not is_worth_trying(manifest, screen_in_tasks(site, runs, crew)):
            return "does not pay"
        done = reduce_in_waves(site, runs, crew)
        if done.conflict or not min(done.shape):
            return None
        if not (done.swamped or pays(manifest, done.shape, done.nonzeros)):
            return "does not pay"
        scratch = lodge.depot.location
        reduced = build_striped(done.source(), delegation.workspace, crew=crew, scratch=scratch)
        return PresolvedOnWorkers(reduced, done, delegation)

    return delegation.run(store, presolve)


class _Heeding(Crew):
    """Looks at the limits before each stage."""

    def __init__(self, crew: Crew, give_up: Callable[[], bool]):
        self._crew, self._give_up = crew, give_up

    def map(self, stage: str, task: Callable[..., Answer], calls: Calls) -> list[Answer]:
        if self._give_up():
            raise GaveUp
        return self._crew.map(stage, task, calls)
