"""Dask collections whose rows belong together, from one computation.

A shuffle, which `merge`, `set_index` and `sort_values` all make, may give its rows in another order
each time, and a user's own function may draw other numbers. Dask also plans each collection apart,
so that `t[columns]` and `t["y"]` get a shuffle each. Here they share one, which runs once.
"""

import contextlib
import itertools
import pickle
import re
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ssp_dist.core.scratch import scratch_folder
from ssp_dist.formats.tables.base import is_instance

# A broadcast join counts too, since its order of rows depends on how its input is partitioned.
_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle-|hashjoinp2p-|broadcastjoin-")
_APPEND_TO_DISK = "shuffle-partition-"


class Plan(NamedTuple):
    """How one collection is computed."""

    graph: dict[Any, Any]
    keys: list[Any]  # of its partitions or its chunks
    shuffles: frozenset[str]


def plans_of(collections: Sequence[Any]) -> list[Plan]:
    """What the collections share, their plans share."""
    frames = {at: each.expr for at, each in enumerate(collections) if not _is_array(each)}
    plans = {at: _plan(each) for at, each in enumerate(collections) if at not in frames}
    if frames:
        plans |= zip(frames, _frame_plans(list(frames.values())), strict=True)
    return [plans[at] for at in range(len(collections))]


def share_tasks(plans: Sequence[Plan]) -> bool:
    return any(not a.graph.keys().isdisjoint(b.graph) for a, b in itertools.combinations(plans, 2))


def computed(collections: Sequence[Any], plans: Sequence[Plan], client: Any) -> list[Any]:
    """Collections of the same values, which now lie on the cluster or on the scratch disk."""
    import dask
    from dask.optimization import cull

    keys = [key for plan in plans for key in plan.keys]
    graph = {key: task for plan in plans for key, task in plan.graph.items()}
    graph = _appending_in_order(cull(graph, keys)[0])
    get = dask.base.get_scheduler(scheduler=client) or dask.get
    if is_on_cluster(client):
        parts = map(dask.delayed, get(graph, keys, sync=False))
    else:
        saved = _SavedParts()
        saves = {(saved.name, at): (saved.save, at, key) for at, key in enumerate(keys)}
        get(graph | saves, list(saves))
        parts = map(dask.delayed(saved.load, pure=False), range(len(keys)))
    return [
        _like(each, list(itertools.islice(parts, len(plan.keys))))
        for each, plan in zip(collections, plans, strict=True)
    ]


def is_on_cluster(client: Any) -> bool:
    """Whether Dask computes through this client, or else through a default one."""
    from dask.base import get_scheduler

    return hasattr(getattr(get_scheduler(scheduler=client), "__self__", None), "scheduler_info")


def _is_array(collection: Any) -> bool:
    return is_instance(collection, "dask.array", "Array")


def _plan(recipe: Any) -> Plan:
    from dask.core import flatten

    graph = dict(recipe.__dask_graph__())
    names = {str(key[0]) for key in graph if isinstance(key, tuple)}
    keys = list(flatten(recipe.__dask_keys__()))
    return Plan(graph, keys, frozenset(filter(_SHUFFLE.match, names)))


def _frame_plans(expressions: list[Any]) -> list[Plan]:
    """Optimising drops the columns that nothing uses, but may split a shuffle in two."""
    from dask.dataframe.dask_expr._expr import Expr

    optimised = Expr(*expressions).optimize(fuse=False).operands
    plans = [_plan(each.lower_completely()) for each in optimised]
    if len({plan.shuffles for plan in plans}) == 1:
        return plans
    return [_plan(each.lower_completely()) for each in expressions]


def _appending_in_order(graph: dict[Any, Any]) -> dict[Any, Any]:
    """A shuffle on disk orders its rows as its tasks happen to run, so each waits for the last.

    Arrays made from one DataFrame each have a shuffle of their own, and these then run alike.
    """
    appends = (k for k in graph if isinstance(k, tuple) and str(k[0]).startswith(_APPEND_TO_DISK))
    for before, key in itertools.pairwise(sorted(appends)):
        if before[0] == key[0]:
            graph[key] = (_after, before, graph[key])
    return graph


def _after(_: Any, value: Any) -> Any:
    return value


def _like(collection: Any, parts: list[Any]) -> Any:
    """A collection of the same kind, made of these Delayed parts."""
    import dask

    if not _is_array(collection):
        import dask.dataframe

        with dask.config.set({"dataframe.convert-string": False}):  # labels keep their type
            return dask.dataframe.from_delayed(parts, collection._meta, verify_meta=False)
    from dask.highlevelgraph import HighLevelGraph

    name = f"computed-{uuid.uuid4().hex}"
    places = itertools.product(*map(range, collection.numblocks))
    layer: dict[Any, Any] = {
        (name, *place): part.key for place, part in zip(places, parts, strict=True)
    }
    graph = HighLevelGraph.from_collections(name, layer, parts)
    return dask.array.Array(graph, name, collection.chunks, meta=collection._meta)


class _SavedParts:
    """Files in a private folder, which goes when the last collection that reads it does."""

    def __init__(self) -> None:
        cleanup = contextlib.ExitStack()
        self._folder = Path(cleanup.enter_context(scratch_folder()))
        self.name = f"save-{uuid.uuid4().hex}"
        weakref.finalize(self, cleanup.close)

    def save(self, index: int, part: Any) -> None:
        with (self._folder / str(index)).open("wb") as file:
            pickle.dump(part, file, pickle.HIGHEST_PROTOCOL)

    def load(self, index: int) -> Any:
        with (self._folder / str(index)).open("rb") as file:
            return pickle.load(file)
