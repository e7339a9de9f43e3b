"""What all objects share: a body with a place, a course and a level, and parts that move about it."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...dsp.checks import InputError, as_float
from ..fields import as_flag, as_level, as_rcs, check_field
from .course import Course, Progress

MAX_WAYPOINTS = 10_000
_LEAST_LEG_S = 1e-3


def _as_waypoints(name: str, value: Any, top_speed: float) -> tuple[tuple[float, float], ...]:
    pairs = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(pairs, (list, tuple)) or not all(
        isinstance(pair, (list, tuple)) and len(pair) == 2 for pair in pairs
    ):
        raise InputError(f"{name} must be a list of [seconds, m/s] pairs, such as [[0, 1.4], [3, 0]]")
    if len(pairs) > MAX_WAYPOINTS:
        raise InputError(f"{name} has {len(pairs)} entries, and the limit is {MAX_WAYPOINTS}")
    waypoints = tuple(
        (
            as_float(f"the time of waypoint {number}", time, 0, 1e9),
            as_float(f"the velocity of waypoint {number}", velocity, -top_speed, top_speed),
        )
        for number, (time, velocity) in enumerate(pairs, 1)
    )
    for (earlier, _), (later, _) in itertools.pairwise(waypoints):
        if round(later - earlier, 9) < _LEAST_LEG_S:
            raise InputError(f"the times of {name} must rise by 1 ms or more, but {later} follows {earlier}")
    return waypoints


@dataclass(frozen=True)
class Body:
    """The fields of every object. It moves along the line of sight, and approaching is positive."""

    TYPICAL_RCS_M2: ClassVar[float]
    TOP_SPEED_MPS: ClassVar[float] = 1000.0

    range_m: float  # at the first pulse
    velocity_mps: float = 0.0
    _: KW_ONLY
    acceleration_mps2: float = 0.0
    waypoints: Sequence[tuple[float, float]] = ()  # (seconds, m/s), in place of the two fields above
    repeat: bool = False  # the waypoints start again after the last
    rcs_m2: float | None = None  # of all its parts together. None: typical of its kind
    snr_db: float | None = None  # in place of the radar equation
    angle_deg: float = 0.0

    def __post_init__(self) -> None:
        check_field(self, "range_m", as_float, 0)
        check_field(self, "velocity_mps", as_float, -self.TOP_SPEED_MPS, self.TOP_SPEED_MPS)
        check_field(self, "acceleration_mps2", as_float, -1000, 1000)
        check_field(self, "waypoints", _as_waypoints, self.TOP_SPEED_MPS)
        check_field(self, "repeat", as_flag)
        check_field(self, "rcs_m2", as_rcs, optional=True)
        check_field(self, "snr_db", as_level, optional=True)
        check_field(self, "angle_deg", as_float, -90, 90)
        if self.snr_db is not None and self.rcs_m2 is not None:
            raise InputError("give snr_db or rcs_m2, not both")
        if self.waypoints and (self.velocity_mps or self.acceleration_mps2):
            raise InputError("give waypoints, or velocity_mps and acceleration_mps2, not both")
        if self.repeat and (len(self.waypoints) < 2 or self.waypoints[0][1] != self.waypoints[-1][1]):
            raise InputError(
                "repeat needs two or more waypoints, and the same velocity at the first and last"
            )


@functools.lru_cache(maxsize=256)
def course_of(body: Body) -> Course:
    return Course(body.waypoints or [(0.0, body.velocity_mps)], body.acceleration_mps2, body.repeat)


class Parts(NamedTuple):
    """The scatterers of one object. Their powers add up to 1, in the mean over time and seeds."""

    places_m: np.ndarray  # how much nearer than the body each is on average, which sets its delay
    gains: Callable[[Progress], np.ndarray]  # parts × times: each one's echo over that of a point at the body
    band_hz: Callable[[float], float]  # the most that their Dopplers differ from the body's, at a speed


def random_phasors(powers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A column of amplitudes with random phases, whose powers are as ``powers`` and add up to 1."""
    return (np.sqrt(powers / powers.sum()) * np.exp(2j * np.pi * random.random(len(powers))))[:, None]


def two_way(nearer_m: np.ndarray, wavelength_m: float) -> np.ndarray:
    """exp(j·4π·d / λ): how an echo turns when its scatterer comes nearer by d."""
    return np.exp(4j * np.pi / wavelength_m * nearer_m)
