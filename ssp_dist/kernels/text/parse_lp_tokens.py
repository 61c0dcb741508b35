"""Splitting the LP text format into tokens."""

import numpy as np

from ssp_dist.kernels.jit import inline, kernel

# Kinds of token. A LABEL is a name with its colon, and QUADRATIC is any of [ ] ^. An ODD_NAME is
# one that only blanks set apart, such as 2x or a:b. The last three are given out later.
NAME, ODD_NAME, LABEL, NUMBER, PLUS, MINUS, LESS, GREATER, EQUAL = range(9)
TIMES, QUADRATIC, ARROW, COLON, FREE, SKIPPED, SECTION_END = range(9, 16)

NO_COMMENT, LINE_COMMENT, STARRED_COMMENT = range(3)
NEWLINE, SPACE, BACKSLASH, STAR, POINT, ZERO, NINE, LETTER_D, LETTER_E = b"\n \\*.09de"
LOWER_CASE = 32
_LONGEST_INDEX = 1024  # bytes between brackets

_KINDS = np.full(256, NAME, np.uint8)
_KINDS[list(b"+-<>=*[]^:")] = [PLUS, MINUS, LESS, GREATER, EQUAL, TIMES, *[QUADRATIC] * 3, COLON]
_ENDS_NAME = (_KINDS != NAME) | (np.arange(256) <= SPACE) | (np.arange(256) == BACKSLASH)
_NESTING = np.zeros(256, np.int8)
_NESTING[list(b"([)]")] = [1, 1, -1, -1]
_IS_PLAIN = ~_ENDS_NAME & (_NESTING <= 0)


@inline
def _digits_end(text: np.ndarray, position: int) -> int:
    while ZERO <= text[position] <= NINE:
        position += 1
    return position


@inline
def _number_end(text: np.ndarray, start: int) -> int:
    """`start` if no number begins there. 2e1 is 20, but 2ex and 2d1 are a number and a name."""
    end = _digits_end(text, start)
    if text[end] == POINT and (end > start or ZERO <= text[end + 1] <= NINE):
        end = _digits_end(text, end + 1)
    letter = text[end] | LOWER_CASE
    if end > start and LETTER_D <= letter <= LETTER_E:
        first = end + 1 + (PLUS <= _KINDS[text[end + 1]] <= MINUS)
        last = _digits_end(text, first)
        if last > first and (letter == LETTER_E or (first == end + 2 and _ENDS_NAME[text[last]])):
            end = last
    return end


@inline
def _name_end(text: np.ndarray, position: int) -> int:
    """Between brackets that close, a name may hold anything but blanks, as in x[-1]."""
    while True:
        if _NESTING[text[position]] > 0:
            depth, end = 1, position + 1
            while depth and text[end] > SPACE and end - position < _LONGEST_INDEX:
                depth += _NESTING[text[end]]
                end += 1
            if not depth:
                position = end
                continue
        if _ENDS_NAME[text[position]]:
            return position
        position += 1


@inline
def _operator(text: np.ndarray, start: int) -> tuple[int, int]:
    """Its kind and its end."""
    kind, second = int(_KINDS[text[start]]), int(_KINDS[text[start + 1]])
    if LESS <= kind <= EQUAL and LESS <= second <= EQUAL and max(kind, second) == EQUAL:
        return min(kind, second), start + 2
    if kind == MINUS and second == GREATER:
        return ARROW, start + 2
    return kind, start + 1


@kernel
def _word(text: np.ndarray, start: int, spaced: bool) -> tuple[int, int]:
    """The kind and the end of the number or the name at `start`."""
    number_end = _number_end(text, start)
    end = _name_end(text, number_end)
    kind = NAME if number_end == start else NUMBER
    if spaced and end > number_end:
        whole = end
        while text[whole] > SPACE:
            whole += 1
        whole -= _KINDS[text[whole - 1]] == COLON
        return NAME if kind == NAME and whole == end else ODD_NAME, whole
    if kind == NUMBER and _KINDS[text[end]] != COLON:
        return NUMBER, number_end
    return NAME, end


@kernel
def split_tokens(
    text: np.ndarray,
    position: int,
    line: int,
    comment: int,
    long_comments: bool,
    spaced: bool,
    count: int,
    kinds: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    lines: np.ndarray,
) -> tuple[int, int]:
    """Adds the tokens of text[position:], which ends in blanks, to the `count` in the arrays.

    Returns their new count, and the kind of `comment` that is open at the end. A starred comment
    ends with its line unless `long_comments`. If `spaced`, only a blank ends a name.
    """
    while position < text.size:
        byte = text[np.uint64(position)]
        end = position + 1
        if byte == NEWLINE:
            line += 1
            if comment == LINE_COMMENT or not long_comments:
                comment = NO_COMMENT
        elif byte <= SPACE:
            pass
        elif comment != NO_COMMENT:
            if comment == STARRED_COMMENT and byte == STAR and text[end] == BACKSLASH:
                comment, end = NO_COMMENT, end + 1
        elif byte == BACKSLASH:
            comment = STARRED_COMMENT if text[end] == STAR else LINE_COMMENT
        elif _KINDS[byte] == COLON and count and kinds[count - 1] <= ODD_NAME:
            kinds[count - 1] = LABEL
        else:
            # Most tokens are a sign, or a plain name or decimal number before a blank.
            kind = int(_KINDS[byte])
            if ZERO <= byte <= NINE:
                kind = NUMBER
                while ZERO <= text[np.uint64(end)] <= NINE:
                    end += 1
                end += text[np.uint64(end)] == POINT
                while ZERO <= text[np.uint64(end)] <= NINE:
                    end += 1
            elif kind == NAME and _IS_PLAIN[byte] and byte != POINT:
                while _IS_PLAIN[text[np.uint64(end)]]:
                    end += 1
            following = text[np.uint64(end)]
            if kind in (NAME, NUMBER):
                if following > SPACE and (spaced or _KINDS[following] != COLON or kind == NUMBER):
                    kind, end = _word(text, position, spaced)
            elif LESS <= _KINDS[following] <= EQUAL:
                kind, end = _operator(text, position)
            at = np.uint64(count)  # numba tests a signed index for being negative
            kinds[at], starts[at], stops[at], lines[at] = kind, position, end, line
            count += 1
        position = end
    return count, comment
