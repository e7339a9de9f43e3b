"""Holds the last few maps and reports between the flowgraph's thread and the GUI's."""

import threading
from collections import deque
from typing import Any

import numpy as np

_MAPS_KEPT = 3  # so that one is at hand whose detections have arrived
_REPORTS_KEPT = 256


class MapStore:
    """Pairs map n with the reports of CPI n. Its memory is bounded."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._maps: deque[tuple[int, np.ndarray]] = deque(maxlen=_MAPS_KEPT)
        self._reports: dict[str, deque[tuple[int, Any]]] = {
            kind: deque(maxlen=_REPORTS_KEPT) for kind in ("detections", "tracks")
        }
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._maps.clear()
            for reports in self._reports.values():
                reports.clear()
            self.shown = self.dropped = 0

    def add_map(self, cpi: int, power: np.ndarray) -> None:
        with self._lock:
            if len(self._maps) == _MAPS_KEPT:
                self.dropped += 1
            self._maps.append((cpi, power))

    def add_report(self, kind: str, cpi: int, report: Any) -> None:
        with self._lock:
            self._reports[kind].append((cpi, report))

    def take_map(self) -> tuple[int, np.ndarray] | None:
        """The newest map that has its detections, or else the newest. Older ones are dropped."""
        with self._lock:
            if not self._maps:
                return None
            reported = {cpi for cpi, _ in self._reports["detections"]}
            ready = [index for index, (cpi, _) in enumerate(self._maps) if cpi in reported]
            for _ in range(ready[-1] if ready else len(self._maps) - 1):
                self._maps.popleft()
                self.dropped += 1
            self.shown += 1
            return self._maps.popleft()

    def report_lead(self, cpi: int) -> int:
        """By how many CPIs the newest detections are ahead of ``cpi``; 0 if there are none."""
        with self._lock:
            return self._reports["detections"][-1][0] - cpi if self._reports["detections"] else 0

    def report(self, kind: str, cpi: int, oldest: int) -> Any:
        """The newest report of a CPI from ``oldest`` to ``cpi``, or None."""
        with self._lock:
            return next((report for n, report in reversed(self._reports[kind]) if oldest <= n <= cpi), None)
