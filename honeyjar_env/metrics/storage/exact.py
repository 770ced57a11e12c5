"""Sums without rounding error, whose terms can be reordered or removed again."""

import math
from typing import Any

from honeyjar_env.base.checks import Floats

_COARSE_BITS = 20
_FINE_BITS = 42
_FINE_MASK = (1 << _FINE_BITS) - 1
_ONE = float(1 << (_COARSE_BITS + _FINE_BITS))  # in fine units


class ExactSum:
    """A fixed-point number of up to 2⁴³, in two integers."""

    coarse: int  # in units of 2⁻²⁰
    fine: int  # the rest, in units of 2⁻⁶²


def add(total: ExactSum, value: float, times: int) -> None:
    """Add `value` to a sum `times` times, up to a million. A negative `times` subtracts it."""
    if value > 1:
        whole = math.floor(value)
        total.coarse += times * (whole << _COARSE_BITS)
        value -= whole
    units = math.floor(value * _ONE)
    fine = total.fine + times * (units & _FINE_MASK)
    total.coarse += times * (units >> _FINE_BITS) + (fine >> _FINE_BITS)
    total.fine = fine & _FINE_MASK


def value_of(total: Any) -> Floats:
    """Convert an exact sum, or an array of them, to floats."""
    value: Floats = total["coarse"] / (1 << _COARSE_BITS) + total["fine"] / _ONE
    return value


def parts_of(total: Any) -> tuple[Any, Any]:
    """Split an exact sum into its whole part and its fraction in units of 2⁻⁶²."""
    whole, rest = divmod(total["coarse"], 1 << _COARSE_BITS)
    return whole, rest << _FINE_BITS | total["fine"]


def of_parts(whole: Any, fraction: Any) -> tuple[Any, Any]:
    """Convert the results of `parts_of` back to the fields `coarse` and `fine`."""
    return (whole << _COARSE_BITS) + (fraction >> _FINE_BITS), fraction & _FINE_MASK
