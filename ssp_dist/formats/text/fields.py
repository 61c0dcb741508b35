"""The fields of a block of text, and what can be read from many of them at once."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssp_dist.core.table import Names, Triplets
from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.text.lines import LineError, TextBlock, line_error, quoted
from ssp_dist.kernels.text.parse_numbers import parse_numbers
from ssp_dist.kernels.text.parse_text import copy_spans, hash_names, split_cells, split_words

KEY = np.dtype("V16")
_KEYWORD_MASKS = np.array([256**length - 1 for length in range(9)], "<u8")
_UPPER_CASE = np.frombuffer(bytes(range(256)).upper(), np.uint8)


def spans(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The ranges start:start + length, run together."""
    offsets = np.cumsum(lengths) - lengths
    return np.repeat(starts - offsets, lengths) + np.arange(lengths.sum())


def among(values: np.ndarray, choices: Iterable[Any]) -> np.ndarray:
    """Does what np.isin does, for a few keywords or bytes, at a fraction of its cost."""
    found = np.zeros(len(values), bool)
    if values.dtype == "S8":
        values, choices = values.view(np.uint64), np.array(choices, "S8").view(np.uint64)
    for choice in choices:
        found |= values == choice
    return found


def name_keys(text: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Gives the digests that `Fields.keys` would, for names that come from no text file."""
    return _digests(np.frombuffer(text.tobytes() + b" " * 8, np.uint8), starts, stops)


def _windows(padded: np.ndarray) -> np.ndarray:
    """The eight bytes from each position on, as one number."""
    return np.ndarray(len(padded) - 7, "<u8", padded, strides=(1,))


def _digests(padded: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    keys = np.empty((len(starts), 2), np.uint64)
    hash_names(_windows(padded), starts, stops, keys)
    return keys.view(KEY)[:, 0]


@dataclass(frozen=True)
class Fields:
    """Field i is text[starts[i]:stops[i]].

    The text is the block's and eight blanks, so that any field can be read eight bytes at a time.
    """

    block: TextBlock
    text: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, which: Any) -> "Fields":
        return Fields(self.block, self.text, self.starts[which], self.stops[which])

    @property
    def lengths(self) -> np.ndarray:
        return self.stops - self.starts

    @property
    def initials(self) -> np.ndarray:
        return self.text.take(self.starts)

    def string(self, index: Any) -> str:
        return self.block.text[self.starts[index] : self.stops[index]].decode()

    def error(self, index: Any, cause: str) -> LineError:
        """The error at a field's line. A {} in `cause` stands for the field."""
        line = self.block.line + self.block.text.count(b"\n", 0, self.starts[index])
        return line_error(self.block.path, line, cause.replace("{}", quoted(self.string(index)), 1))

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise self.error(faulty.argmax(), cause)

    def keywords(self) -> np.ndarray:
        """The first eight bytes of each field, in upper case."""
        words = _windows(self.text)[self.starts] & _KEYWORD_MASKS[np.minimum(self.lengths, 8)]
        return _UPPER_CASE.take(words.view(np.uint8)).view("S8")

    def keys(self) -> np.ndarray:
        """Digests that are equal where the fields are."""
        return _digests(self.text, *self._bounds())

    def floats(self, point: str = ".") -> np.ndarray:
        """The values that float() gives, with NaN for a field that is no number."""
        values = np.empty(len(self))
        parse_numbers(self.text, *self._bounds(), ord(point), values)
        if not np.isfinite(values).all():
            for index in np.flatnonzero(np.isinf(values)):
                values[index] = float(
                    self.string(index).lower().replace("d", "e").replace(point, ".")
                )
            if len(odd := np.flatnonzero(np.isnan(values))):
                values[odd] = self[odd]._infinities()
                for index in odd[self[odd]._may_be_hexadecimal()]:
                    values[index] = _from_hexadecimal(self.string(index))
        return values

    def numbers(self, allow_infinite: bool = False) -> np.ndarray:
        values = self.floats()
        self.refuse(np.isnan(values), "{} is not a number")
        if not allow_infinite:
            self.refuse(np.isinf(values), "{} is not finite")
        return values

    def indices(self, least: int, greatest: int, noun: str) -> np.ndarray:
        values = self.floats()
        valid = (values >= least) & (values <= greatest) & (values == np.floor(values))
        self.refuse(~valid, f"the {noun} {{}} is not a whole number from {least} to {greatest}")
        return values.astype(np.int64)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.ascontiguousarray(self.starts), np.ascontiguousarray(self.stops)

    def _may_be_hexadecimal(self) -> np.ndarray:
        start = self.starts + among(self.initials, b"+-")
        return (self.text[start] == ord("0")) & among(self.text[start + 1], b"xX")

    def _infinities(self) -> np.ndarray:
        negative = self.initials == ord("-")
        bare = replace(self, starts=self.starts + (negative | (self.initials == ord("+"))))
        infinite = among(bare.keywords(), (b"INF", b"INFINITY")) & (bare.lengths <= 8)
        return np.where(infinite, np.where(negative, -np.inf, np.inf), np.nan)


def _from_hexadecimal(text: str) -> float:
    """Parses a float as C's %a writes it. Without an exponent, such text is more likely a name."""
    try:
        return float.fromhex(text) if "p" in text.lower() else np.nan
    except (ValueError, OverflowError):
        return np.nan


@dataclass(frozen=True)
class Lines:
    """Lines that are not blank. Line i has counts[i] of the fields, from firsts[i] on."""

    fields: Fields
    firsts: np.ndarray
    counts: np.ndarray
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.firsts)

    def __getitem__(self, which: Any) -> "Lines":
        return Lines(self.fields, self.firsts[which], self.counts[which], self.numbers[which])

    def field(self, place: Any) -> Fields:
        """Gives one field of each line. Every line must have it."""
        return self.fields[self.firsts + place]

    def all_fields(self) -> Fields:
        return self.fields[spans(self.firsts, self.counts)]

    def whole(self) -> Fields:
        """Each line as one field."""
        return replace(self.field(0), stops=self.field(self.counts - 1).stops)

    def strings(self, index: int, most: int = 8) -> list[str]:
        """The first fields of one line."""
        count = min(self.counts[index], most)
        return [self.fields.string(self.firsts[index] + place) for place in range(count)]

    def refuse(self, faulty: np.ndarray, cause: str) -> None:
        if faulty.any():
            raise self.whole().error(faulty.argmax(), cause)

    def before(self, comments: np.ndarray) -> "Lines":
        """Ends each line before the first of its fields that the rising `comments` list."""
        if not len(comments):
            return self
        following = np.append(comments, len(self.fields))[np.searchsorted(comments, self.firsts)]
        counts = np.minimum(self.counts, following - self.firsts)
        return replace(self, counts=counts)[counts > 0]


