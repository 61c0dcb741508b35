"""The grammar of the LP text format, as a machine that can pause after any token.

objective   [label] expression
row         [label] [number relation] expression [relation number]
bound       [number relation] name [relation number]  |  name free
"""

import numpy as np

from ssp_dist.kernels.jit import inline, kernel
from ssp_dist.kernels.text.parse_lp_tokens import (
    EQUAL,
    FREE,
    GREATER,
    LABEL,
    LESS,
    MINUS,
    NAME,
    NUMBER,
    ODD_NAME,
    PLUS,
    SECTION_END,
    SKIPPED,
    TIMES,
)

OBJECTIVE, ROWS, BOUNDS = range(3)
# What the machine has just read. START is a label, a relation on the left, or nothing yet.
BETWEEN, START, SIGN, COEFFICIENT, PRODUCT, VARIABLE, RELATION = range(7)
FINE, UNEXPECTED, NOT_FINITE, TWO_LIMITS, IMPOSSIBLE, AFTER_LIMIT = range(6)

STATE = np.dtype(
    [
        *((name, np.int64) for name in ("phase", "relation", "variables", "line_of_last_limit")),
        *((name, np.int64) for name in ("statements", "terms", "begun", "finished")),
        *((name, np.float64) for name in ("sign", "number", "constant", "lower", "upper")),
    ]
)


@inline
def _set_limit(state: np.record, relation: int, value: float) -> int:
    """Notes that `expression relation value`."""
    if abs(value) >= 1e20:
        value *= np.inf
    for side in (GREATER, LESS):
        if relation in (side, EQUAL):
            if not np.isnan(state.lower if side == GREATER else state.upper):
                return TWO_LIMITS
            if value == (np.inf if side == GREATER else -np.inf):
                return IMPOSSIBLE
    if relation != LESS:
        state.lower = value
    if relation != GREATER:
        state.upper = value
    return FINE


@inline
def _add_constant(state: np.record) -> int:
    """A number that no name follows is a constant."""
    if state.phase == COEFFICIENT:
        state.constant += state.sign * state.number
    return FINE if np.isfinite(state.constant) else NOT_FINITE


@inline
def _has_limit(state: np.record) -> bool:
    return not (np.isnan(state.lower) and np.isnan(state.upper))


@inline
def _finish(state: np.record, limits: np.ndarray) -> None:
    limits[state.finished, 0] = state.lower - state.constant
    limits[state.finished, 1] = state.upper - state.constant
    state.finished += 1
    state.phase = BETWEEN


@inline
def _relation(state: np.record, section: int, kind: int) -> int:
    is_left = state.phase == COEFFICIENT and not state.variables and state.constant == 0
    if is_left and not _has_limit(state):
        reverse = EQUAL if kind == EQUAL else LESS + GREATER - kind
        fault = _set_limit(state, reverse, state.sign * state.number)
        state.phase = START
    elif state.phase == VARIABLE or (section == ROWS and state.phase in (START, COEFFICIENT)):
        fault = _add_constant(state)
        state.phase, state.relation = RELATION, kind
    else:
        fault = UNEXPECTED
    state.sign = 1.0
    return fault


@inline
def _ends_without_limit(state: np.record, section: int, kind: int) -> bool:
    """Whether `kind` ends a statement that has nothing on its right, such as 2 <= x."""
    if section == OBJECTIVE:
        return kind == SECTION_END and state.phase in (START, COEFFICIENT, VARIABLE)
    if section == ROWS:
        is_whole = state.phase in (COEFFICIENT, VARIABLE) and _has_limit(state)
        return is_whole and kind in (LABEL, SECTION_END)
    return state.phase == VARIABLE and _has_limit(state) and not LESS <= kind <= EQUAL


@kernel
def parse_statements(
    section: int,
    kinds: np.ndarray,
    numbers: np.ndarray,
    lines: np.ndarray,
    states: np.ndarray,
    terms: np.ndarray,
    coefficients: np.ndarray,
    labels: np.ndarray,
    limits: np.ndarray,
) -> tuple[int, int]:
    """Reads on from states[0]. Returns FINE, or a fault and its token.

    It writes `state.terms` pairs of (token, statement) to `terms`, with their `coefficients`; for
    `state.begun` statements the token of the label or -1; and for `state.finished` ones their
    (lower, upper) `limits`, with NaN for none.
    """
    state = states[0]
    state.terms = state.begun = state.finished = 0
    for token in range(kinds.size):
        kind, fault = int(kinds[token]), FINE
        if kind == SKIPPED:
            continue
        if _ends_without_limit(state, section, kind):
            if _add_constant(state) != FINE:
                return NOT_FINITE, token
            _finish(state, limits)
        if state.phase == BETWEEN:
            if kind == SECTION_END:
                continue
            if section == ROWS and kind != LABEL and lines[token] == state.line_of_last_limit:
                return AFTER_LIMIT, token
            state.phase, state.variables, state.sign, state.constant = START, 0, 1.0, 0.0
            state.lower = state.upper = np.nan
            labels[state.begun] = token if kind == LABEL else -1
            state.begun += 1
            state.statements += 1
            if kind == LABEL and section != BOUNDS:
                continue
        phase = state.phase
        if kind in (PLUS, MINUS) and phase != PRODUCT:
            if phase in (COEFFICIENT, VARIABLE):
                fault = UNEXPECTED if section == BOUNDS else _add_constant(state)
                state.sign = 1.0
            state.sign *= -1.0 if kind == MINUS else 1.0
            state.phase = RELATION if phase == RELATION else SIGN
        elif kind == NUMBER and phase == RELATION:
            fault = _set_limit(state, state.relation, state.sign * numbers[token])
            state.line_of_last_limit = lines[token]
            _finish(state, limits)
        elif kind == NUMBER and phase in (START, SIGN):
            state.phase, state.number = COEFFICIENT, numbers[token]
        elif kind == FREE and phase == VARIABLE and section == BOUNDS:
            state.lower, state.upper = -np.inf, np.inf
            _finish(state, limits)
        elif kind in (NAME, ODD_NAME, FREE) and phase <= (START if section == BOUNDS else PRODUCT):
            coefficient = state.sign * (state.number if phase >= COEFFICIENT else 1.0)
            fault = FINE if np.isfinite(coefficient) else NOT_FINITE
            terms[state.terms, 0], terms[state.terms, 1] = token, state.statements - 1
            coefficients[state.terms] = coefficient
            state.terms += 1
            state.variables += 1
            state.phase = VARIABLE
        elif kind == TIMES and phase == COEFFICIENT:
            state.phase = PRODUCT
        elif LESS <= kind <= EQUAL and section != OBJECTIVE:
            fault = _relation(state, section, kind)
        else:
            fault = UNEXPECTED
        if fault != FINE:
            return fault, token
    return FINE, 0
