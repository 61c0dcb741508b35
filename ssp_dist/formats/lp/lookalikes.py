"""Refusing arithmetic and comments that the LP text format would take for names.

A name may hold parentheses and slashes, so `2(x + y)` would read as the variables `(x` and `y)`.
"""

import re

import numpy as np

from ssp_dist.formats.lp.tokens import Tokens
from ssp_dist.formats.text.fields import Fields, among
from ssp_dist.kernels.text import parse_lp_tokens as kind

FOREIGN_COMMENT = "comments in an LP file begin with \\, and not with /*, // or #"
_PARENTHESES = "an LP file has no arithmetic in parentheses, as at {}: multiply the terms out"
_OPEN, _CLOSE, _COMMA, _SLASH = b"(),/"
_BEGINS_GROUP = re.compile(r"[-+\d.*]*\(")


def refuse_lookalikes(tokens: Tokens, part: slice, spaced: bool) -> None:
    """Refuses arithmetic and foreign comments. A `spaced` file's writer allows odder names."""
    text = tokens.fields.block.text
    if b"/" in text or b"#" in text:
        _refuse_comments(tokens, part.start + np.flatnonzero(tokens.kinds[part] <= kind.LABEL))
    if b"(" in text:
        variables = part.start + np.flatnonzero(tokens.kinds[part] <= kind.ODD_NAME)
        _refuse_parentheses(tokens, variables, spaced)


def _refuse_comments(tokens: Tokens, places: np.ndarray) -> None:
    names = tokens.fields[places]
    is_mark = (names.initials == _SLASH) & among(names.text[names.starts + 1], b"/*")
    # A lone # may be a variable, but no name or number follows a variable on its line.
    is_lone = (names.initials == ord("#")) & (names.lengths == 1)
    is_lone &= (tokens.kinds[places] != kind.LABEL) & (tokens.kinds[places + 1] <= kind.NUMBER)
    is_mark |= is_lone & (tokens.lines[places + 1] == tokens.lines[places])
    if is_mark.any():
        raise tokens.error(places[is_mark.argmax()], FOREIGN_COMMENT)


def _refuse_parentheses(tokens: Tokens, places: np.ndarray, spaced: bool) -> None:
    names = tokens.fields[places]
    is_faulty = _count(names, _OPEN) > _count(names, _CLOSE)
    if spaced:
        for index in np.flatnonzero(is_faulty):
            is_faulty[index] = bool(_BEGINS_GROUP.match(names.string(index)))
    elif len(groups := np.flatnonzero(names.initials == _OPEN)):
        is_faulty[groups] |= _count(names[groups], _COMMA) == 0  # A tuple such as (1,2) is a name.
    if is_faulty.any():
        raise tokens.error(places[is_faulty.argmax()], _PARENTHESES)


def _count(fields: Fields, byte: int) -> np.ndarray:
    found = np.flatnonzero(fields.text == byte)
    return np.searchsorted(found, fields.stops) - np.searchsorted(found, fields.starts)
