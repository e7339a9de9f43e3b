"""When to adapt. Adaptations grow rarer while they bring nothing, and return as soon as the floor rises."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

_SEGMENT = 64  # samples whose power is watched together
_SIGMAS = 5.5
_FLOOR_CPIS = 32  # the floor is measured at least this often
_SLACK_DB = {"floor_db": 0.4, "near_floor_db": 1.0}  # that frozen weights may leave over adapted ones
_FALLING_DB, _RISING_DB = 0.3, 2.0  # from one adaptation to the next: after more, the model has not settled
_MOST_CPIS, _MOST_PULSES = 255, 1 << 16  # between two adaptations


class Schedule(NamedTuple):
    """A floor is a mapping of the status keys that `FloorMeter` gives."""

    interval: int = 0  # CPIs from the last adaptation to the next
    cpis_left: int = 0  # of those
    adapted_floor: Mapping[str, Any] = {}  # what the last adaptation left
    floor: Mapping[str, Any] = {}  # the latest that was measured
    levels: np.ndarray | None = None  # the `segment_levels` then, if that was with the model fixed
    age: int = 0  # CPIs since then

    def after_adapting(self, floor: Mapping[str, Any], can_freeze: bool, pulses: int) -> "Schedule":
        """The next schedule. A model ``can_freeze`` once it has seen its symbols often enough."""
        rises = (
            max(floor.get(k, 0), slack) - max(self.adapted_floor.get(k, 0), slack)
            for k, slack in _SLACK_DB.items()
        )
        if not (floor and can_freeze and all(-_FALLING_DB <= rise <= _RISING_DB for rise in rises)):
            interval = 0
        elif self.cpis_left:  # the model went stale early
            interval = self.interval // 4
        else:
            interval = min(4 * self.interval + 3, _MOST_CPIS, max(_MOST_PULSES // pulses, 3))
        return Schedule(interval, interval, floor, floor)

    def floor_stands(self, levels: np.ndarray, pulses: int) -> bool:
        """Whether no range holds more power than when the floor was last measured, which was lately."""
        if self.levels is None or self.age + 1 >= _FLOOR_CPIS:
            return False
        # Two powers of noise differ by chance. Under the window, half of the pulses count.
        ratios, chance = levels / self.levels, _SIGMAS * math.sqrt(4 / (_SEGMENT * pulses))
        return bool(
            ratios.max() < 1 + chance and ratios.sum() < len(ratios) + chance * math.sqrt(len(ratios))
        )

    def accepts(self, floor: Mapping[str, Any]) -> bool:
        """Whether a floor is as low as an adaptation would make it."""
        return all(floor[k] <= 1.1 * max(self.adapted_floor[k], 0) + slack for k, slack in _SLACK_DB.items())


def segment_levels(powers: np.ndarray) -> np.ndarray:
    """The sum of each segment of a frame, from the powers of its interleaved I and Q."""
    starts = np.arange(0, max(len(powers) - 2 * _SEGMENT + 1, 1), 2 * _SEGMENT)
    return np.add.reduceat(powers, starts) + np.float32(1e-30)
