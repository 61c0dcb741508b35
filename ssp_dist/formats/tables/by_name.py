"""Placing the values of a Series, or of the like, by the names that its index holds."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import is_instance
from ssp_dist.formats.tables.frames import is_dask_frame, is_dask_series
from ssp_dist.formats.text.lines import quoted, warn

# Gives the names along one side of a problem. They may be many, so they are read only if needed.
Labels = Callable[[], Sequence[str] | None]


def is_pandas(obj: Any) -> bool:
    return is_instance(obj, "pandas", "Series", "DataFrame")


def as_labelled(obj: Any) -> Any:
    """A vector of pandas or xarray as a pandas object whose index runs along it, or else None."""
    if is_instance(obj, "xarray", "DataArray") and obj.ndim in (1, 2) and obj.indexes:
        obj = obj.to_pandas()
    if not is_pandas(obj):
        return None
    return obj.T if obj.ndim == 2 and obj.shape[0] == 1 < obj.shape[1] else obj


def are_reordered(index: Any, other: Any) -> bool:
    """Whether two pandas indexes hold the same distinct labels, in different orders."""
    if len(index) != len(other) or index.nlevels != other.nlevels or index.equals(other):
        return False
    return index.is_unique and other.is_unique and bool(index.isin(other).all())


def by_name(obj: Any, labels: Labels, called: str, partial: bool = False) -> Any:
    """Its values in the order of the names, or `obj` itself if it is to go by position.

    A name that it lacks gets 0 if `partial`, and is otherwise refused.
    """
    is_lazy = is_dask_series(obj) or is_dask_frame(obj)
    if is_lazy and obj.index.name is None and obj.index.dtype.kind in "iu":
        return obj
    vector = as_labelled(obj)
    if (vector is None and not is_lazy) or (names := labels()) is None:
        return obj
    import pandas as pd

    vector = obj.compute() if is_lazy else vector
    given, wanted = pd.Index(map(str, vector.index), object), pd.Index(names, object)
    is_held = wanted.isin(given)
    if not is_held.any() and _folded(wanted).isin(_folded(given)).any():
        warn(f"{called} goes by position, since its index has the names in another case or spacing")
    if not wanted.is_unique or not is_held.any():
        return obj
    if given.equals(wanted):
        return vector.to_numpy()
    if vector.index.dtype.kind in "iu":  # such labels may be names by chance
        if not is_held.all() and not (partial and len(given) == is_held.sum() < len(wanted)):
            return obj
        if _may_be_row_numbers(vector.index):
            if is_held.all():
                warn(
                    f"{called} goes by position, since its index may be mere row numbers: "
                    "make the index text to place its values by name"
                )
            return obj
    if not given.is_unique:
        raise InputError(
            f"the index of {called} holds {quoted(given[given.duplicated()][0])} twice"
        )
    places = given.get_indexer(wanted)
    if not is_held.all():
        lacks = (
            f"the index of {called} lacks {np.count_nonzero(~is_held):,} of the problem's "
            f"{len(wanted):,} names, such as {quoted(wanted[~is_held][0])}"
        )
        if len(given) == len(wanted) and (places[is_held] == np.flatnonzero(is_held)).all():
            warn(f"{lacks}; values are taken in their order")
            return obj
        if not partial:
            raise InputError(lacks)
    elif len(given) > len(wanted) and not partial:
        warn(f"{called} has values for names that the problem lacks, which are not used")
    values = vector.to_numpy()[places]
    values[~is_held] = 0
    return values


def _folded(names: Any) -> Any:
    return names.str.strip().str.casefold()


def _may_be_row_numbers(index: Any) -> bool:
    """As pandas gives them to a table, which may have been sorted since."""
    return index.name is None and index.min() == 0 and index.max() == len(index) - 1
