"""Saying which error of an LP's point is still too large, and where."""

import bisect
import re
from collections.abc import Callable
from itertools import accumulate

from ssp_dist.methods.base import Shortfall
from ssp_dist.store.base import Side, Store

_TEXTS = {
    "primal": "x is not feasible: {place} is violated by {amount:.3g}",
    "dual": "y is not feasible: the reduced cost of {place} has the wrong sign, by {amount:.3g}",
    "gap": "the gap is too wide: its largest part, {amount:.3g}, comes from {place}",
}


def describe(shortfall: Shortfall, store: Store) -> str:
    error, side, stored, amount, beside = Shortfall(*shortfall)
    on_long = (side == "columns") == store.manifest.transposed
    position = (_long_position if on_long else _short_position)(store, stored)
    names = store.names(side)
    name = position if names is None else repr(names[position : position + 1][0])
    text = _TEXTS[error].format(place=f"{side[:-1]} {name}", amount=amount)
    return text if beside is None else f"{describe(beside, store)}; {text}"


def with_name(text: str, name_of: Callable[[Side, int], str]) -> str:
    """Puts a name for the position in what `describe` said of a problem without names."""

    def named(place: re.Match[str]) -> str:
        side: Side = "rows" if place[1] == "row" else "columns"
        return f"{place[1]} {name_of(side, int(place[2]))!r}"

    return re.sub(r"\b(row|column) (\d+)\b", named, text)


def _long_position(store: Store, stored: int) -> int:
    starts = list(accumulate(store.manifest.block_rows, initial=0))
    block = bisect.bisect_right(starts, stored) - 1
    return int(store.origin(block)[stored - starts[block]])


def _short_position(store: Store, stored: int) -> int:
    manifest = store.manifest
    if not manifest.parts:
        return stored
    if stored < manifest.shared:
        return int(store.short_origin()[stored])
    part = bisect.bisect_right(manifest.private_starts, stored) - 1
    return int(store.short_origin(part)[stored - manifest.private_starts[part]])
