"""How a body moves along the line of sight: at a closing speed that is linear between waypoints."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_TINY = np.finfo(float).tiny  # keeps 0 / 0 from a body at rest


class Progress(NamedTuple):
    """Where a body is on its course, at each of several times. Towards the radar is positive."""

    time_s: np.ndarray
    distance_m: np.ndarray
    velocity_mps: np.ndarray
    acceleration_mps2: np.ndarray
    root_speed_integral: np.ndarray  # ∫√|v| dt, to which a walker's count of strides is proportional


def _mean_root_speed(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The mean of √|v| while v goes linearly from ``first`` to ``last``."""
    a, b = np.sqrt(np.abs(first)), np.sqrt(np.abs(last))
    one_way = (a * a + a * b + b * b) / (a + b + _TINY)
    turning = (a**3 + b**3) / (a * a + b * b + _TINY)
    return 2 / 3 * np.where(first * last < 0, turning, one_way)


class Course:
    """``waypoints`` are (seconds, m/s), and the first speed holds from time 0 until its time.

    After the last one the body has ``final_acceleration``, or with ``repeat`` it starts the list again.
    """

    def __init__(
        self, waypoints: Sequence[tuple[float, float]], final_acceleration: float = 0.0, repeat: bool = False
    ) -> None:
        if waypoints[0][0] > 0:
            waypoints = [(0.0, waypoints[0][1]), *waypoints]
        self._times, self.velocities = times, velocities = np.array(waypoints).T
        self._repeat = repeat
        legs, first, last = np.diff(times), velocities[:-1], velocities[1:]
        self.accelerations = np.append((last - first) / legs, final_acceleration)
        self._distances = np.append(0, np.cumsum(legs * (first + last) / 2))
        self._integrals = np.append(0, np.cumsum(legs * _mean_root_speed(first, last)))

    def at(self, time_s: ArrayLike) -> Progress:
        time = np.asarray(time_s, float)
        laps = np.maximum(time // self._times[-1], 0) if self._repeat else 0
        in_lap = time - laps * self._times[-1]
        leg = np.maximum(np.searchsorted(self._times, in_lap, "right") - 1, 0)
        elapsed, first = in_lap - self._times[leg], self.velocities[leg]
        velocity = first + self.accelerations[leg] * elapsed
        return Progress(
            time,
            laps * self._distances[-1] + self._distances[leg] + elapsed * (first + velocity) / 2,
            velocity,
            self.accelerations[leg],
            laps * self._integrals[-1] + self._integrals[leg] + elapsed * _mean_root_speed(first, velocity),
        )

    def distance_m(self, root_speed_integral: np.ndarray) -> np.ndarray:
        """How far the body has come when ∫√|v| dt has these values, or where it stops short of them.

        At an acceleration a, v·√|v| grows by 1.5·a for each unit of the integral.
        """
        whole_lap = self._integrals[-1]
        laps = np.maximum(root_speed_integral // whole_lap, 0) if self._repeat and whole_lap else 0
        in_lap = root_speed_integral - laps * whole_lap
        leg = np.maximum(np.searchsorted(self._integrals, in_lap, "right") - 1, 0)
        in_leg, first = in_lap - self._integrals[leg], self.velocities[leg]
        root = np.cbrt(first * np.sqrt(np.abs(first)) + 1.5 * self.accelerations[leg] * in_leg)
        velocity = root * np.abs(root)
        per_unit_m = (first + velocity) / 2 / (_mean_root_speed(first, velocity) + _TINY)
        return laps * self._distances[-1] + self._distances[leg] + in_leg * per_unit_m
