"""Hold BLAS to one thread while any of our blocks runs.

The scheduler already gives each block a thread, and BLAS's idle workers spin on the cores that they need.
"""

import threading
from typing import Any

try:
    import threadpoolctl
except ImportError:
    threadpoolctl = None


class _SharedLimit:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[int] = set()
        self._libraries: Any = None
        self._limit: Any = None

    def find_libraries(self) -> None:
        """Call this before any block's thread starts: it walks the loaded libraries, which is slow."""
        if threadpoolctl and self._libraries is None:
            self._libraries = threadpoolctl.ThreadpoolController()

    def acquire(self, holder: object) -> None:
        with self._lock:
            if self._libraries is not None and not self._holders:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._holders.add(id(holder))

    def release(self, holder: object) -> None:
        with self._lock:
            self._holders.discard(id(holder))
            if self._limit and not self._holders:
                self._limit.restore_original_limits()
                self._limit = None


one_blas_thread = _SharedLimit()
