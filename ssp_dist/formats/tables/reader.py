"""A table as a matrix, as a system of equations, or as labelled samples."""

import dataclasses
from typing import Any

import numpy as np

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Vector, Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.tables.base import not_finite, spelled
from ssp_dist.formats.tables.convert import Layout, Site, convert
from ssp_dist.formats.tables.parquet import open_parquet
from ssp_dist.formats.tables.selection import Selection, select
from ssp_dist.formats.tables.targets import Tally, signs_of
from ssp_dist.store import load_table
from ssp_dist.store.base import Store
from ssp_dist.store.places.folders import Location

_UNBOUNDED = {"lower": -np.inf, "upper": np.inf}


def read_table(table: Any, source: str, workspace: Workspace, target: str | None = None) -> Table:
    """The column `target`, if any, becomes the row vector "label"."""
    selection = select(table, source, workspace, None, y=target)
    return load_table(convert(selection, Layout(is_draft=True), workspace)[0], workspace)


def read_column(location: Location, workspace: Workspace, allow_infinite: bool) -> Vector:
    """A table of one column."""
    frame, values = open_parquet(location, workspace), workspace.spool()
    if len(frame.names) != 1:
        raise InputError(f"{frame.source}: expected one column of numbers, not {len(frame.names)}")
    for partition in frame.partitions:
        top = len(values)
        for piece in partition.column(0, as_labels=False):
            if (faulty := np.isnan(piece) if allow_infinite else ~np.isfinite(piece)).any():
                place = partition.place(len(values) - top + int(faulty.argmax()))
                raise not_finite(place, f"column {spelled(frame.names[0])}", piece[faulty][0])
            values.append(piece)
    return values


def store_system(location: Location, target: str, workspace: Workspace, site: Site | None) -> Store:
    """Ax = b, where b is the column `target` and A the others."""
    layout = Layout("system", ("row_lower", "row_upper"), short_vectors=_UNBOUNDED)
    return convert(select(location, "", workspace, None, y=target), layout, workspace, site)[0]


def read_labelled(
    selection: Selection, workspace: Workspace, client: Any = None
) -> tuple[Table, Tally]:
    """Samples with labels of -1 and +1."""
    layout = Layout(has_labels=True, is_draft=True)
    store, tally = convert(selection, layout, workspace, Site(client))
    table = load_table(store, workspace)
    labels = {"label": signs_of(table.row_vectors["label"], tally, workspace)}
    attributes = {"classes": list(map(str, tally.classes)), "index_base": None}
    return dataclasses.replace(table, row_vectors=labels, attributes=attributes), tally
