"""Numba compilation for the few loops that NumPy cannot do well."""

import functools
import hashlib
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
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
_OPTIONS: dict[str, Any] = {
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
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


@functools.cache
def _digest(folder: Path) -> str:
    """Of the files in a folder that have kernels."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if b"kernel\ndef" in source)).hexdigest()[:8]


def kernel(function: F, nogil: bool = True) -> F:
    """Compile ``function`` on first use, cache it on disk and run it without the GIL.

    Numba's cache notices changes to the kernel's own file only. So its name there also stands for its folder,
    and kernels that call each other share a folder. Without Numba the function runs as plain Python.
    """
    if numba is None:
        return function
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(F, numba.njit(cache=True, nogil=nogil, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(nogil=nogil, **_OPTIONS)(function))


def brief_kernel(function: F) -> F:
    """A `kernel` that keeps the GIL, because it takes less time than handing the GIL to another thread."""
    return kernel(function, nogil=False)


def inner_kernel(function: F) -> F:
    """A `kernel` that only other kernels call. It compiles sooner, since it needs no way in from Python."""
    if numba is None:
        return function
    return cast(F, numba.njit(**_OPTIONS | {"no_cpython_wrapper": True})(function))


def with_fixed(function: Callable[..., Any], first: Any) -> Callable[..., Any]:
    """A kernel with its first argument given. The others must have the same types in every call.

    Numba takes far longer to find the type of a large named tuple than to use it, so this finds it once.
    """
    if not hasattr(function, "overloads"):
        return functools.partial(function, first)
    compiled = None

    def call(*rest: Any) -> Any:
        nonlocal compiled
        compiled = compiled or function.compile(tuple(map(numba.typeof, (first, *rest))))  # type: ignore[attr-defined]
        return compiled(first, *rest)

    return call
