"""Calling a function on each partition of a table, with few of them in memory at once."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

from ssp_dist.core.crew import Crew
from ssp_dist.core.memory import MB
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.tables.base import is_instance

_TASK_BYTES = 160 * MB  # a quarter of it holds one partition's spools


class Workers(Crew):
    """A Dask cluster, for ordinary tasks."""

    @abstractmethod
    def compute(self, tasks: list[Any], stage: str = "converting the table") -> list[Any]:
        """Runs Dask's own Delayed objects."""


def task_workspace(data_bytes: int) -> Workspace:
    """Small, since a worker may run a task on each of its threads."""
    return Workspace.of_worker(min(data_bytes, _TASK_BYTES))


def is_lazy(obj: Any) -> bool:
    kinds = {"delayed": ["Delayed"], "array": ["Array"], "dataframe": ["DataFrame", "Series"]}
    return any(is_instance(obj, f"dask.{module}", *names) for module, names in kinds.items())


def _holds_lazy(obj: Any) -> bool:
    if isinstance(obj, dict):
        obj = list(obj.values())
    return any(map(_holds_lazy, obj)) if type(obj) in (list, tuple) else is_lazy(obj)


def as_tasks(function: Callable[..., Any], calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    import dask

    task = dask.delayed(function, pure=False, traverse=False)
    return [task(*arguments) for arguments in calls]


def compute(
    function: Callable[..., Any], calls: Sequence[tuple[Any, ...]], client: Any, here: bool = False
) -> list[Any]:
    """Arguments may be Delayed. The function then runs where they are, or else `here`."""
    if not any(map(_holds_lazy, calls)):
        return [function(*arguments) for arguments in calls]
    import dask

    if here and (client is not None or dask.base.get_scheduler() is not None):
        return [function(*dask.compute(*each, scheduler=client)) for each in calls]
    return compute_tasks(as_tasks(function, calls), client)


def compute_tasks(tasks: Sequence[Any], client: Any) -> list[Any]:
    """One at a time, unless the user has chosen a scheduler."""
    import dask

    is_chosen = client is not None or dask.base.get_scheduler() is not None
    return list(dask.compute(*tasks, scheduler=client if is_chosen else "synchronous"))
