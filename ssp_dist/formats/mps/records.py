"""The data lines of each MPS section, gathered as records that still refer to names."""

import numpy as np

from ssp_dist.core.table import with_infinities
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.formats.text.fields import KEY, Fields, Lines, NameList, among
from ssp_dist.formats.text.lines import INTEGER_MODEL, quoted

_BARE_BOUNDS = (b"FR", b"MI", b"PL", b"BV")
_VALUED_BOUNDS = (b"UP", b"LO", b"FX", b"LI", b"UI")


class References:
    """Mentions of rows or columns by name, each with its line and some values."""

    def __init__(self, workspace: Workspace, width: int = 1):
        self.keys = workspace.spool(KEY)
        self.lines = workspace.spool(np.int64)
        self.values = [workspace.spool() for _ in range(width)]

    def add(self, names: Fields, lines: np.ndarray, *values: np.ndarray) -> None:
        self.keys.append(names.keys())
        self.lines.append(lines)
        for spool, some in zip(self.values, values, strict=True):
            spool.append(some)


class Records:
    """What an MPS file says.

    A run is a stretch of COLUMNS lines that name the same column. Most columns have one run.
    """

    def __init__(self, workspace: Workspace, relax: bool):
        self.name = ""
        self.maximize = False
        self.costs_are_negated = False  # The file minimises what the model maximised.
        self.objective_name: str | None = None
        self.warnings: dict[str, str] = {}
        self.rows = References(workspace, 0)
        self.row_types = workspace.spool(np.uint8)
        self.row_names = NameList(workspace)  # without the N rows
        self.run_keys = workspace.spool(KEY)
        self.run_names = NameList(workspace)
        self.run_is_integer = workspace.spool(np.bool_)
        self.entries = References(workspace)
        self.entry_runs = workspace.spool(np.int64)
        self.sides = {"RHS": References(workspace), "RANGES": References(workspace)}
        self.bounds = References(workspace, 2)  # lower and upper, NaN where the line sets none
        self.bound_names = NameList(workspace)  # in case a column is named only in BOUNDS
        self.squares = References(workspace)
        self.square_names = NameList(workspace)  # in case a column is named only among these
        # The entries off the diagonal, each as its two columns in turn, and their section.
        self.factors, self.factor_names = References(workspace), NameList(workspace)
        self.factor_section = ""
        self._relax = relax
        self._bounds_lack_set_names: bool | None = None
        self._among_integers = False
        self._sets: dict[str, tuple[np.ndarray, bool]] = {}

    def add_rows(self, lines: Lines) -> None:
        lines.refuse(lines.counts != 2, "expected a row's type and name, not {}")
        types, names = lines.field(0).keywords(), lines.field(1)
        known = among(types, (b"N", b"L", b"G", b"E"))
        lines.field(0).refuse(~known, "the row type {} is none of N, L, G and E")
        self.rows.add(names, lines.numbers)
        self.row_types.append(types.astype("S1").view(np.uint8))
        names = names[types != b"N"]
        self.row_names.add(names.text, names.starts, names.stops)

    def add_columns(self, lines: Lines, unnamed: np.ndarray) -> None:
        """Adds lines of COLUMNS. `unnamed` marks those whose name field is blank."""
        lines.refuse(lines.counts < 2, "expected a column, a row and a value, not {}")
        is_marker, is_integer = self._markers(lines)
        if is_marker.any():
            data = ~is_marker
            lines, unnamed, is_integer = lines[data], unnamed[data], is_integer[data]
        width = lines.counts + unnamed
        expected = "expected a column and one or two pairs of a row and a value, not {}"
        lines.refuse((width != 3) & (width != 5), expected)
        named = np.flatnonzero(~unnamed)
        names = lines.fields[lines.firsts[named]]
        keys = names.keys()
        last = self.run_keys[-1:] if len(self.run_keys) else np.zeros(1, KEY)
        halves = np.concatenate([last, keys]).view(np.uint64)
        is_new = (halves[2::2] != halves[:-2:2]) | (halves[3::2] != halves[1:-2:2])
        begins_run = np.zeros(len(lines), np.int64)
        begins_run[named[is_new]] = 1
        runs = len(self.run_keys) - 1 + np.cumsum(begins_run)
        lines.refuse(runs < 0, "the first column has no name: {}")
        self.run_keys.append(keys[is_new])
        self.run_names.add(names.text, names.starts[is_new], names.stops[is_new])
        self.run_is_integer.append(is_integer[named[is_new]])
        rows, values, owners = _pairs(lines)
        self.entries.add(rows, lines.numbers[owners], values.numbers())
        self.entry_runs.append(runs[owners])

    def add_sides(self, section: str, lines: Lines) -> None:
        expected = "expected one or two pairs of a row and a value, not {}"
        lines.refuse((lines.counts < 2) | (lines.counts > 5), expected)
        lines = lines[self._in_first_set(section, lines, lines.counts % 2 == 1, 0)]
        rows, values, owners = _pairs(lines)
        self.sides[section].add(rows, lines.numbers[owners], _limits(values))

    def add_bounds(self, lines: Lines) -> None:
        types = lines.field(0).keywords()
        semi = among(types, (b"SC", b"SI"))
        lines.field(0).refuse(semi, "semi-continuous variables ({} in BOUNDS) are not supported")
        bare = among(types, _BARE_BOUNDS)
        lines.field(0).refuse(~bare & ~among(types, _VALUED_BOUNDS), "{} is no type of bound")
        if not self._relax:
            lines.refuse(among(types, (b"BV", b"LI", b"UI")), INTEGER_MODEL)
        expected = "expected a type of bound, a column and a value, not {}"
        lines.refuse((lines.counts < 2) | (lines.counts > 4), expected)
        has_value = self._has_value(lines, bare)
        named = lines.counts - has_value == 3
        values = np.where(among(types, (b"UP", b"UI")), np.inf, 0.0)
        valued = lines[has_value]
        values[has_value] = _limits(valued.field(valued.counts - 1))
        if (lacking := ~bare & ~has_value).any():
            cause = "{} has no value: taken as no limit for an upper bound, and otherwise as 0"
            self.warnings.setdefault("value", str(lines.whole().error(lacking.argmax(), cause)))
        lower = np.where(among(types, (b"LO", b"LI", b"FX")), values, np.nan)
        upper = np.where(among(types, (b"UP", b"UI", b"FX")), values, np.nan)
        lower[among(types, (b"FR", b"MI"))] = -np.inf
        upper[among(types, (b"FR", b"PL"))] = np.inf
        lower[types == b"BV"], upper[types == b"BV"] = 0.0, 1.0
        lines.refuse((lower == np.inf) | (upper == -np.inf), "no number meets the bound {}")
        kept = self._in_first_set("BOUNDS", lines, named, 1)
        names = lines.field(1 + named)[kept]
        self.bounds.add(names, lines.numbers[kept], lower[kept], upper[kept])
        self.bound_names.add(names.text, names.starts, names.stops)

    def add_squares(self, section: str, lines: Lines) -> None:
        expected = "expected two columns and a value, not {}"
        lines.refuse((lines.counts != 3) & (lines.counts != 5), expected)
        seconds, values, owners = _pairs(lines)
        lines, numbers = lines[owners], values.numbers()
        is_square = lines.field(0).keys() == seconds.keys()
        if (crossed := np.flatnonzero(~is_square & (numbers != 0))).size:
            self._add_factors(section, lines[crossed], seconds[crossed], numbers[crossed])
        names = seconds[is_square]
        self.squares.add(names, lines.numbers[is_square], numbers[is_square])
        self.square_names.add(names.text, names.starts, names.stops)

    def _add_factors(self, section: str, lines: Lines, seconds: Fields, values: np.ndarray) -> None:
        if self.factor_section not in ("", section):
            cause = f"{{}} is in {section}, but other cross terms are in {self.factor_section}"
            raise lines.whole().error(0, cause)
        firsts, self.factor_section = lines.field(0), section
        keys = np.stack([firsts.keys(), seconds.keys()], axis=1).ravel()
        self.factors.keys.append(keys)
        self.factors.lines.append(lines.numbers.repeat(2))
        self.factors.values[0].append(values.repeat(2))
        starts = np.stack([firsts.starts, seconds.starts], axis=1).ravel()
        stops = np.stack([firsts.stops, seconds.stops], axis=1).ravel()
        self.factor_names.add(seconds.text, starts, stops)

    def is_objective(self, name: Fields) -> bool:
        """Whether one field names the row that OBJNAME gave, or else the first N row."""
        if self.objective_name is not None:
            return name.string(0) == self.objective_name
        for part in slices(len(self.row_types), 2**16):
            if (is_free := self.row_types[part] == ord("N")).any():
                return bool(self.rows.keys[part][is_free.argmax()] == name.keys()[0])
        return False

    def _has_value(self, lines: Lines, bare: np.ndarray) -> np.ndarray:
        """Marks the bounds with a value.

        Three fields may hold a set's name or a value, but not both.
        """
        has_value = lines.counts == 4
        unsure = np.flatnonzero(lines.counts == 3)
        ends_in_number = ~np.isnan(lines[unsure].field(2).floats())
        # "FR a 12" frees either the column 12 of the set a, or the column a with a needless value.
        # It is the second if COLUMNS has a column a.
        has_value[unsure] = ends_in_number & ~bare[unsure]
        doubtful = unsure[ends_in_number & bare[unsure]]
        if len(doubtful):
            has_value[doubtful] = self._lacks_set_names(lines[doubtful[:1]].field(1).keys())
        return has_value

    def _lacks_set_names(self, key: np.ndarray) -> bool:
        if "BOUNDS" in self._sets:
            return False
        if self._bounds_lack_set_names is None:
            parts = slices(len(self.run_keys), 2**16)
            self._bounds_lack_set_names = any((self.run_keys[part] == key).any() for part in parts)
        return self._bounds_lack_set_names

    def _markers(self, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """Which lines are markers, and which lie between INTORG and INTEND."""
        if b"'" not in lines.fields.block.text and not self._among_integers:
            return np.zeros(len(lines), bool), np.zeros(len(lines), bool)
        is_marker = among(lines.field(lines.counts - 2).keywords(), [b"'MARKER'"])
        markers = lines[is_marker]
        kinds = markers.field(markers.counts - 1)
        begins = kinds.keywords() == b"'INTORG'"
        unknown = ~begins & (kinds.keywords() != b"'INTEND'")
        kinds.refuse(unknown, "the marker {} is not supported: SOS sets are not linear")
        states = np.concatenate([[self._among_integers], begins])
        self._among_integers = bool(states[-1])
        is_integer = states[np.cumsum(is_marker)] & ~is_marker
        if not self._relax:
            lines.refuse(is_integer, INTEGER_MODEL)
        return is_marker, is_integer

    def _in_first_set(
        self, section: str, lines: Lines, named: np.ndarray, place: int
    ) -> np.ndarray:
        """Which lines belong to the section's first set. A line without a name follows the last."""
        names = lines[named].field(place)
        keys = names.keys()
        if section not in self._sets and not len(keys):
            return np.ones(len(lines), bool)
        first, was_kept = self._sets.get(section, (keys[:1], True))
        kept = np.concatenate([[was_kept], keys == first])
        self._sets[section] = (first, bool(kept[-1]))
        if not kept[1:].all():
            other = kept[1:].argmin()
            cause = f"only the first {section} set is used, and not {quoted(names.string(other))}"
            self.warnings.setdefault(section, str(names.error(other, cause)))
        return kept[np.cumsum(named)]


def _pairs(lines: Lines) -> tuple[Fields, Fields, np.ndarray]:
    """The rows and the values of the pairs that end each line, and the line of each."""
    pairs = lines.counts >> 1
    owners = np.repeat(np.arange(len(lines)), pairs)
    rows = (lines.firsts + lines.counts - 2 * np.cumsum(pairs))[owners] + 2 * np.arange(len(owners))
    return lines.fields[rows], lines.fields[rows + 1], owners


def _limits(fields: Fields) -> np.ndarray:
    return with_infinities(fields.numbers(allow_infinite=True))
