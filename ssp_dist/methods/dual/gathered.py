"""The workers' working sets, swept by the coordinator while they are not worth a message."""

from collections.abc import Iterator

import numpy as np

from ssp_dist.kernels.dual.sweep import Multipliers
from ssp_dist.kernels.terms import Rows
from ssp_dist.methods.dual import tuning
from ssp_dist.methods.dual.part import Activity
from ssp_dist.methods.dual.shard import DualShard
from ssp_dist.methods.dual.sweeper import Sweeper
from ssp_dist.methods.dual.working_set import joined
from ssp_dist.methods.saddle.coordinates import Coordinates
from ssp_dist.methods.saddle.short_side import ShortSide
from ssp_dist.problems.saddle import Saddle, terms

_BYTES_PER_COORDINATE = 100


def worth_gathering(short_side: ShortSide, activity: Activity, nonzeros: int) -> bool:
    team = short_side.team
    size = activity.copied_bytes + _BYTES_PER_COORDINATE * short_side.length
    most = min(tuning.MESSAGE_NONZEROS * team.size, tuning.MOST_GATHERED_FRACTION * nonzeros)
    return (
        team.size > 1
        and not short_side.is_cut
        and activity.nonzeros <= most
        and size <= tuning.GATHERED_MEMORY_FRACTION * team.workspace.data_bytes
    )


class Gathered:
    """Stands in for the one part of an only worker. The shards are stale until `hand_back`."""

    slots = None
    in_one_piece = True

    def __init__(self, short_side: ShortSide, saddle: Saddle):
        """The coordinates are its own, so that one call runs many rounds."""
        self._team, held = short_side.team, short_side.held
        sets = self._team.call(DualShard.lend_working_set)
        self._ends = np.cumsum([len(each.positions) for each in sets])
        self._set = joined(sets)
        none = Coordinates(range(0))
        none.terms = terms(0)
        self.sweeper = Sweeper(saddle, [self], held, none.terms)

    def active(
        self, changing: tuple[str, ...], key: int | None = None
    ) -> Iterator[tuple[Rows, Multipliers]]:
        yield self._set.rows, self._set.state

    def hand_back(self) -> None:
        states = np.split(np.stack(self._set.state[:3]), self._ends[:-1], axis=1)
        list(self._team.each(DualShard.take_back, states))
