"""The workers' hot rows, swept by the coordinator while they are too few to be worth a message."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ssp_dist.kernels.dual import Multipliers
from ssp_dist.kernels.terms import Rows, Terms
from ssp_dist.methods.dual.shard import Activity, DualShard
from ssp_dist.methods.dual.sweeper import Sweeper
from ssp_dist.methods.dual.working_set import joined
from ssp_dist.methods.team import Team

_NONZEROS_PER_WORKER = 3 * 10**5  # about what can be swept in the time of a call over Dask
_MOST_SHARE = 0.05  # of the matrix, since every review sends the rows anew
_MEMORY_SHARE = 0.1  # of the coordinator's budget; they are held twice while they are joined
_BYTES_PER_COORDINATE = 100


def worth_gathering(team: Team, activities: Sequence[Activity], nonzeros: int, short: int) -> bool:
    if team.size == 1 or not all(each.hot_bytes for each in activities):
        return False
    hot = sum(each.nonzeros for each in activities)
    size = sum(each.hot_bytes for each in activities) + _BYTES_PER_COORDINATE * short
    return (
        hot <= min(_NONZEROS_PER_WORKER * team.size, _MOST_SHARE * nonzeros)
        and size <= _MEMORY_SHARE * team.workspace.data_bytes
    )


class Gathered(Sweeper):
    """Answers like a team of one. The workers' multipliers are stale until `hand_back`."""

    size = 1

    def __init__(self, team: Team, short: Terms, step: np.ndarray):
        super().__init__(short)
        self.set_step(step)
        self._team = team
        parts: list[Any] = team.call(DualShard.hot_rows)
        self._ends = np.cumsum([len(part.positions) for part in parts])
        self._hot = joined(parts)

    def call(self, method: Any, *args: Any) -> list[Any]:
        return [self.total(method, *args)]

    def total(self, method: Any, *args: Any) -> Any:
        return getattr(self, method.__name__)(*args)

    def hand_back(self) -> None:
        y, mean, anchor, _ = self._hot.state
        for rank, part in enumerate(np.split(np.stack([y, mean, anchor]), self._ends[:-1], axis=1)):
            self._team.backend.call_one(rank, "take_back", part)

    def _active(
        self, key: int | None = None, changed: bool = True
    ) -> Iterator[tuple[Rows, Multipliers]]:
        yield self._hot.rows, self._hot.state
