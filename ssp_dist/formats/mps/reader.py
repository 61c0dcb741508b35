"""MPS files: from records that refer to names to an LP."""

from pathlib import Path

import numpy as np

from ssp_dist.core.table import CROSS_TERM_BYTES, Table, Triplets, cross_terms, index_type
from ssp_dist.core.workspace import Spool, Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.joins import gather, look_up, repeated_entry, scatter
from ssp_dist.formats.mps.records import Records, References
from ssp_dist.formats.mps.sections import read_records
from ssp_dist.formats.numbering import first_out_of_place, number_names
from ssp_dist.formats.text.fields import NameList, split
from ssp_dist.formats.text.lines import LineError, TextBlock, line_error, line_text, quoted, warn

N_ROW, L_ROW, G_ROW, E_ROW = b"NLGE"


def read_mps(path: Path, workspace: Workspace, relax: bool) -> Table:
    """Reads the file as free format or, failing that, as fixed."""
    failures = []
    for fixed in (False, True):
        records = None
        try:
            records = read_records(path, workspace, relax, fixed)
            return _Assembly(path, workspace, records).table()
        except LineError as error:
            failures.append(((records is not None, error.line), error.with_traceback(None)))
    # The format that got further is the file's own.
    raise max(failures, key=lambda failure: failure[0])[1]


