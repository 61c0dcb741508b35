"""Inputs whose items belong together: paired rightly, or else with a warning."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ssp_dist.formats.tables import together
from ssp_dist.formats.tables.base import is_instance
from ssp_dist.formats.tables.by_name import Labels, are_reordered, as_labelled, by_name, is_pandas
from ssp_dist.formats.tables.frames import are_of_one_frame, one_column
from ssp_dist.formats.tables.parquet_files import FileOrder, unusual_order
from ssp_dist.formats.tables.tasks import is_lazy
from ssp_dist.formats.text.lines import warn

_SHUFFLED = (
    "the rows of {} come from a Dask shuffle, as after merge, set_index or sort_values, "
    "and may come in another order each time"
)


class Pairing:
    """The arguments of one call, by what a message calls them. The first may be a table.

    Dask collections that are shuffled, or that share tasks, are computed now and once. With
    `is_streamed`, the caller reads the table and its vectors in the same tasks, which often serves.
    """

    def __init__(self, given: Mapping[str, Any], client: Any = None, is_streamed: bool = False):
        self._given = dict(given)
        lazy = {name: each for name, each in given.items() if is_lazy(each) and _has_items(each)}
        collections = list(lazy.values())
        plans = together.plans_of(collections)
        self._shuffles = {name: plan.shuffles for name, plan in zip(lazy, plans, strict=True)}
        if any(self._shuffles.values()) or (
            together.share_tasks(plans) and not (is_streamed and _stream_as_one(given, lazy))
        ):
            self._given |= zip(lazy, together.computed(collections, plans, client), strict=True)

    def __getitem__(self, name: str) -> Any:
        return self._given[name]

    def along(
        self, vectors: Sequence[str], labels: Labels = lambda: None, beside: Sequence[str] = ()
    ) -> list[Any]:
        """The vectors along one side, each placed by name if it can be.

        The others go by position, with one another and with the rows of the inputs `beside`.
        """
        placed = {name: by_name(self[name], labels, name) for name in vectors}
        self._warn_of_orders([*beside, *(n for n in vectors if placed[n] is self[n])], beside)
        return list(placed.values())

    def rows(self, matrix: str, vectors: Sequence[str]) -> list[Any]:
        """The vectors along a matrix whose only names are a DataFrame's index, if that is text."""
        table = self[matrix]
        if is_pandas(table) and table.index.dtype.kind == "O":
            for name in vectors:
                vector = as_labelled(self[name])
                if vector is not None and are_reordered(table.index, vector.index):
                    self._given[name] = vector.reindex(table.index)
        return self.along(vectors, beside=[matrix])

    def warn_of_order(self, name: str, consequence: str) -> None:
        """For results that the user will match to the rows of this input."""
        if (order := self._order(name)) is not None:
            warn(f"{_described(order, name)}. {consequence}")

    def _order(self, name: str) -> Hashable:
        """None for the order that every reader gives."""
        if isinstance(self[name], str | os.PathLike):
            return unusual_order(self[name])
        return self._shuffles.get(name) or None

    def _warn_of_orders(self, names: Sequence[str], tables: Sequence[str]) -> None:
        names = [name for name in names if _has_items(self[name])]
        if len(names) < 2:
            return
        orders = {name: self._order(name) for name in names}
        if len(set(orders.values())) > 1:
            odd = next(name for name in names if orders[name] is not None)
            other = next(name for name in names if orders[name] != orders[odd])
            warn(
                f"{_described(orders[odd], odd)}. {other} is matched to them by position, perhaps "
                "wrongly: take both from the columns of one table"
            )
        labelled = {n: self[n] if n in tables else as_labelled(self[n]) for n in names}
        indexes = [(name, each.index) for name, each in labelled.items() if is_pandas(each)]
        for name, index in indexes[1:]:
            if are_reordered(indexes[0][1], index):
                warn(
                    f"{indexes[0][0]} and {name} order the same index differently, and go by "
                    "position: reindex one like the other, or pass an array"
                )


def _has_items(obj: Any) -> bool:
    """One number stands for every item, in any order."""
    if hasattr(obj, "ndim"):
        return obj.ndim > 0
    return hasattr(obj, "__iter__") or hasattr(obj, "shape") or isinstance(obj, os.PathLike)


def _stream_as_one(given: Mapping[str, Any], lazy: Mapping[str, Any]) -> bool:
    if next(iter(given)) not in lazy:
        return False
    (_, table), *vectors = lazy.items()
    if all(is_instance(each, "dask.array", "Array") for each in lazy.values()):
        return True
    return all(are_of_one_frame(table, one_column(each, name)) for name, each in vectors)


def _described(order: Hashable, name: str) -> str:
    if not isinstance(order, FileOrder):
        return _SHUFFLED.format(name)
    return (
        f"the rows of {name} follow the order of its files, with {order.earlier} before "
        f"{order.later}, while pandas, polars and DuckDB read these two the other way round"
    )
