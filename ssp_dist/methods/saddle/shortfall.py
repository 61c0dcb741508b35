"""Saying which error of an LP's point is still too large, and where."""

import bisect
from itertools import accumulate

from ssp_dist.methods.base import Shortfall
from ssp_dist.store.base import Store

_TEXTS = {
    "primal": "x is not feasible: {place} is violated by {amount:.3g}",
    "dual": "y is not feasible: the reduced cost of {place} has the wrong sign, by {amount:.3g}",
    "gap": "the gap is too wide: its largest part, {amount:.3g}, comes from {place}",
}


def describe(shortfall: Shortfall, store: Store) -> str:
    error, side, stored, amount = shortfall
    on_long = (side == "columns") == store.manifest.transposed
    position = (_long_position if on_long else _short_position)(store, stored)
    names = store.names(side)
    name = position if names is None else repr(names[position : position + 1][0])
    return _TEXTS[error].format(place=f"{side[:-1]} {name}", amount=amount)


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
