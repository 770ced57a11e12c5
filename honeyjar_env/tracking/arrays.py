"""Checks on the arrays from a user's training loop. Neither PyTorch nor JAX is imported."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.checks import Bools, Floats
from honeyjar_env.base.errors import InputError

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
