"""What all the tasks of one build know.

The matrix's graph has a *node* for each row, and after those one for each column. A *stripe* is a
run of one side's nodes, and the task of that number answers for them. A *piece* is a share of the
entries. The numbers of both depend on the problem alone, and so does the store.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ssp_dist.store.base import SIDES, Side
from ssp_dist.store.sharing.exchange import Depot

# Tasks grow beyond these sizes once there are MOST_TASKS, since n tasks may exchange n² runs.
PIECE_ENTRIES, STRIPE_NODES, MOST_TASKS = 2**18, 2**18, 4096

ENTRY = np.dtype([("row", np.int64), ("column", np.int64), ("value", np.float64)])


def task_count(size: int, each: int) -> int:
    return min(max(-(-size // each), 1), MOST_TASKS)


@dataclass(frozen=True)
class Job:
    depot: Depot
    shape: tuple[int, int]
    seed: int
    widths: tuple[int, int]  # of a stripe of rows, and of one of columns

    @classmethod
    def of(cls, depot: Depot, shape: tuple[int, int], seed: int) -> "Job":
        rows, columns = (max(-(-n // task_count(n, STRIPE_NODES)), 1) for n in shape)
        return cls(depot, shape, seed, (rows, columns))

    @property
    def nodes(self) -> int:
        return sum(self.shape)

    @cached_property
    def side_stripes(self) -> dict[Side, range]:
        rows, columns = (max(-(-n // w), 1) for n, w in zip(self.shape, self.widths, strict=True))
        return {"rows": range(rows), "columns": range(rows, rows + columns)}

    @property
    def stripes(self) -> int:
        return self.side_stripes["columns"].stop

    def side_of(self, stripe: int) -> Side:
        return SIDES[stripe in self.side_stripes["columns"]]

    def first_node(self, side: Side) -> int:
        return 0 if side == "rows" else self.shape[0]

    def positions_of(self, stripe: int) -> range:
        side = self.side_of(stripe)
        length, width = (each[side == "columns"] for each in (self.shape, self.widths))
        start = (stripe - self.side_stripes[side].start) * width
        return range(start, min(start + width, length))

    def stripe_of(self, nodes: np.ndarray) -> np.ndarray:
        of_column = self.side_stripes["rows"].stop + (nodes - self.shape[0]) // self.widths[1]
        return np.where(nodes < self.shape[0], nodes // self.widths[0], of_column)
