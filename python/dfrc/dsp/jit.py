"""Numba compilation for the few loops that NumPy cannot do well."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from .checks import warn

try:
    import numba
    import numba.core.event
except ImportError:
    numba = None  # type: ignore[assignment]
    warn("Numba is not installed, so the receiver runs about 100 times slower. Run 'dfrc doctor'.")

F = TypeVar("F", bound=Callable[..., Any])

# Everything that lets loops vectorise, but not the assumption that there is no NaN.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_NOTICE_SECONDS = 2.0


def _announce_compiling() -> None:
    """Say once why a first run is slow. Loading from the cache is not compiling, and says nothing."""

    class Listener(numba.core.event.Listener):
        started: float | None = None

        def on_start(self, event: Any) -> None:
            if not event.data["dispatcher"].py_func.__module__.startswith(__package__):
                return
            self.started = self.started or time.process_time()
            if time.process_time() - self.started > _NOTICE_SECONDS:
                self.started = math.inf
                print("dfrc: compiling the signal processing, once: about half a minute", file=sys.stderr)

        def on_end(self, event: Any) -> None:
            pass

    numba.core.event.register("numba:compile", Listener())


if numba is not None:
    _announce_compiling()


def _compiled(function: F, nogil: bool) -> F:
    if numba is None:
        return function
    options: dict[str, Any] = {"nogil": nogil, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(**options)(function))


def kernel(function: F) -> F:
    """Compile ``function`` on first use, cache it on disk and run it without the GIL.

    The cache notices changes to the kernel's own file only, so kernels that call each other share a file.
    Without Numba the function runs as plain Python.
    """
    return _compiled(function, nogil=True)


def brief_kernel(function: F) -> F:
    """A `kernel` that keeps the GIL, because it takes less time than handing the GIL to another thread."""
    return _compiled(function, nogil=False)
