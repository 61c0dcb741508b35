"""An LP as three tables: its entries, its columns and its rows. docs/formats.md describes them."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xxhash

from ssp_dist.core.crew import Crew
from ssp_dist.core.table import Entries, Names, with_infinities
from ssp_dist.core.urls import is_url
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import Frame, Partition, find_column
from ssp_dist.formats.tables.frames import as_frame, is_data_frame, with_spelled_numbers
from ssp_dist.formats.tables.parquet import open_parquet
from ssp_dist.formats.tables.tasks import Workers, as_tasks, compute, is_lazy
from ssp_dist.formats.text.lines import quoted, warn
from ssp_dist.store import is_store
from ssp_dist.store.base import SIDES, Side
from ssp_dist.store.places.folders import LocalFolder, Location, folder_at
from ssp_dist.store.striped.source import (
    BATCH,
    NO_BLOCK,
    Items,
    Shares,
    SideSource,
    Source,
    regrouped,
)

TABLES = ("entries", "columns", "rows")
_NEEDED = {
    "entries": ("row", "column", "value"),
    "columns": ("column", "cost", "lower", "upper"),
    "rows": ("row", "lower", "upper"),
}
_OPTIONAL = {"entries": (), "columns": ("quadratic", "name", "block"), "rows": ("name", "block")}
_EXTENSIONS = ("", ".parquet", ".parq", ".pq")

Fields = dict[str, int]  # where a table has each of our columns


def tables_in(location: Location) -> dict[str, Location] | None:
    """The three tables of a folder. None unless it holds `entries`, or both of the others."""
    text = os.fspath(location)
    if text.startswith(("http://", "https://")) or text.rstrip("/").endswith(".zarr"):
        return None
    folder = folder_at(location)
    if is_store(location) if is_url(text) else not LocalFolder(folder.location).path.is_dir():
        return None
    members = folder.members()
    found = {n: [m for m in members if m.lower() in (n + e for e in _EXTENSIONS)] for n in TABLES}
    if not (found["entries"] or (found["rows"] and found["columns"])):
        return None
    for name, matches in found.items():
        if len(matches) != 1:
            fault = f"both {' and '.join(sorted(matches)[:2])}" if matches else f"no table {name}"
            raise InputError(
                f"{text} has {fault}: an LP needs entries, columns and rows, "
                "each one Parquet file or folder"
            )
    return {name: folder.child(match).location for name, [match] in found.items()}


def lp_source(
    tables: Mapping[str, Any],
    attributes: dict[str, Any],
    workspace: Workspace,
    client: Any,
    crew: Crew | None,
) -> Source:
    """Each table is a DataFrame, or the place of a Parquet table. Only their sizes are read now."""
    frames = {name: _frame(tables[name], name, workspace, client, crew) for name in TABLES}
    fields = {name: _fields(frame, name) for name, frame in frames.items()}
    # Entries that Dask has yet to compute are not counted, which would compute them twice.
    counted = [name for name in TABLES if name in SIDES or not is_lazy(tables[name])]
    heights = {name: sum(frames[name].count_rows()) for name in counted}
    shape = heights["rows"], heights["columns"]
    for side in SIDES:
        if not heights[side]:
            raise InputError(f"{frames[side].source}: the table has no rows")

    def shares(name: str, read: Callable[..., Iterator[Any]]) -> Shares:
        calls = [(partition,) for partition in frames[name].partitions]
        return PartitionShares(partial(read, fields[name]), calls, frames[name].is_portable, client)

    sides = {}
    for side in SIDES:
        read = partial(_read_items, side, heights[side], attributes["maximize"])
        sides[side] = SideSource(
            shares(side, read),
            tuple(_vector_names(side, fields[side]).values()),
            "name" in fields[side],
            "block" in fields[side],
            frames[side].source,
            partial(_place, frames[side]),
        )
    count = heights.get("entries", max(4 * max(shape), BATCH * len(frames["entries"].partitions)))
    entries = shares("entries", partial(_read_entries, shape))
    return Source("lp", shape, count, entries, sides, attributes)


@dataclass(frozen=True)
class PartitionShares(Shares):
    """Each call's first argument is a Partition, or something that Dask is to compute."""

    client: Any = None

    def run(
        self, crew: Crew, workspace: Workspace, stage: str, task: Callable[..., Any]
    ) -> list[Any]:
        first, is_sent = self.calls[0][0], self.is_portable and not crew.is_here
        if is_lazy(first):
            if is_sent and isinstance(crew, Workers):
                return crew.compute(as_tasks(task, self.numbered()), stage)
            return compute(task, self.numbered(), self.client, here=True)
        if is_sent and not crew.all_agree(first.is_readable):
            warn("the tables pass through this process, since some workers cannot read them")
            return Shares(self.read, self.calls, False).run(crew, workspace, stage, task)
        return super().run(crew, workspace, stage, task)


def _frame(table: Any, name: str, workspace: Workspace, client: Any, crew: Crew | None) -> Frame:
    if isinstance(table, str | os.PathLike):
        return open_parquet(table, workspace, with_index=True, crew=crew)
    if not is_data_frame(table):
        if not hasattr(table, "to_pandas"):  # as Arrow's and Polars' tables have
            raise InputError(
                f"{name} must be a DataFrame or the path of a Parquet table, "
                f"not {type(table).__name__}"
            )
        table = table.to_pandas()
    levels = (table._meta if is_lazy(table) else table).index.names
    if None not in levels and not set(levels) & set(table.columns):
        table = table.reset_index()
    if table.columns.has_duplicates:
        raise InputError(
            f"{name}: two columns are named {table.columns[table.columns.duplicated()][0]!r}"
        )
    texts = [each for each in table.columns if str(each).lower() in ("name", "block")]
    if not is_lazy(table):
        table = with_spelled_numbers(table.drop(columns=texts)).assign(**table[texts])
    return as_frame(table, name, client)


