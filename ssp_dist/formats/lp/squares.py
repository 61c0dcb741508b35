"""The quadratic terms in an LP file's objective, as in [ 2 x^2 + x * y ] / 2."""

import re
from typing import NamedTuple

import numpy as np

from ssp_dist.formats.lp.tokens import Tokens
from ssp_dist.kernels.text import parse_lp_squares as grammar
from ssp_dist.kernels.text.parse_lp_tokens import QUADRATIC

_TWO = re.compile(r"2(\.0*)?")
_EXPECTED = {
    **dict.fromkeys([grammar.START, grammar.SIGN], "a variable or a finite number"),
    **dict.fromkeys([grammar.COEFFICIENT, grammar.PRODUCT, grammar.FACTOR], "a variable"),
    grammar.VARIABLE: "^ 2 after the variable",
    grammar.POWER: "the power 2",
    grammar.TERM: "a sign or ]",
    grammar.END: "/ 2 or a sign after ]",
    grammar.SLASH: "/ 2 after ]",
    grammar.DIVISOR: "a sign or Subject To",
}


class Split(NamedTuple):
    """The tokens as the linear grammar should see them, and the squares that were among them."""

    kinds: np.ndarray
    numbers: np.ndarray
    places: np.ndarray
    coefficients: np.ndarray  # NaN for the second factor of a product
    brackets: np.ndarray  # which pair of brackets in the file holds each square, from 0
    endings: np.ndarray  # for each pair that ended here: the next token, and 1 if it had a / 2


class SquareReader:
    def __init__(self) -> None:
        self._states = np.zeros(1, grammar.STATE)
        self._closed_brackets = 0

    def split(self, tokens: Tokens, part: slice, sign: float) -> Split:
        """Takes the squares out of some tokens. `sign` is that of any signs just before them."""
        kinds, numbers, state = tokens.kinds[part], tokens.numbers[part], self._states[0]
        if state["phase"] == grammar.OUTSIDE:
            if QUADRATIC not in kinds:
                none = np.zeros(0, np.int64)
                return Split(kinds, numbers, none, np.zeros(0), none, none.reshape(0, 2))
            state["part_sign"] = sign
        kinds, numbers, fields = kinds.copy(), numbers.copy(), tokens.fields[part]
        for place in np.flatnonzero(fields.initials == ord("/")).tolist():
            divisor = fields.string(place)[1:]
            numbers[place] = 2.0 * bool(_TWO.fullmatch(divisor)) if divisor else np.nan
        places, values = np.empty(len(kinds), np.int64), np.empty(len(kinds))
        endings = np.empty((len(kinds), 2), np.int64)
        given = kinds, numbers, fields.initials
        fault = grammar.parse_squares(*given, self._states, places, values, endings)
        if fault >= 0:
            cause = (
                f"expected {_EXPECTED[state['phase']]}, not {{}}: write squares as [ 2 x^2 ] / 2"
            )
            raise tokens.error(part.start + fault, cause)
        places, values = places[: state["terms"]], values[: state["terms"]]
        endings = endings[: state["finished"]]
        brackets = self._closed_brackets + np.searchsorted(endings[:, 0], places)
        self._closed_brackets += len(endings)
        return Split(kinds, numbers, places, values, brackets, endings)
