"""An LP file as batches of tokens, in which no line need fit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.formats.text.fields import Fields, among
from ssp_dist.formats.text.lines import LineError, TextBlock, blocks, first_text, line_error, quoted
from ssp_dist.kernels.text.parse_lp_tokens import (
    FREE,
    LABEL,
    NAME,
    NO_COMMENT,
    NUMBER,
    split_tokens,
)

LOOKAHEAD = 2
_MAY_BEGIN_KEYWORD = np.isin(np.arange(256), list(b"befgilmnpsuBEFGILMNPSU"))
# PuLP and SCIP set every name apart by blanks, and let it begin with a digit.
_SPACED_HEAD = re.compile(rb"\s*(\\\* \S* \*\\\s+M(ax|in)imize\s*\n\S+: |\\ SCIP STATISTICS)")


@dataclass(frozen=True)
class Tokens:
    """A batch of tokens. The last LOOKAHEAD are only for looking at, and begin the next batch."""

    fields: Fields
    kinds: np.ndarray
    lines: np.ndarray
    numbers: np.ndarray  # where the kind is NUMBER
    words: np.ndarray  # in upper case, for the names and labels that may be keywords

    def error(self, index: int, cause: str) -> LineError:
        """Makes the error at a token's line. A {} in `cause` stands for the token."""
        text = self.fields.string(index)
        shown = quoted(text) if text else "the end of the file"
        return line_error(self.fields.block.path, self.lines[index], cause.replace("{}", shown, 1))


def is_spaced(path: Path) -> bool:
    return bool(_SPACED_HEAD.match(first_text(path)))


def read_tokens(
    path: Path, workspace: Workspace, long_comments: bool, spaced: bool
) -> Iterator[Tokens]:
    """Yields batches. The last ends in LOOKAHEAD empty labels, so every real token has its turn."""
    held: list[bytes] = []
    held_kinds, held_lines = np.zeros(0, np.uint8), np.zeros(0, np.int64)
    comment = NO_COMMENT
    for block in blocks(path, workspace, whole_lines=False):
        prefix = b"".join(held)
        block = block._replace(text=prefix + block.text)
        text = np.frombuffer(block.text + b" " * 8, np.uint8)
        kinds = np.empty(len(text), np.uint8)
        starts, stops, lines = np.empty((3, len(text)), np.int64)
        count, ends = len(held), np.cumsum([0, *map(len, held)])
        kinds[:count], lines[:count] = held_kinds, held_lines
        starts[:count], stops[:count] = ends[:-1], ends[1:] - 1
        arrays = kinds, starts, stops, lines
        count, comment = split_tokens(
            text, len(prefix), block.line, comment, long_comments, spaced, count, *arrays
        )
        kinds, starts, stops, lines = kinds[:count], starts[:count], stops[:count], lines[:count]
        yield _tokens(Fields(block, text, starts, stops), kinds, lines)
        last = slice(-LOOKAHEAD, None)
        held = [block.text[a:b] + b" " for a, b in zip(starts[last], stops[last], strict=True)]
        held_kinds, held_lines = kinds[last], lines[last]
    if held:
        yield _last_tokens(path, held, held_kinds, held_lines)


def _last_tokens(path: Path, held: list[bytes], kinds: np.ndarray, lines: np.ndarray) -> Tokens:
    held = held + [b" "] * LOOKAHEAD
    block, ends = TextBlock(path, 1, b"".join(held)), np.cumsum([0, *map(len, held)])
    fields = Fields(block, np.frombuffer(block.text + b" " * 8, np.uint8), ends[:-1], ends[1:] - 1)
    kinds = np.pad(kinds, (0, LOOKAHEAD), constant_values=LABEL)
    return _tokens(fields, kinds, np.pad(lines, (0, LOOKAHEAD), "edge"))


def _tokens(fields: Fields, kinds: np.ndarray, lines: np.ndarray) -> Tokens:
    numbers, words = np.zeros(len(kinds)), np.zeros(len(kinds), "S8")
    places = np.flatnonzero(kinds == NUMBER)
    numbers[places] = fields[places].floats()
    places = np.flatnonzero((kinds <= LABEL) & _MAY_BEGIN_KEYWORD.take(fields.initials))
    places = places[fields[places].lengths <= 8]
    words[places] = fields[places].keywords()
    tokens = Tokens(fields, kinds, lines, numbers, words)
    # The very last token may yet get a colon, which would make it a label.
    places = places[(kinds[places] == NAME) & (places < len(kinds) - 1)]
    own = words[places]
    infinite = places[among(own, [b"INF", b"INFINITY"])]
    kinds[infinite], numbers[infinite] = NUMBER, np.inf
    kinds[places[among(own, [b"FREE"])]] = FREE
    if len(faulty := places[among(own, [b"NAN"])]):
        raise tokens.error(faulty[0], "{} is not a number")
    return tokens