def _fields(frame: Frame, table: str) -> Fields:
    names = [str(name).strip() for name in frame.names]
    present = {name.lower() for name in names}
    wanted = [*_NEEDED[table], *(name for name in _OPTIONAL[table] if name in present)]
    fields = {name: find_column(names, name, frame.source) for name in wanted}
    if others := [name for at, name in enumerate(names) if at not in fields.values()]:
        if integral := [name for name in others if name.lower().startswith(("integ", "binary"))]:
            raise InputError(
                f"{frame.source} has the column {quoted(integral[0])}, but only continuous "
                "variables are solved for: leave it out to solve the relaxation"
            )
        warn(f"{frame.source}: these columns are not used: {quoted(', '.join(others))}")
    return fields


def _vector_names(side: Side, fields: Fields) -> dict[str, str]:
    """The store's name for each column of numbers."""
    prefix = "row_" * (side == "rows")
    return {n: prefix + n for n in ("cost", "quadratic", "lower", "upper") if n in fields}


def _place(frame: Frame, share: int, row: int) -> str:
    partition = frame.partitions[share]
    if is_lazy(partition):
        return f"{frame.source}, partition {share}, row {row}"
    return partition.place(row)


class _Batch:
    """Some rows of a table, whose checks name the file and the row."""

    def __init__(self, partition: Partition, first: int, columns: dict[str, np.ndarray]):
        self._partition, self._first, self.columns = partition, first, columns

    def refuse(self, name: str, is_faulty: np.ndarray, cause: str) -> None:
        """`cause` may quote the value, as {}."""
        if is_faulty.any():
            at = int(is_faulty.argmax())
            value = self.columns[name][at]
            shown = f"{value:.16g}" if isinstance(value, float) else quoted(str(value))
            place = self._partition.place(self._first + at)
            raise InputError(f"{place}, column {quoted(name)}: {cause.format(shown)}")

    def numbers(self, name: str, hint: str = "") -> np.ndarray:
        values = self.columns[name]
        self.refuse(name, np.isnan(values), f"the value is missing (NaN or null){hint}")
        return values

    def finite(self, name: str) -> np.ndarray:
        self.refuse(name, np.isinf(values := self.numbers(name)), "the value is infinite")
        return values

    def positions(self, name: str, length: int) -> np.ndarray:
        values = self.numbers(name)
        self.refuse(
            name,
            (values < 0) | (values >= length),
            f"{{}} is out of range: the table of {name}s has {length:,}, numbered from 0",
        )
        positions = values.astype(np.int64)
        self.refuse(name, positions != values, "{} is no whole number")
        return positions

    def bound(self, name: str) -> np.ndarray:
        free, impossible = (-np.inf, np.inf)[:: 1 if name == "lower" else -1]
        values = with_infinities(self.numbers(name, f"; write {free:g} for no bound"))
        self.refuse(name, values == impossible, "no x can meet the bound {}")
        return values


def _batches(partition: Partition, fields: Fields) -> Iterator[_Batch]:
    def read(name: str) -> Iterator[Sequence[np.ndarray]]:
        pieces = partition.column(fields[name], as_labels=name in ("name", "block"))
        return regrouped(((piece,) for piece in pieces), BATCH)

    parts = slices(partition.height, BATCH)
    for part, *columns in zip(parts, *map(read, fields), strict=True):
        yield _Batch(partition, part.start, dict(zip(fields, (c[0] for c in columns), strict=True)))


def _read_entries(shape: tuple[int, int], fields: Fields, part: Partition) -> Iterator[Entries]:
    for batch in _batches(part, fields):
        rows, columns = map(batch.positions, ("row", "column"), shape)
        yield Entries(rows, columns, batch.finite("value"))


def _read_items(
    side: Side, length: int, maximize: bool, fields: Fields, partition: Partition
) -> Iterator[Items]:
    for batch in _batches(partition, fields):
        positions = batch.positions(side[:-1], length)
        vectors = {
            stored: batch.bound(name) if name in ("lower", "upper") else batch.finite(name)
            for name, stored in _vector_names(side, fields).items()
        }
        if (q := vectors.get("quadratic")) is not None:
            sense = "most 0 when maximising" if maximize else "least 0 when minimising"
            cause = f"{{}} makes the problem not convex: quadratic costs must be at {sense}"
            batch.refuse("quadratic", q > 0 if maximize else q < 0, cause)
        blocks = _codes(batch.columns["block"]) if "block" in fields else None
        yield Items(positions, vectors, _names(batch) if "name" in fields else None, blocks)


def _names(batch: _Batch) -> Names:
    given = batch.columns["name"].tolist()
    is_missing = np.array([name is None or name != name for name in given])
    batch.refuse("name", is_missing, "the name is missing")
    return Names.of(map(str, given))


def _codes(blocks: np.ndarray) -> np.ndarray:
    """A block is a number or a text. A null, a negative number or an empty text is none."""
    try:
        numbers = blocks.astype(np.float64) + 0.0
    except (ValueError, TypeError):
        labels = blocks.tolist()
        codes = {each: _code(each) for each in set(labels)}
        return np.array([codes[each] for each in labels], np.int64)
    return np.where(numbers >= 0, numbers.view(np.int64), NO_BLOCK)


def _code(label: Any) -> int:
    try:
        return int(_codes(np.array([float(label)]))[0])
    except (ValueError, TypeError):
        return xxhash.xxh3_64_intdigest(str(label).encode()) >> 1 if label else NO_BLOCK
