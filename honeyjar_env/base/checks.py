"""Checks on what users pass in. Every message names the cause and the fix."""

import math
import numbers
import operator
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from honeyjar_env.base.errors import InputError, listing, suggestion

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Weights = Sequence[float] | Mapping[Any, float] | Floats | None


def check_choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return the allowed option that `value` names, ignoring case and reading `-` as `_`."""
    word = value.strip().lower().replace("-", "_") if isinstance(value, str) else None
    if word is None or word not in allowed:
        hint = suggestion(word or value, allowed)
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}.{hint}")
    return word


def check_option_names(given: Iterable[str], allowed: Collection[str]) -> None:
    """Raise `InputError` for the first given name that is not an allowed option."""
    for name in given:
        if name not in allowed:
            hint = suggestion(name, allowed)
            raise InputError(f"Unknown option {name!r}.{hint} Options: {', '.join(allowed)}.")


def check_stored_options(stored: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    """Raise `InputError` if a checkpoint was saved with different options."""
    for name, value in options.items():
        if stored[name] != value:
            raise InputError(
                f"This state was saved with {name}={stored[name]!r}, and here it is {value!r}: "
                "use the options of the earlier run."
            )


def check_version(stored: object, version: object, latest: int) -> None:
    """Raise `InputError` unless this release reads the format version of what is `stored`."""
    if version not in range(1, latest + 1):
        raise InputError(
            f"{stored} has format version {version!r}, and this release reads version {latest}: "
            "upgrade honeyjar-env."
        )


def options_among(options: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Return the options whose names are among `names`."""
    return {name: options[name] for name in names if name in options}


def drop_none(**options: Any) -> dict[str, Any]:
    """Return the options that are not None, so that the others keep their defaults."""
    return {name: value for name, value in options.items() if value is not None}


def check_int(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Return `value` as an int, or raise `InputError` unless it is from `low` to `high`."""
    try:
        result = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        result = None
    if result is None or result < low or (high is not None and result > high):
        span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise InputError(f"{name} must be a whole number {span}; got {value!r}.")
    return result


def check_float(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return `value` as a float, or raise `InputError` unless it is finite and in range."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and math.isfinite(value) and low <= value <= high):
        span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a finite number {span}; got {value!r}.")
    return float(value)


def check_bool(name: str, value: object) -> bool:
    """Return `value` as a bool, or raise `InputError` if it is merely truthy or falsy."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def by_label(values: Any) -> Any:
    """Convert a pandas Series that has labels to a dict, and return anything else as it is."""
    if not hasattr(values, "iloc") or values.ndim != 1:
        return values
    has_labels = values.index.tolist() != list(range(len(values)))
    return values.to_dict() if has_labels and values.index.is_unique else values


def target_shares(weights: Weights, agents: Sequence[Any]) -> Floats:
    """Return each agent's target share of the wins, which is equal without `weights`."""
    n = len(agents)
    if weights is None:
        return np.full(n, 1 / n)
    weights = by_label(weights)
    if isinstance(weights, Mapping):
        if set(weights) != set(agents):
            raise InputError(
                f"weights must name exactly the agents {listing(agents)}; got {listing(weights)}."
            )
        weights = [weights[agent] for agent in agents]
    try:
        shares = np.array(weights, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"weights must be numbers, one per agent; got {weights!r}.") from None
    if shares.shape != (n,):
        raise InputError(f"weights must hold one number for each of {n} agents; got {shares.size}.")
    if not (shares > 0).all():
        raise InputError(f"weights must all be positive; got {listing(shares)}.")
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"weights must sum to 1, not {shares.sum():.7g}: divide them by the sum.")
    if shares.min() < 1e-12 or shares.max() >= 1:
        raise InputError(f"weights must each be at least 1e-12 and below 1; got {listing(shares)}.")
    return shares
