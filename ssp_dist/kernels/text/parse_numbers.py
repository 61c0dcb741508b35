"""Decimal text to the nearest double, after Clinger (1990) and Lemire (2021)."""

import math

import numpy as np

from ssp_dist.kernels.jit import inline, lean_exact_kernel

PLUS, MINUS, ZERO, NINE, LETTER_D, LETTER_E = b"+-09de"
LOWER_CASE = 32
# Within these powers of ten, 19 digits give neither a subnormal number nor an overflow.
LEAST_POWER, GREATEST_POWER = -307, 288
# Stands for a well-formed number that only exact arithmetic can round.
UNDECIDED = np.inf


def _power_of_ten(power: int) -> tuple[int, int]:
    """(m, e) such that m has 128 bits and m <= 10**power / 2**e < m + 1."""
    scaled = (10 ** max(power, 0) << 1200) // 10 ** max(-power, 0)
    excess = scaled.bit_length() - 128
    return scaled >> excess, excess - 1200


_POWERS = [_power_of_ten(power) for power in range(LEAST_POWER, GREATEST_POWER + 1)]
_HIGH = np.array([mantissa >> 64 for mantissa, _ in _POWERS], np.uint64)
_LOW = np.array([mantissa % 2**64 for mantissa, _ in _POWERS], np.uint64)
_EXPONENT = np.array([exponent for _, exponent in _POWERS])
_EXACT = np.array([float(10**power) for power in range(23)])


@inline
def _high_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """The upper 64 bits of a·b."""
    half, mask = np.uint64(32), np.uint64(0xFFFFFFFF)
    middle = (a >> half) * (b & mask) + (((a & mask) * (b & mask)) >> half)
    other = (a & mask) * (b >> half) + (middle & mask)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@inline
def _nearest(digits: np.uint64, power: int) -> float:
    """digits·10^power for digits > 0, or UNDECIDED where it is too near a tie."""
    if power < LEAST_POWER or power > GREATEST_POWER:
        return UNDECIDED
    one = np.uint64(1)
    entry = power - LEAST_POWER
    exponent = _EXPONENT[entry] + 128
    while digits < one << np.uint64(63):
        digits <<= one
        exponent -= 1
    carried = _high_product(digits, _LOW[entry])
    low = digits * _HIGH[entry] + carried
    high = _high_product(digits, _HIGH[entry]) + np.uint64(low < carried)
    # The true product exceeds the 128 bits (high, low) by less than 2.
    dropped = np.uint64(10) + (high >> np.uint64(63))
    tie = one << (dropped - one)
    rest = high & (tie + tie - one)
    if (rest == tie and low == np.uint64(0)) or (rest == tie - one and ~low <= one):
        return UNDECIDED
    mantissa = (high >> dropped) + np.uint64(rest >= tie)
    return math.ldexp(float(mantissa), int(exponent + np.int64(dropped)))


@lean_exact_kernel
def parse_numbers(
    text: np.ndarray, starts: np.ndarray, stops: np.ndarray, point: int, values: np.ndarray
) -> None:
    """Each field's value, NaN if it is no decimal number, or UNDECIDED.

    `point` is the decimal mark. The byte after a field is read, so there must be one.
    """
    for field in range(starts.size):
        position, stop = starts[field], stops[field]
        negative = text[position] == MINUS
        if negative or text[position] == PLUS:
            position += 1
        digits = np.uint64(0)
        power = 0
        has_digit = has_point = cut = False
        while position < stop:
            byte = text[position]
            if ZERO <= byte <= NINE:
                has_digit = True
                if digits < np.uint64(10**18):
                    digits = digits * np.uint64(10) + np.uint64(byte - ZERO)
                    power -= has_point
                else:
                    cut |= byte != ZERO
                    power += not has_point
            elif byte == point and not has_point:
                has_point = True
            else:
                break
            position += 1
        if has_digit and position < stop and LETTER_D <= text[position] | LOWER_CASE <= LETTER_E:
            position += 1
            sign = -1 if text[position] == MINUS else 1
            if sign < 0 or text[position] == PLUS:
                position += 1
            has_digit = position < stop
            exponent = 0
            while position < stop and ZERO <= text[position] <= NINE:
                exponent = min(exponent * 10 + text[position] - ZERO, 10**12)
                position += 1
            power += sign * exponent
        if not has_digit or position != stop:
            value = np.nan
        elif digits == np.uint64(0):
            value = 0.0
        elif digits <= np.uint64(2**53) and -22 <= power <= 22:
            value = digits * _EXACT[power] if power >= 0 else digits / _EXACT[-power]
        else:
            value = _nearest(digits, power)
            if cut and value != _nearest(digits + np.uint64(1), power):
                value = UNDECIDED
        values[field] = -value if negative else value
