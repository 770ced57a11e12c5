"""Checks on the arrays from a user's training loop. Neither PyTorch nor JAX is imported."""

import math
import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.errors import InputError
from honeyjar_env.metrics.service import MAX_AMOUNT

_NUMBERS = "biuf"  # kinds of dtype


def as_array(name: str, values: Any) -> NDArray[Any]:
    """Convert a NumPy, PyTorch or JAX array on any device, or nested lists, to a NumPy array."""
    if type(values) is np.ndarray and values.dtype.kind in _NUMBERS:
        return values
    if hasattr(values, "detach"):
        values = values.detach().cpu()
        if values.is_floating_point():
            values = values.double()  # NumPy has no bfloat16
    try:
        array = np.asarray(values)
        if array.dtype.name == "bfloat16":
            array = array.astype(np.float64)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name} is no array ({str(error).splitlines()[0]}). Under jit, return the arrays from "
            "the compiled function, or pass them to jax.experimental.io_callback."
        ) from None
    if array.dtype.kind not in _NUMBERS:
        raise InputError(
            f"{name} must be an array of numbers; got {type(values).__name__}. Stack a dict by "
            "agent along the last axis."
        )
    return array


def flags_of(name: str, array: NDArray[Any]) -> Bools:
    """Convert an array of booleans, or of 0 and 1, to booleans."""
    if array.dtype == np.bool_:
        return array
    flags: Bools = array != 0
    if (array != flags).any():
        raise InputError(
            f"{name} may hold only booleans, or 0 and 1. To take all who were paid, pass "
            "rewards > 0."
        )
    return flags


def finite_rewards(array: NDArray[Any]) -> Floats:
    """Convert rewards to float64, and refuse NaN and infinity."""
    if not np.isfinite(array).all():
        raise InputError("rewards must be finite: replace NaN and infinity, as with 0.")
    return array.astype(np.float64, copy=False)


def float_type(array: NDArray[Any] | np.generic) -> np.dtype[Any]:
    """Return an array's own type if it has floats, and else one that can hold its values."""
    return np.result_type(array.dtype, np.float32)


def checked_amount(amount: Any, agent: Hashable, where: str = "") -> float:
    """Convert one agent's amount to a float, and refuse it unless it is finite and not negative."""
    number: Any = amount
    if type(amount) is not float and not isinstance(amount, numbers.Real):
        try:
            number = as_array("amount", amount).item()
        except ValueError:
            number = math.nan
    if not 0 <= number <= MAX_AMOUNT:
        raise InputError(
            f"The amount of agent {agent!r}{where} is {amount!r:.40}, but it must be a number from "
            f"0 to {MAX_AMOUNT:g}: give what the agent received, without any costs, and 0 for "
            "nothing."
        )
    return float(number)


def checked_amounts(array: NDArray[Any]) -> Floats:
    """Convert (..., games, agents) amounts to float64, and refuse any that is out of range."""
    amounts: Floats = array.astype(np.float64, copy=False)
    if not (amounts.min(initial=0) >= 0 and amounts.max(initial=0) <= MAX_AMOUNT):
        place = np.argwhere(~((amounts >= 0) & (amounts <= MAX_AMOUNT)))[0].tolist()
        checked_amount(amounts.item(*place), place[-1], f" in game {place[-2]:,}")
    return amounts


def with_shape(name: str, values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """Convert values to an array, and check that it has the given shape."""
    array = as_array(name, values)
    if array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, to go with won; got {array.shape}.")
    return array


def once_a_game(name: str, marks: Any, shape: tuple[int, ...]) -> NDArray[Any] | None:
    """Drop the agent axis of `marks` if it only repeats one value for every agent."""
    if marks is None:
        return None
    array = as_array(name, marks)
    is_repeated = array.shape == shape and (array == array[..., :1]).all()
    return array[..., 0] if is_repeated else array