class _Assembly:
    """Replaces names by numbers.

    A row's *position* is its place in ROWS. Its index in the LP leaves out the N rows before it.
    """

    def __init__(self, path: Path, workspace: Workspace, records: Records):
        self._path = path
        self._workspace = workspace
        self._records = records
        self._warnings = self._records.warnings
        self._column_names = self._records.run_names.names
        self._free_rows = self._find_free_rows()
        self._objective = self._find_objective()

    def table(self) -> Table:
        records = self._records
        sides = records.sides.values()
        firsts, entry_rows, rhs_rows, range_rows = look_up(
            self._workspace, records.rows.keys, records.entries.keys, *(one.keys for one in sides)
        )
        if (repeat := first_out_of_place(self._workspace, firsts)) is not None:
            raise self._error(records.rows, repeat, "a row of this name was declared before")
        for references, rows in zip(
            (records.entries, *sides), (entry_rows, rhs_rows, range_rows), strict=True
        ):
            self._refuse_unknown(references, rows, "a row is not declared in ROWS")
        run_columns, bound_columns, square_columns, factor_columns = self._number_columns()
        matrix, cost = self._matrix_and_cost(entry_rows, run_columns)
        for part in self._parts(cost) if records.costs_are_negated else ():
            cost[part] = 0.0 - cost[part]
        row_vectors, offset = self._row_bounds(rhs_rows, range_rows)
        column_vectors = {"cost": cost, **self._column_bounds(bound_columns, run_columns)}
        cross = self._cross_terms(factor_columns)
        if len(records.squares.keys) or cross:
            column_vectors["quadratic"] = self._added_up(
                "quadratic cost", square_columns, records.squares.values[0]
            )
        for message in self._warnings.values():
            warn(message)
        attributes = {"name": records.name, "offset": offset, "maximize": records.maximize}
        names = records.row_names.names, self._column_names
        return Table("lp", matrix, row_vectors, column_vectors, attributes, *names, cross)

    def _cross_terms(self, factor_columns: Spool) -> Triplets | None:
        """QMATRIX lists both of Q's triangles. The other sections list each pair once."""
        if not len(factor_columns):
            return None
        self._workspace.require(CROSS_TERM_BYTES * len(factor_columns) // 2, "for the cross terms")
        (first, second), section = factor_columns[:].reshape(-1, 2).T, self._records.factor_section
        values = self._records.factors.values[0][:][::2]
        # Of a whole symmetric matrix, nothing is left when one triangle is taken from the other.
        skew = cross_terms(self._width, first, second, np.where(first > second, values, -values))
        if skew is None:
            if section != "QMATRIX":
                cause = f"{section} lists each pair of columns twice, and is read as QMATRIX"
                self._warnings[cause] = f"{self._path}: {cause}"
            values = values / 2
        elif section == "QMATRIX":
            pair = (
                quoted(self._column_names[j : j + 1][0])
                for j in (skew.rows[:1][0], skew.columns[:1][0])
            )
            raise InputError(
                f"{self._path}: QMATRIX must be symmetric, but its two entries for "
                f"{' and '.join(pair)} differ; name the section QUADOBJ if it lists each pair once"
            )
        return cross_terms(self._width, first, second, values)

    @property
    def _width(self) -> int:
        return self._column_names.count

    def _parts(self, vector: Spool) -> list[slice]:
        return list(slices(len(vector), self._workspace.chunk))

    def _error(self, references: References, index: int, cause: str) -> InputError:
        line = int(references.lines[index : index + 1][0])
        text = line_text(self._path, line, self._workspace)
        return line_error(self._path, line, f"{cause}: {quoted(text)}")

    def _warn(self, cause: str, column: int) -> None:
        (name,) = self._column_names[column : column + 1]
        self._warnings.setdefault(cause, f"{self._path}: column {quoted(name)} {cause}")

    def _refuse_unknown(self, references: References, found: Spool, cause: str) -> None:
        for part in self._parts(found):
            if (unknown := found[part] < 0).any():
                raise self._error(references, part.start + int(unknown.argmax()), cause)

    def _find_free_rows(self) -> np.ndarray:
        types = self._records.row_types
        count = len(types) - self._records.row_names.names.count
        self._workspace.require(24 * count, f"for the {count} N rows of {self._path}")
        found = [part.start + np.flatnonzero(types[part] == N_ROW) for part in self._parts(types)]
        return np.concatenate([np.zeros(0, np.int64), *found])

    def _find_objective(self) -> int:
        """The objective's position, or -1."""
        name, keys = self._records.objective_name, self._records.rows.keys
        if name is None:
            return int(self._free_rows[0]) if len(self._free_rows) else -1
        key = split(TextBlock(self._path, 1, name.encode() + b"\n")).whole().keys()
        for part in self._parts(keys):
            for position in part.start + np.flatnonzero(keys[part] == key)[:1]:
                if position in self._free_rows:
                    return int(position)
        raise InputError(f"{self._path}: OBJNAME names {quoted(name)}, which is no N row")

    def _number_columns(self) -> list[Spool]:
        """The column of each run, bound, square and factor, in order of first appearance."""
        records, workspace = self._records, self._workspace
        mentions = records.bounds.keys, records.squares.keys, records.factors.keys
        firsts, *runs = look_up(workspace, records.run_keys, *mentions)
        is_added = self._declare_columns(records.bounds, records.bound_names, runs[0])
        is_added |= self._declare_columns(records.squares, records.square_names, runs[1])
        is_added |= self._declare_columns(records.factors, records.factor_names, runs[2])
        if is_added:
            firsts, *runs = look_up(workspace, records.run_keys, *mentions)
        run_columns, self._column_names = number_names(workspace, firsts, records.run_names.names)
        if run_columns is firsts:
            return [run_columns, *runs]
        return [run_columns, *(gather(workspace, run_columns, each) for each in runs)]

    def _declare_columns(self, mentions: References, names: NameList, runs: Spool) -> bool:
        """Adds a run without entries for each mention of a column that COLUMNS lacks, if any."""
        records = self._records
        if all(runs[part].min() >= 0 for part in self._parts(runs)):
            return False
        cause = "this column is not in COLUMNS, and is added without entries"
        for part, text, starts, stops in names.names.pieces(self._workspace.chunk):
            new = np.flatnonzero(runs[part] < 0)
            if len(new) and cause not in self._warnings:
                self._warnings[cause] = str(self._error(mentions, part.start + new[0], cause))
            records.run_keys.append(mentions.keys[part][new])
            records.run_names.add(text, starts[new], stops[new])
            records.run_is_integer.append(np.zeros(len(new), bool))
        return True

    def _matrix_and_cost(self, entry_rows: Spool, run_columns: Spool) -> tuple[Triplets, Spool]:
        records, workspace = self._records, self._workspace
        narrow = index_type(len(records.row_types), self._width)
        rows, columns, cost_columns = (workspace.spool(narrow) for _ in range(3))
        values, costs = workspace.spool(), workspace.spool()
        free_rows = np.append(self._free_rows, len(records.row_types))
        for part in self._parts(entry_rows):
            workspace.report("gathering entries", part.start, len(entry_rows))
            runs, positions = records.entry_runs[part], entry_rows[part]
            own_columns = run_columns[runs[0] : runs[-1] + 1][runs - runs[0]]
            own_values = records.entries.values[0][part]
            free_before = np.searchsorted(free_rows, positions)
            kept, is_cost = free_rows[free_before] != positions, positions == self._objective
            rows.append((positions - free_before)[kept])
            columns.append(own_columns[kept])
            values.append(own_values[kept])
            cost_columns.append(own_columns[is_cost])
            costs.append(own_values[is_cost])
        del records.entries, records.entry_runs
        height = len(records.row_types) - len(self._free_rows)
        cost = self._added_up("cost", cost_columns, costs)
        if (entry := repeated_entry(workspace, height, rows, columns)) is not None:
            (row,) = records.row_names.names[entry[0] : entry[0] + 1]
            self._warn(f"has a repeated entry in row {quoted(row)}; repeats are added up", entry[1])
        return Triplets((height, self._width), rows, columns, values), cost

    def _added_up(self, what: str, columns: Spool, values: Spool) -> Spool:
        total, repeated = scatter(self._workspace, self._width, columns, values, add=True)
        if repeated is not None:
            self._warn(f"has more than one {what}; they are added up", repeated)
            if not all(np.isfinite(total[part]).all() for part in self._parts(total)):
                raise InputError(f"{self._path}: the {what}s of a column add up to infinity")
        return total

    def _side(self, section: str, rows: Spool) -> Spool:
        records = self._records
        values = records.sides[section].values[0]
        side, repeated = scatter(self._workspace, len(records.row_types), rows, values)
        if repeated is not None:
            cause = f"this row has more than one value in {section}, and the last is used"
            self._warnings[cause] = str(self._error(records.rows, repeated, cause))
        return side

    def _row_bounds(self, rhs_rows: Spool, range_rows: Spool) -> tuple[dict[str, Vector], float]:
        rhs, ranges = self._side("RHS", rhs_rows), self._side("RANGES", range_rows)
        row_lower, row_upper = self._workspace.spool(), self._workspace.spool()
        offset = 0.0
        for part in self._parts(rhs):
            types, side, reach = self._records.row_types[part], rhs[part], ranges[part]
            side = np.where(np.isnan(side), 0.0, side)
            reach = np.where(np.isnan(reach), np.where(types == E_ROW, 0.0, np.inf), reach)
            downward = (types == L_ROW) | ((types == E_ROW) & (reach < 0))
            reach = np.where(downward, -np.abs(reach), np.abs(reach))
            other = np.where(np.isinf(reach), 0.0, side) + reach
            lower, upper = np.where(downward, other, side), np.where(downward, side, other)
            faulty = ((lower == np.inf) | (upper == -np.inf)) & (types != N_ROW)
            if part.start <= self._objective < part.stop:
                offset = 0.0 - float(side[self._objective - part.start])
                faulty[self._objective - part.start] = np.isinf(offset)
            if faulty.any():
                cause = "this row cannot have an infinite right-hand side"
                raise self._error(self._records.rows, part.start + int(faulty.argmax()), cause)
            row_lower.append(lower[types != N_ROW])
            row_upper.append(upper[types != N_ROW])
        return {"row_lower": row_lower, "row_upper": row_upper}, offset

    def _column_bounds(self, bound_columns: Spool, run_columns: Spool) -> dict[str, Vector]:
        bounds = []
        for side, values in zip(("lower", "upper"), self._records.bounds.values, strict=True):
            bound, repeated = scatter(self._workspace, self._width, bound_columns, values)
            if repeated is not None:
                self._warn(f"has more than one {side} bound; the last is used", repeated)
            bounds.append(bound)
        lowers, uppers = bounds
        integers = self._integer_columns(run_columns)
        for part in self._parts(lowers):
            lower, upper = lowers[part], uppers[part]
            negative = np.isnan(lower) & (upper < 0)
            binary = np.isnan(lower) & np.isnan(upper) & (integers[part] == 1)
            for which, cause in (
                (negative, "has a negative upper bound and no lower one, which is taken as -inf"),
                (binary, "is an integer without bounds, which are taken as 0 and 1"),
            ):
                if which.any():
                    self._warn(f"{cause}; solvers differ on this", part.start + int(which.argmax()))
            lowers[part] = np.where(np.isnan(lower), np.where(negative, -np.inf, 0.0), lower)
            uppers[part] = np.where(np.isnan(upper), np.where(binary, 1.0, np.inf), upper)
        return {"lower": lowers, "upper": uppers}

    def _integer_columns(self, run_columns: Spool) -> Spool:
        """Gives 1 for each column that lies between integer markers."""
        columns, ones = self._workspace.spool(np.int64), self._workspace.spool()
        for part in self._parts(run_columns):
            some = run_columns[part][self._records.run_is_integer[part]]
            columns.append(some)
            ones.append(np.ones(len(some)))
        return scatter(self._workspace, self._width, columns, ones)[0]
