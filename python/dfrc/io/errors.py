"""How the readers of files say where an error lies."""

import contextlib
import os
from collections.abc import Iterator

from ..dsp.checks import InputError


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Put ``place`` before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


@contextlib.contextmanager
def as_damage(message: str, unless: type[Exception] = InputError) -> Iterator[None]:
    """Turn the many kinds of error that a library's parser raises on bad bytes into one `InputError`."""
    try:
        yield
    except (InputError, unless):
        raise
    except Exception as error:
        raise InputError(message) from error


def check_regular_file(path: str | os.PathLike[str], what: str) -> None:
    if not os.path.isfile(path):
        cause = "it is not a regular file" if os.path.exists(path) else "no such file"
        raise InputError(f"cannot read {what}: {cause}")
