"""Checks on the fields of a scene's immutable classes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..dsp.checks import InputError, as_float

MAX_LEVEL_DB = 200.0


def check_field(
    owner: Any, name: str, convert: Callable[..., Any], *limits: Any, optional: bool = False
) -> None:
    """Replace a field of a frozen dataclass with ``convert(name, value, *limits)``."""
    value = getattr(owner, name)
    if value is not None or not optional:
        object.__setattr__(owner, name, convert(name, value, *limits))


def as_level(name: str, value: Any) -> float:
    return as_float(name, value, -MAX_LEVEL_DB, MAX_LEVEL_DB)


def as_rcs(name: str, value: Any) -> float:
    return as_float(name, value, 1e-20, 1e20)


def as_flag(name: str, value: Any) -> bool:
    if not isinstance(value, (int, np.bool_)) or value not in (0, 1):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def as_tuple(name: str, value: Any, kind: type | tuple[type, ...], limit: int) -> tuple[Any, ...]:
    items = () if value is None else (value,) if isinstance(value, kind) else value
    if not isinstance(items, (Sequence, np.ndarray)) or not all(isinstance(item, kind) for item in items):
        kinds = kind if isinstance(kind, tuple) else (kind,)
        raise InputError(f"{name} must be a list of {' or '.join(each.__name__ for each in kinds)} objects")
    if len(items) > limit:
        raise InputError(f"{name} has {len(items)} entries, and the limit is {limit}")
    return tuple(items)
