"""The quadratic part of an LP file's objective, as a machine that can pause after any token.

part   "[" {sign [number ["*"]] (name "^" "2" | name "*" name)} "]" ["/" "2"]
"""

import numpy as np

from ssp_dist.kernels.jit import kernel
from ssp_dist.kernels.text.parse_lp_tokens import (
    FREE,
    MINUS,
    NAME,
    NUMBER,
    ODD_NAME,
    PLUS,
    QUADRATIC,
    SECTION_END,
    SKIPPED,
    TIMES,
)

# What the machine has just read.
OUTSIDE, START, SIGN, COEFFICIENT, PRODUCT, VARIABLE, POWER, FACTOR, TERM = range(9)
END, SLASH, DIVISOR = range(9, 12)
_OPEN, _CLOSE, _CARET, _SLASH = b"[]^/"

STATE = np.dtype(
    [
        *((name, np.int64) for name in ("phase", "terms", "finished")),
        *((name, np.float64) for name in ("part_sign", "coefficient")),
    ]
)


@kernel
def parse_squares(
    kinds: np.ndarray,
    numbers: np.ndarray,
    initials: np.ndarray,
    states: np.ndarray,
    terms: np.ndarray,
    coefficients: np.ndarray,
    endings: np.ndarray,
) -> int:
    """Reads on from states[0]. Returns the first token that does not fit, or −1.

    It writes `state.terms` tokens of variables to `terms`, with their `coefficients`; the second
    factor of a product has NaN. For `state.finished` parts it writes to `endings` the token that
    follows the part, and whether the part was halved. It changes `kinds` and `numbers` so that each
    part reads as the constant 0. For a name such as /2, `numbers` has the divisor, and for /, NaN.
    """
    state = states[0]
    state.terms = state.finished = 0
    for token in range(kinds.size):
        kind, phase, number = int(kinds[token]), state.phase, numbers[token]
        mark, is_name = initials[token], kind in (NAME, ODD_NAME, FREE)
        if kind == SKIPPED:
            continue
        if phase in (END, DIVISOR) and kind in (PLUS, MINUS, SECTION_END):
            endings[state.finished, 0], endings[state.finished, 1] = token, phase == DIVISOR
            state.finished += 1
            state.part_sign = 1.0
            state.phase = phase = OUTSIDE
        elif phase == DIVISOR:
            return token
        if phase == OUTSIDE:
            if kind == QUADRATIC and mark == _OPEN:
                kinds[token], numbers[token] = NUMBER, 0.0
                state.phase, state.coefficient = START, state.part_sign
            elif kind != PLUS:
                state.part_sign = -state.part_sign if kind == MINUS else 1.0
            continue
        if kind in (PLUS, MINUS) and phase in (START, SIGN, TERM):
            sign = state.part_sign if phase == TERM else state.coefficient
            state.phase, state.coefficient = SIGN, -sign if kind == MINUS else sign
        elif kind == NUMBER and phase in (START, SIGN) and np.isfinite(number):
            state.phase = COEFFICIENT
            state.coefficient *= number
        elif kind == TIMES and phase in (COEFFICIENT, VARIABLE):
            state.phase = PRODUCT if phase == COEFFICIENT else FACTOR
        elif is_name and (phase <= PRODUCT or phase == FACTOR):
            terms[state.terms] = token
            coefficients[state.terms] = np.nan if phase == FACTOR else state.coefficient
            state.terms += 1
            state.phase = TERM if phase == FACTOR else VARIABLE
        elif kind == QUADRATIC and mark == _CARET and phase == VARIABLE:
            state.phase = POWER
        elif kind == NUMBER and number == 2 and phase == POWER:
            state.phase = TERM
        elif kind == QUADRATIC and mark == _CLOSE and phase in (START, TERM):
            state.phase = END
        elif is_name and mark == _SLASH and phase == END and np.isnan(number):
            state.phase = SLASH
        elif number == 2 and (mark == _SLASH if phase == END else phase == SLASH and not is_name):
            state.phase = DIVISOR
        else:
            return token
        kinds[token] = SKIPPED
    return -1
