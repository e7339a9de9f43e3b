"""From each CPI's peaks to one numbered track for each object. Start at `tracker`."""

from .track import Track
from .tracker import MAX_BLIND_CPIS, MAX_TRACKS, Tracker

__all__ = ["MAX_BLIND_CPIS", "MAX_TRACKS", "Track", "Tracker"]
