"""Checked access to the fields of a model file, which a person may have edited.

No validation library is used. msgspec's errors do not name the key of a mapping, which here is the item at fault,
and in a Python program pydantic would take far longer to import than these checks take to run.
"""

import base64
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from choicekit.arrays import Floats
from choicekit.errors import InputError, name_some
from choicekit.names import OUTSIDE, positions

T = TypeVar("T")

_FLOAT32_MOST = float(np.finfo(np.float32).max)
# The range of a packed field's values. Any other has numbers from 0 up.
_RANGES = {
    **dict.fromkeys(
        ["lambdas", "allocations", "arrivals", "transitions", "shares", "first", "loyalty", "quitting"],
        (0.0, 1.0),
    ),
    **dict.fromkeys(["utilities", "coefficients"], (-_FLOAT32_MOST, _FLOAT32_MOST)),
}
_JSON_NAMES = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "a whole number"}


def typed(document: Any, key: str, kind: type[T]) -> T:
    """`document[key]`, which must be of the given type."""
    if not isinstance(document, dict) or key not in document:
        raise InputError(f"the field {key!r} is missing")
    value = document[key]
    if type(value) is not kind:
        raise InputError(f"the field {key!r} must be {_JSON_NAMES[kind]}")
    return value


def number(value: Any, what: str, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`. `what` names it in an error."""
    if type(value) not in (int, float) or not abs(value) <= 1.7e308:
        raise InputError(f"{what} must be a finite number, not {value!r:.40}")
    if not low <= value <= high:
        limits = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{what} must be {limits}, not {value!r}")
    return float(value)


def names(document: Any, key: str) -> tuple[str, ...]:
    """A list of distinct ids."""
    values = typed(document, key, list)
    if not all(isinstance(value, str) and value for value in values) or len(set(values)) < len(values):
        raise InputError(f"the field {key!r} must list distinct names, each in quotes")
    return tuple(values)


def by_name(
    document: Any, key: str, keys: Sequence[str], low: float = -math.inf, high: float = math.inf
) -> Floats:
    """An object with a number for each of `keys`, as an array in their order."""
    values = typed(document, key, dict)
    positions(values, keys, source=f"the field {key!r}", owner="the model")
    if missing := [name for name in keys if name not in values]:
        raise InputError(f"the field {key!r} has no value for {name_some(map(repr, missing))}")
    return np.array([number(values[name], f"{key} of {name!r}", low, high) for name in keys])


def named(keys: Sequence[str], values: Floats) -> dict[str, float | None]:
    """The inverse of `by_name`. JSON has no NaN or infinity, so those become null."""
    return {k: v if math.isfinite(v) else None for k, v in zip(keys, values.tolist(), strict=True)}


def options(items: tuple[str, ...], outside: bool) -> tuple[str, ...]:
    return (*items, OUTSIDE) if outside else items


def whole(parts: Floats, what: str) -> Floats:
    """Scale parts to sum to exactly 1. They must do so already, give or take a person's rounding."""
    if not abs(parts.sum() - 1) <= 0.011:
        raise InputError(f"{what} must sum to 1, not {parts.sum():g}")
    scaled: Floats = parts / parts.sum()
    return scaled


def shares(document: Any, key: str, keys: Sequence[str]) -> Floats:
    """Like `by_name`, for probabilities that sum to 1."""
    return whole(by_name(document, key, keys, 0, 1), f"the values of the field {key!r}")


def packed(draws: ArrayLike) -> str:
    """One field of all draws, draw after draw, as little-endian 32-bit floats in Base64."""
    values = np.clip(np.asarray(draws, dtype=np.float64), -_FLOAT32_MOST, _FLOAT32_MOST)
    return base64.b64encode(values.astype("<f4").tobytes()).decode()


def unpacked(document: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Floats]:
    """The `packed` fields of these names, each as (draws, *shape). The first must not be empty."""
    arrays, count = dict[str, Floats](), -1
    for name, shape in shapes.items():
        text, (low, high) = typed(document, name, str), _RANGES.get(name, (0.0, _FLOAT32_MOST))
        try:
            values = np.frombuffer(base64.b64decode(text, validate=True), "<f4").reshape(count, *shape)
        except ValueError:
            raise InputError(f"the draws of {name!r} are damaged, or are those of another model") from None
        if not len(values) or not ((low <= values) & (values <= high)).all():
            raise InputError(f"the draws of {name!r} are empty, or have an impossible value")
        arrays[name], count = values.astype(np.float64), len(values)
    return arrays
