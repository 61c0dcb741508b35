"""Parquet files and folders as tables. Columns are matched by name from file to file."""

import contextlib
import functools
import json
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ssp_dist.core.crew import Crew, Threads
from ssp_dist.core.memory import MB
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import NOT_NUMBERS, Frame, Partition
from ssp_dist.formats.tables.parquet_files import ParquetFile, parquet_files
from ssp_dist.formats.text.lines import quoted
from ssp_dist.store.places.folders import Location

_PARTITION_CELLS = 2**22  # small row groups are read together, up to this many values
_STRIP_BYTES = 16 * MB  # of the columns that are decoded at once
_COLUMN_BYTES = 2**17  # what the decoder of even a short column takes
_BATCH_CELLS = 2**17


def open_parquet(
    location: Location, workspace: Workspace, with_index: bool = False, crew: Crew | None = None
) -> Frame:
    """Reads the footers alone, by a crew if that reaches the files.

    `with_index` takes a named index of pandas for a column.
    """
    files = parquet_files(location)
    names: list[str] = []
    partitions: list[_RowGroups] = []
    if crew is None or not crew.all_agree(functools.partial(_opens, files[0])):
        crew = Threads(workspace, most=1)
    footers = crew.map("listing the files", _read_footer, [(file, with_index) for file in files])
    for file, (own, index, heights, size) in zip(files, footers, strict=True):
        if not any(heights):
            continue
        if not partitions:
            names = own
        elif odd := sorted(set(names) ^ set(own)):
            raise InputError(
                f"only one of {partitions[0].file} and {file} has the column {quoted(odd[0])}"
            )
        first_row = 0
        for groups in _runs(heights, _PARTITION_CELLS // max(len(names), 1)):
            height = sum(heights[at] for at in groups)
            partitions.append(_RowGroups(file, size, names, groups, first_row, height, index))
            first_row += height
    if not partitions:
        raise InputError(f"{os.fspath(location)}: the table has no rows")
    return Frame(os.fspath(location), names, partitions, lambda: [p.height for p in partitions])


def _read_footer(
    file: ParquetFile, with_index: bool
) -> tuple[list[str], dict[str, range | None], list[int], int]:
    """The columns' names, any index, the heights of the row groups, and the file's size."""
    with file.opened() as reader:
        names, metadata = _column_names(file, reader.schema_arrow), reader.metadata
        index = _named_index(reader.schema_arrow) if with_index else {}
        heights = [metadata.row_group(at).num_rows for at in range(metadata.num_row_groups)]
    return names + [name for name in index if name not in names], index, heights, file.size()


def _opens(file: ParquetFile) -> bool:
    try:
        with file.opened():
            return True
    except (InputError, OSError, ImportError):
        return False


def index_names(location: Location) -> Iterator[list[str]]:
    """In batches, the index that pandas wrote beside the columns. Nothing, unless it is text."""
    for file in parquet_files(location):
        with file.opened() as reader:
            schema = reader.schema_arrow
            index = [name for name in _index_columns(schema) if name in schema.names]
            if len(index) == 1 and "string" in str(schema.field(index[0]).type):
                for batch in reader.iter_batches(_BATCH_CELLS, columns=index, use_threads=False):
                    yield list(map(str, batch.column(0).to_pylist()))


def _index_columns(schema: Any) -> list[Any]:
    with contextlib.suppress(ValueError, KeyError, TypeError):
        return json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
    return []


def _named_index(schema: Any) -> dict[str, range | None]:
    """pandas writes an index that is a range into the footer, and any other as a column."""
    found: dict[str, range | None] = {}
    for each in _index_columns(schema):
        if isinstance(each, str) and not each.startswith("__index_level_"):
            found[each] = None
        elif isinstance(each, dict) and each.get("name") not in (None, *schema.names):
            found[str(each["name"])] = range(each["start"], each["stop"], each["step"])
    return found


def _column_names(file: ParquetFile, schema: Any) -> list[str]:
    """Without the index that pandas and Dask write beside the columns."""
    index = _index_columns(schema)
    names = [name for name in schema.names if name not in index]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise InputError(f"{file}: {count} columns are named {quoted(name)}")
    return names + [name for name in file.folder_columns() if name not in schema.names]


def _runs(sizes: Sequence[int], most: int) -> Iterator[list[int]]:
    """The positions of the sizes above 0, in runs that add up to at most `most`, or alone."""
    run: list[int] = []
    total = 0
    for at, size in enumerate(sizes):
        if run and total + size > most:
            yield run
            run, total = [], 0
        if size:
            run.append(at)
            total += size
    if run:
        yield run


class _RowGroups(Partition):
    def __init__(
        self,
        file: ParquetFile,
        file_bytes: int,
        names: list[str],
        groups: list[int],
        first_row: int,
        height: int,
        index: dict[str, range | None],
    ):
        self.file, self.names, self.height = file, names, height
        self._file_bytes, self._groups, self._first_row = file_bytes, groups, first_row
        self._index = index

    def place(self, row: int) -> str:
        return f"{self.file}, row {self._first_row + row}"

    def is_readable(self) -> bool:
        return _opens(self.file) and self.file.size() == self._file_bytes

    def column(self, position: int, as_labels: bool) -> Iterator[np.ndarray]:
        if (numbers := self._index.get(self.names[position])) is not None:
            for part in slices(self.height, _BATCH_CELLS):
                own = numbers[self._first_row :][part]
                yield np.arange(own.start, own.stop, own.step).astype(int if as_labels else float)
            return
        with self.file.opened() as reader:
            stored = set(reader.schema_arrow.names)
            for [values] in self._batches(reader, stored, [self.names[position]], as_labels):
                yield values

    def _rows(
        self, columns: Sequence[int], step: int, workspace: Workspace
    ) -> Iterator[np.ndarray]:
        """A row group may exceed memory, so it goes to a spool, a strip of columns at a time."""
        names, height = [self.names[position] for position in columns], self.height
        spool, filled = workspace.spool(length=height * len(names)), 0
        with self.file.opened() as reader:
            stored = set(reader.schema_arrow.names)
            strips = list(_runs(self._decoding_bytes(reader, names), _STRIP_BYTES))
            for strip in strips:
                for batch in self._batches(reader, stored, [names[at] for at in strip]):
                    cells = np.stack(batch).T.ravel()
                    spool[filled : filled + cells.size] = cells
                    filled += cells.size
        for part in slices(height, step):
            rows = np.empty((part.stop - part.start, len(names)))
            for strip in strips:
                left, width = strip[0], len(strip)
                start = height * left + part.start * width
                cells = spool[start : start + len(rows) * width]
                rows[:, left : left + width] = cells.reshape(-1, width)
            yield rows

    def _decoding_bytes(self, reader: Any, names: list[str]) -> list[int]:
        """At most a column's whole chunk, packed and not: a writer may make it a single page."""
        sizes = dict.fromkeys(names, _COLUMN_BYTES)
        for group in map(reader.metadata.row_group, self._groups):
            for chunk in map(group.column, range(group.num_columns)):
                if (name := chunk.path_in_schema) in sizes:
                    size = chunk.total_compressed_size + chunk.total_uncompressed_size
                    sizes[name] = max(sizes[name], size)
        return list(sizes.values())

    def _batches(
        self, reader: Any, stored: set[str], names: list[str], as_labels: bool = False
    ) -> Iterator[list[np.ndarray]]:
        """Some rows of each of the columns. Those not `stored` are in the names of folders."""
        step, count = max(_BATCH_CELLS // len(names), 1), 0
        wanted = [name for name in names if name in stored]
        for batch in reader.iter_batches(step, self._groups, wanted, use_threads=False):
            count += len(batch)
            if count > self.height:
                break
            yield [
                self._values(batch.column(name), name, as_labels)
                if name in stored
                else np.full(len(batch), self._folder_value(name, as_labels))
                for name in names
            ]
        if count != self.height:
            raise InputError(f"{self.file} is damaged, or was changed while it was being read")

    def _values(self, column: Any, name: str, as_labels: bool) -> np.ndarray:
        import pyarrow as arrow

        types = arrow.types
        if types.is_dictionary(column.type):
            column = column.dictionary_decode()
        kind = column.type
        is_text = str(kind) in ("string", "large_string", "string_view")
        is_native = types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
        if as_labels and (is_text or column.null_count):
            return np.array(column.to_pylist(), object)
        if is_native:
            values = column.to_numpy(zero_copy_only=False)
            return values if as_labels else values.astype(np.float64, copy=False)
        if types.is_decimal(kind) or types.is_null(kind):
            # By way of text, since Arrow's direct cast may miss the nearest double.
            return column.cast(arrow.string()).cast(arrow.float64()).to_numpy(zero_copy_only=False)
        held = "text" if is_text else f"values of the type {quoted(str(kind))}"
        raise InputError(f"{self.file}: {NOT_NUMBERS.format(quoted(name), held)}")

    def _folder_value(self, name: str, as_labels: bool) -> Any:
        text = self.file.folder_columns()[name]
        if text is None:
            return None if as_labels else np.nan
        for parse in (int, float, {"true": True, "false": False}.__getitem__):
            with contextlib.suppress(ValueError, KeyError):
                return parse(text.lower()) if as_labels else float(parse(text.lower()))
        if as_labels:
            return text
        raise InputError(f"{self.file}: {NOT_NUMBERS.format(quoted(name), 'text')}")
