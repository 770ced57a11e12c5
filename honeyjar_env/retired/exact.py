"""Sums that never round: a whole part, and a fraction in units of 2⁻⁶².

So the order of the terms changes no bit, and a term that is taken out again leaves no trace.
"""

from honeyjar_env.base.checks import Ints
from honeyjar_env.metrics.counts import Number

Exact = Ints  # (2, sums)
WHOLE, FRACTION = range(2)
BITS = 62
ONE = float(1 << BITS)
_MASK = (1 << BITS) - 1
_HALF = BITS // 2
_LOW = (1 << _HALF) - 1
Halves = tuple[int, int]  # up to 2³¹ fractions summed with no carry, which vectorises


def add_parts(total: Exact, index: int, whole: int, fraction: int) -> None:
    """`fraction` may be from −2⁶² to 2⁶²."""
    fraction += total[FRACTION, index]
    total[WHOLE, index] += whole + (fraction >> BITS)
    total[FRACTION, index] = fraction & _MASK


def halves(fraction: float) -> Halves:
    """Of a number from 0 to 1."""
    units = int(fraction * ONE)
    return units >> _HALF, units & _LOW


def plus(total: Halves, fraction: float) -> Halves:
    high, low = halves(fraction)
    return total[0] + high, total[1] + low


def add_halves(total: Exact, index: int, more: Halves) -> None:
    add_parts(total, index, more[0] >> _HALF, (more[0] & _LOW) << _HALF)
    add_parts(total, index, 0, more[1])


def add(total: Exact, index: int, value: float) -> None:
    whole = int(value)
    add_parts(total, index, whole, int((value - whole) * ONE))


def subtract(total: Exact, part: Exact, index: int, result: Exact) -> None:
    result[WHOLE, index] = total[WHOLE, index]
    result[FRACTION, index] = total[FRACTION, index]
    add_parts(result, index, -part[WHOLE, index], -part[FRACTION, index])


def value_of(total: Exact, index: int | slice) -> Number:
    return total[WHOLE, index] + total[FRACTION, index] / ONE
