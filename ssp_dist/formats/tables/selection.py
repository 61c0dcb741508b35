"""Which columns of a table are features, and where its targets and its weights come from."""

import bisect
import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables import frames
from ssp_dist.formats.tables.base import Frame, Partition, spelled
from ssp_dist.formats.tables.parquet import open_parquet
from ssp_dist.formats.tables.targets import require_length
from ssp_dist.formats.tables.tasks import is_lazy


class Column(NamedTuple):
    """One of the table's own columns."""

    position: int


LAST = Column(-1)


@dataclass(frozen=True)
class Selection:
    frame: Frame
    features: Sequence[int]
    # By "y" and "sample_weight": a Column, or a vector of NumPy, pandas or Dask.
    vectors: dict[str, Any]

    @property
    def names(self) -> list[str] | None:
        """Of the features. None where they are merely numbered, or a name is repeated."""
        names = [self.frame.names[position] for position in self.features]
        are_text = all(isinstance(name, str) for name in names)
        return names if are_text and len(set(names)) == len(names) else None

    def shares(self, heights: list[int], client: Any) -> list[dict[str, Any]]:
        """For each partition, what `read_vector` takes for each of the vectors."""
        shares: list[dict[str, Any]] = [{} for _ in heights]
        for name, vector in self.vectors.items():
            is_own = isinstance(vector, Column)
            parts = [vector] * len(heights) if is_own else _cut(vector, name, heights, client)
            for share, part in zip(shares, parts, strict=True):
                share[name] = part
        return shares


def select(table: Any, source: str, workspace: Workspace, client: Any, **given: Any) -> Selection:
    """`table` is what `as_frame` takes, or Parquet's location. A vector may be a column's name."""
    vectors = {name: vector for name, vector in given.items() if vector is not None}
    vectors |= {n: frames.one_column(v, n) for n, v in vectors.items() if hasattr(v, "ndim")}
    for name, vector in vectors.items():
        if frames.are_of_one_frame(table, vector):
            own = vector.name if isinstance(vector.name, str) else name
            while own in table.columns:
                own += "_"
            table, vectors[name] = table.assign(**{own: vector}), Column(len(table.columns))
    fuse = not any(map(is_lazy, vectors.values()))
    is_stored = isinstance(table, str | os.PathLike)
    frame = (
        open_parquet(table, workspace)
        if is_stored
        else frames.as_frame(table, source, client, fuse)
    )
    vectors = {n: Column(frame.find(v)) if isinstance(v, str) else v for n, v in vectors.items()}
    own_columns = (vector for vector in vectors.values() if isinstance(vector, Column))
    taken = {column.position % len(frame.names) for column in own_columns}
    features = [position for position in range(len(frame.names)) if position not in taken]
    if not features:
        raise InputError(f"{frame.source} has no column to serve as a feature")
    return Selection(frame, features, vectors)


def read_vector(
    partition: Partition, share: Any, name: str, as_labels: bool = False
) -> tuple[str, Iterator[np.ndarray]]:
    """What a message calls a vector, and its items along one partition, in pieces."""
    if isinstance(share, Column):
        called = f"column {spelled(partition.names[share.position])}"
        return called, partition.column(share.position, as_labels)
    return name, (frames.column_values(piece, as_labels, "the input", name) for piece in share)


def _cut(vector: Any, name: str, heights: list[int], client: Any) -> list[list[Any]]:
    """The vector's pieces along each partition. Rows go by position, as in scikit-learn."""
    if is_lazy(vector):
        import dask

        parts = frames.delayed_parts(vector, fuse=False)
        lengths, take = frames.part_heights(vector, parts, client), dask.delayed(_take)
    else:
        parts, lengths, take = [vector], [len(vector)], _take
    require_length(name, sum(lengths), sum(heights))
    edges, starts = (list(itertools.accumulate(each, initial=0)) for each in (heights, lengths))
    return [
        [
            take(parts[at], max(top - starts[at], 0), bottom - starts[at])
            for at in range(bisect.bisect(starts, top) - 1, bisect.bisect_left(starts, bottom))
        ]
        for top, bottom in itertools.pairwise(edges)
    ]


def _take(part: Any, start: int, stop: int) -> Any:
    return getattr(part, "iloc", part)[start:stop]
