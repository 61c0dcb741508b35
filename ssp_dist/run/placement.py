"""Where a solve runs: threads here, or a Dask cluster, and what memory that leaves each."""

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ssp_dist.backends.base import Backend
from ssp_dist.backends.threads import ThreadBackend
from ssp_dist.core.memory import RUNTIME_BYTES, SMALLEST_DATA_BYTES
from ssp_dist.core.scratch import scratch_folder
from ssp_dist.core.settings import require_count
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.methods.base import Method
from ssp_dist.methods.saddle.shard import SHARED_BYTES
from ssp_dist.methods.saddle.short_side import HELD_BYTES, MAPPED_BYTES
from ssp_dist.problems.base import Problem, stores_of
from ssp_dist.store import save_store
from ssp_dist.store.base import Store
from ssp_dist.store.blocks import ENTRY_BYTES, bytes_per_row
from ssp_dist.store.cache import streaming_bytes
from ssp_dist.store.ordered import is_banded
from ssp_dist.store.write import stays_in_memory

# Without a cut, each further thread costs passes, and a sum over the short side in every round.
_NONZEROS_PER_THREAD = 3 * 10**7
_NONZEROS_PER_THREAD_AND_COORDINATE = 1000
_MOST_DEFAULT_THREADS = 8
# On a store that is cut, a thread costs neither, once it has this much to sweep between rounds.
_NONZEROS_PER_THREAD_ON_CUT = 4 * 10**5
# A square system makes many short calls, and its parts should not be much smaller than a plane.
_SQUARE_NONZEROS_PER_THREAD, _SQUARE_BYTES_PER_THREAD = 2 * 10**6, 90 * 10**6


@dataclass(frozen=True)
class Placement:
    """The user's choice of where to run. With none, the problem's size decides the threads."""

    threads: int | None = None
    workers: int | None = None
    scheduler: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    client: Any = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} each say where to run: give one of them")
        require_count(1, threads=self.threads, workers=self.workers)

    @property
    def on_dask(self) -> bool:
        return any(v is not None for name, v in vars(self).items() if name != "threads")

    @contextlib.contextmanager
    def reachable(self, problem: Problem) -> Iterator[Problem]:
        """Gives the problem in a form that the workers can read.

        One in memory is copied to a scratch store for a local cluster. Other clusters are sent it.
        """
        if self.workers is None or all(store.location for store in stores_of(problem)):
            yield problem
            return
        with scratch_folder() as scratch:
            stores = (
                store if store.location else save_store(store, os.path.join(scratch, str(index)))
                for index, store in enumerate(stores_of(problem))
            )
            yield problem._with_stores(tuple(stores))

    def open(
        self,
        methods: list[Method],
        workspace: Workspace,
        memory: Any,
        should_stop: Callable[[], bool],
        deadline: float = math.inf,
    ) -> Backend:
        """Starts the threads or connects to the cluster, if the memory budget allows."""
        stores = stores_of(methods[0].problem)
        short = max(method.short for method in methods)
        held = sum(map(_bytes_in_memory, stores))
        own = held + short * max(method.bytes_per_coordinate for method in methods)
        purpose = f"for vectors of the {short:,} numbers along the short side, and for blocks"
        if not stays_in_memory(held, workspace):  # It was read with a larger budget.
            purpose = "while this problem is held in memory; read it with the same `memory`"
        elif held:
            purpose = f"{purpose}, beside the problem itself"
        if self.on_dask:
            from ssp_dist.backends.dask.connect import open_dask_backend

            workspace.require(own, purpose)
            where = {name: value for name, value in vars(self).items() if name != "threads"}
            nonzeros = sum(store.manifest.nonzeros for store in stores)
            return open_dask_backend(
                **where,
                memory=memory,
                nonzeros=nonzeros,
                should_stop=should_stop,
                deadline=deadline,
            )
        each = short * max(method.shard_bytes_per_coordinate for method in methods)
        in_hand = max((streaming_bytes(store.manifest) for store in stores), default=0)
        each += in_hand * any(store.location or store.manifest.parts for store in stores)
        room = workspace.data_bytes * 3 // 4 - own
        if all(method.heeds_cut for method in methods) and stores[0].manifest.parts:
            # Threads divide the shared items among them, and each has its own blocks in hand.
            held = HELD_BYTES * short  # at most, and only with several threads
            that_fit = (room - held - each) // (2 * in_hand)
            threads = self.threads or _default_threads(stores, short, that_fit, is_cut=True)
            own += held * (threads > 1)
            workspace.require(own + each + (threads - 1) * in_hand, purpose)
            return ThreadBackend(threads, room - held * (threads > 1))
        if stores and stores[0].manifest.is_square:
            threads = self.threads or _threads_for_square(stores[0], room)
        else:
            threads = self.threads or _default_threads(stores, short, room // (2 * each + 1))
        workspace.require(own + threads * each, purpose)
        return ThreadBackend(threads, room)


def least_memory(store: Store) -> int:
    """The least budget at which one thread solves a store on disk, by the default method."""
    if store.manifest.is_square:
        return RUNTIME_BYTES + _SQUARE_BYTES_PER_THREAD
    coordinator = MAPPED_BYTES if store.manifest.parts else HELD_BYTES
    if store.manifest.kind == "system" and not store.manifest.parts:
        from ssp_dist.methods.newton.method import NewtonMethod

        coordinator = max(coordinator, NewtonMethod.bytes_per_coordinate)
    needed = (coordinator + SHARED_BYTES) * store.manifest.shared + streaming_bytes(store.manifest)
    return RUNTIME_BYTES + max(needed * 4 // 3, SMALLEST_DATA_BYTES)


def _bytes_in_memory(store: Store) -> int:
    manifest = store.manifest
    size = (
        ENTRY_BYTES * manifest.nonzeros + bytes_per_row(len(manifest.long_vectors)) * manifest.long
    )
    return 0 if store.location else size


def _threads_for_square(store: Store, room: int) -> int:
    """Threads would need a scattered system to be reordered, which takes longer than they save."""
    most = store.manifest.nonzeros // _SQUARE_NONZEROS_PER_THREAD
    most = min(most, room // _SQUARE_BYTES_PER_THREAD, _MOST_DEFAULT_THREADS)
    if most < 2 or not is_banded(store):
        return 1
    from dask.system import cpu_count

    return min(most, cpu_count())


def _default_threads(
    stores: tuple[Store, ...], short: int, that_fit: int, is_cut: bool = False
) -> int:
    nonzeros = sum(store.manifest.nonzeros for store in stores)
    busy = nonzeros // max(_NONZEROS_PER_THREAD, _NONZEROS_PER_THREAD_AND_COORDINATE * short)
    if is_cut:
        busy = nonzeros // _NONZEROS_PER_THREAD_ON_CUT
    if busy < 2:
        return 1
    from dask.system import cpu_count  # which heeds affinity and cgroups

    return max(1, min(busy, cpu_count(), that_fit, busy if is_cut else _MOST_DEFAULT_THREADS))