def split(block: TextBlock, delimiter: str = " ") -> Lines:
    """Splits lines at runs of blanks, or into the cells between another delimiter."""
    text = np.frombuffer(block.text + b" " * 8, np.uint8)
    starts, stops = np.empty((2, len(text) // 2 if delimiter == " " else len(text)), np.int64)
    ends = np.empty(np.count_nonzero(text == ord("\n")), np.int64)
    if delimiter == " ":
        split_words(text, starts, stops, ends)
    elif (opening := split_cells(text, ord(delimiter), starts, stops, ends)) >= 0:
        line = block.line + block.text.count(b"\n", 0, opening)
        raise line_error(block.path, line, "a quotation mark is not closed")
    counts = ends - np.concatenate([[0], ends[:-1]])
    filled = np.flatnonzero(counts)
    fields = Fields(block, text, starts[: ends[-1]], stops[: ends[-1]])
    return Lines(fields, (ends - counts)[filled], counts[filled], block.line + filled)


class NameList:
    """Names, gathered as they are read."""

    def __init__(self, workspace: Workspace):
        self._text = workspace.spool(np.uint8)
        self._ends = workspace.spool(np.int64)
        self.names = Names(self._text, self._ends)

    def add(self, text: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> None:
        if len(starts):
            ends = np.cumsum(stops - starts)
            joined, source = np.empty(ends[-1], np.uint8), text.view()
            # The array is always read-only, so that the kernel is compiled for one type.
            source.flags.writeable = False
            copy_spans(source, np.ascontiguousarray(starts), np.ascontiguousarray(stops), joined)
            self._ends.append(len(self._text) + ends)
            self._text.append(joined)


class EntryList:
    """The entries of a matrix, gathered as they are read, without its zeros."""

    def __init__(self, workspace: Workspace):
        self.rows = workspace.spool(np.int64)
        self.columns = workspace.spool(np.int64)
        self.values = workspace.spool()

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        kept = slice(None) if values.all() else values != 0
        self.rows.append(rows[kept])
        self.columns.append(columns[kept])
        self.values.append(values[kept])

    def matrix(self, height: int, width: int) -> Triplets:
        return Triplets((height, width), self.rows, self.columns, self.values)
