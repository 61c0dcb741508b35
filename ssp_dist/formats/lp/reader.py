"""LP text files: from statements that refer to names to an LP."""

from pathlib import Path

import numpy as np

from ssp_dist.core.table import CROSS_TERM_BYTES, Names, Table, Triplets, cross_terms, index_type
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.joins import gather, look_up, scatter
from ssp_dist.formats.lp.sections import read_statements
from ssp_dist.formats.lp.statements import Statements
from ssp_dist.formats.numbering import number_names
from ssp_dist.formats.text.lines import LineError, blocks, quoted, warn


def read_lp_text(path: Path, workspace: Workspace, relax: bool) -> Table:
    statements = _statements(path, workspace, relax)
    for message in statements.warnings.values():
        warn(message)
    (firsts,) = look_up(workspace, statements.keys)
    del statements.keys
    mentioned, names = number_names(workspace, firsts, statements.mentions.names)
    del firsts, statements.mentions
    shape = statements.row_count, names.count
    ends = np.cumsum([0, len(statements.costs), len(statements.entry_rows), len(statements.binary)])
    of_costs, of_entries, of_bounds = (
        _copy(mentioned, slice(start, stop), index_type(*shape), workspace)
        for start, stop in zip(ends, ends[1:], strict=False)
    )
    rows = _copy(statements.entry_rows, slice(0, len(of_entries)), index_type(*shape), workspace)
    costs = {"cost": scatter(workspace, names.count, of_costs, statements.costs, add=True)[0]}
    cross = None
    if len(statements.squares):
        squared = gather(workspace, of_costs, statements.square_mentions)
        squares = _square_coefficients(statements, workspace)
        cross = _take_cross_terms(names.count, squared, squares, workspace)
        costs["quadratic"], _ = scatter(workspace, names.count, squared, squares, add=True)
    for cost in costs.values():
        if not all(np.isfinite(cost[part]).all() for part in slices(len(cost), workspace.chunk)):
            raise InputError(f"{path}: the costs of a variable add up to infinity")
    offset = statements.constant + statements.commented_constant
    return Table(
        "lp",
        Triplets(shape, rows, of_entries, statements.entry_values),
        dict(zip(("row_lower", "row_upper"), statements.row_limits, strict=True)),
        {**costs, **_bounds(path, statements, of_bounds, names, workspace)},
        {"name": "", "offset": offset, "maximize": statements.maximize},
        statements.row_names.names,
        names,
        cross,
    )


def _statements(path: Path, workspace: Workspace, relax: bool) -> Statements:
    r"""Reads with comments that end at their line, or else with \* ... *\ across lines."""
    try:
        return read_statements(path, workspace, relax, long_comments=False)
    except LineError as error:
        failure = error.with_traceback(None)
    for block in blocks(path, workspace, whole_lines=False):
        if block.line > failure.line:
            break
        if b"\\*" in block.text:
            try:
                return read_statements(path, workspace, relax, long_comments=True)
            except LineError as error:
                raise max(failure, error, key=lambda each: each.line) from None
    raise failure


def _square_coefficients(statements: Statements, workspace: Workspace) -> Spool:
    """Gives the q of each term ½·q·x², which is twice the file's number where / 2 is missing."""
    squares = statements.squares
    factors = gather(workspace, statements.bracket_factors, statements.square_brackets)
    with np.errstate(over="ignore"):  # The caller refuses an infinite cost.
        for part in slices(len(squares), workspace.chunk):
            squares[part] = squares[part] * factors[part]
    return squares


def _take_cross_terms(
    size: int, columns: Spool, coefficients: Spool, workspace: Workspace
) -> Triplets | None:
    """Leaves only the squares' coefficients. The others, and NaN for a second factor, become 0."""
    found, count = [], 0
    for part in slices(len(columns) - 1, workspace.chunk):
        span = slice(part.start, part.stop + 1)
        own, values = columns[span], coefficients[span].copy()
        seconds = np.flatnonzero(np.isnan(values))
        firsts = seconds[own[seconds - 1] != own[seconds]] - 1
        workspace.require(CROSS_TERM_BYTES * (count := count + firsts.size), "for the cross terms")
        found.append((own[firsts], own[firsts + 1], values[firsts] / 2))
        values[seconds] = values[firsts] = 0.0
        coefficients[span] = values
    return cross_terms(size, *map(np.concatenate, zip(*found, strict=True))) if count else None


def _copy(vector: Spool, span: slice, dtype: type, workspace: Workspace) -> Spool:
    copy = workspace.spool(dtype, span.stop - span.start)
    for part in slices(len(copy), workspace.chunk):
        copy[part] = vector[span.start + part.start : span.start + part.stop]
    return copy


def _bounds(
    path: Path, statements: Statements, columns: Spool, names: Names, workspace: Workspace
) -> dict[str, Vector]:
    lowers, uppers, binaries = (
        scatter(workspace, names.count, columns, values)[0]
        for values in (*statements.bounds, statements.binary)
    )
    warned = False
    for part in slices(names.count, workspace.chunk):
        lower, upper, is_binary = lowers[part], uppers[part], binaries[part] == 1
        if not warned and len(crossed := np.flatnonzero(np.isnan(lower) & (upper < 0))):
            (name,) = names[part.start + crossed[0] : part.start + crossed[0] + 1]
            warn(f"{path}: {quoted(name)} has a negative upper bound, and its lower one stays 0")
            warned = True
        lower = np.where(np.isnan(lower), 0.0, lower)
        upper = np.where(np.isnan(upper), np.inf, upper)
        lowers[part] = np.where(is_binary, np.maximum(lower, 0.0), lower)
        uppers[part] = np.where(is_binary, np.minimum(upper, 1.0), upper)
    return {"lower": lowers, "upper": uppers}
