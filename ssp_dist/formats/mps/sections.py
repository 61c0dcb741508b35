"""The layout of an MPS file: free or fixed fields, comments, and sections."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.mps.records import Records
from ssp_dist.formats.text.fields import Lines, among, split
from ssp_dist.formats.text.lines import TextBlock, blocks, line_error

# These sections differ only off the diagonal, where the reader tells them apart.
_QUADRATIC_SECTIONS = ("QUADOBJ", "QMATRIX", "QSECTION")
_DATA_SECTIONS = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", *_QUADRATIC_SECTIONS)
_SETTINGS = ("OBJSENSE", "OBJSENS", "OBJNAME")
_UNSUPPORTED = {
    "QCMATRIX": "quadratic terms of a row",
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS"), "cuts for an integer model"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "PWLOBJ": "piecewise-linear costs",
}
_SENSES = {
    **dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True),
    **dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False),
}
_HEADERS_WITH_TEXT = ("NAME", *_SETTINGS, "QSECTION", "QCMATRIX", "CSECTION")
_COMMENT_MARKS = b"$*"
_PULP_SENSE = re.compile(rb"\*[ \t]*SENSE[ \t]*:[ \t]*(MAX|MIN)", re.IGNORECASE)
# Under *SENSE:Maximize, PuLP 4 negates the costs and PuLP 3 does not. Only their exponents tell
# them apart: 3 writes e+01 and e-01, which the group matches, and 4 writes e1 and e-1.
_PULP_EXPONENT = re.compile(rb"\.\d{12}e(?:(\+|-0)|\d|-\d\b)")
# Where the name fields of the fixed format begin, from 0. Each is eight characters wide.
_NAME_COLUMNS = (4, 14, 39)


def read_records(path: Path, workspace: Workspace, relax: bool, fixed: bool) -> Records:
    return _Parser(path, workspace, relax, fixed).parse()


class _Parser:
    def __init__(self, path: Path, workspace: Workspace, relax: bool, fixed: bool):
        self._path = path
        self._workspace = workspace
        self._fixed = fixed
        self._records = Records(workspace, relax)
        self._section = ""
        self._seen: set[str] = set()
        self._name_initials: set[int] = set()

    def parse(self) -> Records:
        last, may_be_negated = 1, False
        for block in blocks(self._path, self._workspace):
            lines = split(block)
            last = int(lines.numbers[-1]) if len(lines) else last
            if "ROWS" not in self._seen and (sense := _PULP_SENSE.search(block.text)):
                may_be_negated = self._records.maximize = sense[1].upper() == b"MAX"
            if may_be_negated and (number := _PULP_EXPONENT.search(block.text)):
                may_be_negated, self._records.costs_are_negated = False, not number[1]
            self._parse_lines(lines)
        if self._section != "ENDATA":
            raise line_error(self._path, last, "the file ends without ENDATA: it may be cut off")
        self._records.costs_are_negated &= self._seen.isdisjoint(("OBJSENSE", "OBJSENS"))
        return self._records

    def _parse_lines(self, lines: Lines) -> None:
        firsts = lines.field(0)
        at_margin = (firsts.starts == 0) | (firsts.text[firsts.starts - 1] == ord("\n"))
        kept = ~(at_margin & (firsts.initials == ord("*")))
        if not kept.all():
            lines, at_margin = lines[kept], at_margin[kept]
        start = 0
        for header in self._headers(lines, at_margin):
            self._parse_data(lines[start:header])
            self._parse_header(lines[header : header + 1])
            start = header + 1
        self._parse_data(lines[start:])

    def _headers(self, lines: Lines, at_margin: np.ndarray) -> np.ndarray:
        """The lines that begin a section.

        A line of one field is such a line. A longer one at the margin may be data in free format,
        so it counts only if a keyword is followed by its text or by a comment.
        """
        is_header = lines.counts == 1
        is_header[is_header] = ~among(lines[is_header].field(0).initials, _COMMENT_MARKS)
        others = np.flatnonzero(~is_header & at_margin)
        if not len(others):
            return np.flatnonzero(is_header)
        some = lines[others]
        words = some.field(0).keywords()
        after = some.field(np.minimum(some.counts - 1, 1))
        commented = among(after.initials, _COMMENT_MARKS) & (some.counts > 1)
        commented &= np.isnan(some.field(some.counts - 1).floats())
        is_section = among(words, [*_DATA_SECTIONS, "ENDATA"])
        has_text = among(words, _HEADERS_WITH_TEXT) & (some.field(0).lengths <= 8)
        has_text &= (some.counts == 2) | among(words, (b"CSECTION", b"QSECTION")) | commented
        is_header[others] = has_text | (is_section & commented)
        return np.flatnonzero(is_header)

    def _parse_header(self, line: Lines) -> None:
        word, *rest = line.strings(0)
        word = word.upper()
        if word in _UNSUPPORTED:
            cause = f"the {word} section holds {_UNSUPPORTED[word]}, which are not supported"
            raise line.whole().error(0, cause)
        if self._section == "ENDATA":
            if word in _QUADRATIC_SECTIONS:
                raise line.whole().error(0, f"the {word} section must come before ENDATA")
            self._skip(line)
            return
        if word in (*_DATA_SECTIONS, "ENDATA"):
            needed = {"ROWS": "", "COLUMNS": "ROWS"}.get(word, "COLUMNS")
            if needed and needed not in self._seen:
                raise line.whole().error(0, f"{word} comes before any {needed} section")
            if word == "QSECTION" and rest and rest[0] not in ("$", "*"):
                self._require_objective(line)
            self._begin(word, line)
        elif word in _SETTINGS:
            if word == "OBJNAME" and "QSECTION" in self._seen:
                raise line.whole().error(0, "OBJNAME must come before QSECTION")
            self._begin(word, line)
            if rest and not rest[0].startswith(("$", "*")):
                self._set(_after_keyword(line))
        elif self._section in _SETTINGS:
            self._set(line)
        elif word == "NAME" and "ROWS" not in self._seen:
            self._begin(word, line)
            self._records.name = _after_keyword(line).whole().string(0) if rest else ""
        elif self._section in _DATA_SECTIONS:
            raise line.whole().error(0, "{} is neither a section nor a whole line of data")
        else:
            raise line.whole().error(0, self._stray(line))

    def _require_objective(self, line: Lines) -> None:
        """Refuses a QSECTION that names any row but the objective."""
        name = _after_keyword(line)
        if not self._records.is_objective(name.whole() if self._fixed else name.field(0)):
            cause = "{} is not of the objective, and quadratic terms of a row are not supported"
            raise line.whole().error(0, cause)

    def _skip(self, lines: Lines) -> None:
        cause = "the text after ENDATA is not read"
        self._records.warnings.setdefault(cause, str(lines[:1].whole().error(0, cause)))

    def _begin(self, section: str, line: Lines) -> None:
        if section in self._seen and section not in ("RHS", "RANGES", "BOUNDS"):
            raise line.whole().error(0, f"a second {section} section")
        self._section = section
        self._seen.add(section)

    def _set(self, line: Lines) -> None:
        word = line.strings(0)[0]
        if self._section == "OBJNAME":
            self._records.objective_name = line.whole().string(0) if self._fixed else word
        elif word.upper() in _SENSES:
            self._records.maximize = _SENSES[word.upper()]
        else:
            raise line.whole().error(0, "the objective's sense is MAX or MIN, not {}")
        self._section = ""

    def _stray(self, line: Lines) -> str:
        if self._section == "NAME" and all(word.isdigit() for word in line.strings(0)):
            return "this is one of Netlib's packed files; Netlib's program emps unpacks it to MPS"
        return "expected an MPS section such as NAME or ROWS, not {}"

    def _parse_data(self, lines: Lines) -> None:
        if not len(lines):
            return
        if self._section == "ENDATA":
            self._skip(lines)
            return
        if self._section not in _DATA_SECTIONS:
            lines = lines[~among(lines.field(0).initials, _COMMENT_MARKS)]
            # These lines are few, since a second NAME or setting is an error.
            for index in range(len(lines)):
                self._parse_header(lines[index : index + 1])
            return
        if self._fixed:
            lines = _joined_names(lines)
        lines = self._without_comments(lines)
        if self._section == "ROWS":
            self._records.add_rows(lines)
        elif self._section == "COLUMNS":
            unnamed = np.zeros(len(lines), bool)
            if self._fixed:
                unnamed = _columns(lines.fields.block, lines.field(0).starts) >= _NAME_COLUMNS[1]
            self._records.add_columns(lines, unnamed)
        elif self._section == "BOUNDS":
            self._records.add_bounds(lines)
        elif self._section in _QUADRATIC_SECTIONS:
            self._records.add_squares(self._section, lines)
        else:
            self._records.add_sides(self._section, lines)

    def _without_comments(self, lines: Lines) -> Lines:
        """Ends a line at a field that begins with $ or *, unless names here begin that way."""
        fields = lines.fields
        if not any(mark in fields.block.text for mark in _COMMENT_MARKS):
            return lines
        initials = fields.initials
        marked = among(initials, _COMMENT_MARKS)
        if self._section == "ROWS":
            rows = lines[(lines.counts > 1) & (lines.field(0).lengths == 1) & ~marked[lines.firsts]]
            self._name_initials.update(np.unique(rows.field(1).initials).tolist())
            marked[rows.firsts + 1] = False
            return lines.before(np.flatnonzero(marked))
        entries = lines[marked[lines.firsts] & (lines.counts > 2)]
        names = entries.field(0)[~np.isnan(entries.field(2).floats())]
        self._name_initials.update(np.unique(names.initials[names.lengths > 1]).tolist())
        marked &= (fields.lengths == 1) | ~among(initials, self._name_initials)
        return lines.before(np.flatnonzero(marked))


def _after_keyword(line: Lines) -> Lines:
    return replace(line, firsts=line.firsts + 1, counts=line.counts - 1)


def _columns(block: TextBlock, offsets: np.ndarray) -> np.ndarray:
    """How many characters lie before each byte offset in its line."""
    text = np.frombuffer(block.text, np.uint8)
    margins = np.concatenate([[0], np.flatnonzero(text == ord("\n")) + 1])
    margin = margins[np.searchsorted(margins, offsets, "right") - 1]
    tails = np.flatnonzero(text & 0xC0 == 0x80)  # the later bytes of UTF-8 characters
    return offsets - margin - (np.searchsorted(tails, offsets) - np.searchsorted(tails, margin))


def _joined_names(lines: Lines) -> Lines:
    """Makes one field of the words that lie within one name field of the fixed format."""
    words = lines.all_fields()
    begin, end = _columns(words.block, words.starts), _columns(words.block, words.stops)
    firsts = np.cumsum(lines.counts) - lines.counts
    continues = np.zeros(len(words), bool)
    for column in _NAME_COLUMNS:
        inside = (begin >= column) & (end <= column + 8)
        continues[1:] |= inside[1:] & inside[:-1]
    continues &= ~among(words.initials, _COMMENT_MARKS)
    continues[firsts] = False
    is_last = np.append(~continues[1:], True)
    fields = replace(words, starts=words.starts[~continues], stops=words.stops[is_last])
    firsts = np.cumsum(~continues)[firsts] - 1
    return Lines(fields, firsts, np.diff(firsts, append=len(fields)), lines.numbers)
