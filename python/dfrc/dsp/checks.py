"""The package's error and warning types, and the argument checks that raise them."""

import dataclasses
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """A bad argument or file. The message names the cause and is fit to show a user."""


class DfrcWarning(UserWarning):
    """The work goes on, but the result may not be what the user hoped for."""


def warn(message: str) -> None:
    warnings.warn(message, DfrcWarning, stacklevel=3)


def as_float(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float in [low, high]."""
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} is too large: it has {value.bit_length()} bits")
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < math.inf:
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) < low:
        raise InputError(f"{name} must be at least {low:.12g}, not {value}")
    if float(value) > high:
        raise InputError(f"{name} must be at most {high:.12g}, not {value}")
    return float(value)


def as_int(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """Return ``value`` as an int in [low, high]. A whole float, such as 2e3, is accepted."""
    if not as_float(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(value)


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def fields_among(kind: type, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a function's ``arguments``, from ``locals()``, that name fields of the dataclass ``kind``."""
    return {
        field.name: arguments[field.name] for field in dataclasses.fields(kind) if field.name in arguments
    }


def as_symbols(symbols: ArrayLike, num_symbols: int, first_pulse: int = 0) -> np.ndarray:
    """Return ``symbols`` as uint8, each below ``num_symbols``. ``first_pulse`` numbers them in errors."""
    try:
        values = np.asarray(symbols)
    except ValueError:
        raise InputError("symbols must be integers, not rows of unequal length") from None
    if values.size and values.dtype.kind not in "iu":
        raise InputError(f"symbols must be integers, not {values.dtype}")
    if values.size and (values.max() >= num_symbols or values.min() < 0):
        bad = int(np.flatnonzero((values >= num_symbols) | (values < 0))[0])
        raise InputError(
            f"symbol {values.flat[bad]} at pulse {first_pulse + bad} is out of range: "
            f"the bank has symbols 0 to {num_symbols - 1}"
        )
    return values.astype(np.uint8, copy=False)
