"""A person who walks along the line of sight.

The stride and its timing are those of Boulic, Magnenat-Thalmann and Thalmann, "A global human walking model
with real-time kinematic personification" (1990). With V the speed in leg lengths a second, a stride of two
steps is 1.346·√V leg lengths, and a foot is on the ground for 0.752 of it less 0.143 s. The joints follow
simpler curves than theirs. Each foot is set down where the body will pass over it, so it stays there while
the pace changes, and the limbs come to rest with the body.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float
from ..fields import check_field
from .body import Body, Parts, course_of, random_phasors, two_way
from .course import Progress

_LEG = 0.491  # of the height
_STRIDE = 1.346
_HEEL_RISE = 0.2  # of a stride: the end of the stance, in which the ankle already moves
_MID_STANCE = 0.21  # of a stride: from the strike of a heel until the body is over it
# How far each swings forward, in strides.
_TORSO_SURGE, _HEAD_SURGE, _KNEE_BEND, _ELBOW_SWING, _WRIST_SWING = 0.012, 0.006, 0.14, 0.06, 0.135
# Shares of the cross-section, roughly as those of the skin that faces the radar.
_TORSO, _HEAD = 0.52, 0.04
_SIDE = (0.035, 0.035, 0.025, 0.02, 0.015, 0.02, 0.03, 0.025, 0.015)  # thigh, shin, ankle and arm


@dataclass(frozen=True)
class Walker(Body):
    """A person: a torso, a head, two arms and two legs. They face the way that they walk."""

    TYPICAL_RCS_M2 = 1.0
    TOP_SPEED_MPS = 3.0

    _: KW_ONLY
    height_m: float = 1.75

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "height_m", as_float, 0.5, 2.5)


class _Gait:
    """Where a walker's scatterers are. A cycle is a stride, and starts when the left heel strikes."""

    def __init__(self, walker: Walker, first_cycle: float) -> None:
        self._course, self._first_cycle = course_of(walker), first_cycle
        self._rate = 1 / (_STRIDE * np.sqrt(_LEG * walker.height_m))  # strides a second are this times √|v|

    def ahead_m(self, progress: Progress) -> np.ndarray:
        """Scatterers × times: how much nearer to the radar each is than the body."""
        cycles = self._first_cycle + self._rate * progress.root_speed_integral
        stride = self._body_m(cycles + 0.5) - self._body_m(cycles - 0.5)
        surge = stride * np.sin(4 * np.pi * (cycles - 0.05))  # fastest when both feet are down
        hip = _TORSO_SURGE * surge
        scatterers = [hip, _HEAD_SURGE * surge]
        for lag in (0, 0.5):
            ankle, bend = self._leg_m(cycles, lag)
            ankle = ankle - progress.distance_m
            knee = (hip + ankle) / 2 + bend
            arm = -stride * np.cos(2 * np.pi * (cycles - lag))  # it swings against its leg
            elbow, wrist = hip + _ELBOW_SWING * arm, hip + _WRIST_SWING * arm
            thigh = [hip + share * (knee - hip) for share in (0.35, 0.75)]
            shin = [knee + share * (ankle - knee) for share in (0.15, 0.45, 0.75)]
            scatterers += [*thigh, *shin, ankle, (hip + elbow) / 2, (elbow + wrist) / 2, wrist]
        return np.array(scatterers)

    def _leg_m(self, cycles: np.ndarray, lag: float) -> tuple[np.ndarray, np.ndarray]:
        """How far an ankle has come, and how far its knee bends. Its heel strikes ``lag`` into a cycle.

        The ankle stands on one footprint, and then goes to the next at a speed that is a raised cosine.
        """
        strike = np.floor(cycles - lag) + lag
        footprint = self._body_m(strike + _MID_STANCE)
        stride = self._body_m(strike + 1 + _MID_STANCE) - footprint
        stance = 0.752 - 0.143 * self._rate**2 * np.abs(stride)  # rate² × stride is strides a second
        still = np.maximum(stance - _HEEL_RISE, 0)
        swing = np.maximum(cycles - strike - still, 0) / (1 - still)
        ankle = footprint + stride * (swing - np.sin(2 * np.pi * swing) / (2 * np.pi))
        return ankle, _KNEE_BEND * stride * np.sin(np.pi * swing) ** 2

    def _body_m(self, cycles: np.ndarray) -> np.ndarray:
        return self._course.distance_m((cycles - self._first_cycle) / self._rate)


def walker_parts(walker: Walker, wavelength_m: float, random: np.random.Generator) -> Parts:
    gait = _Gait(walker, random.random())
    phasors = random_phasors(np.array([_TORSO, _HEAD, *_SIDE, *_SIDE]), random)

    def gains(progress: Progress) -> np.ndarray:
        return phasors * two_way(gait.ahead_m(progress), wavelength_m)

    def band_hz(speed_mps: float) -> float:
        return 2 * (3 * speed_mps + 2) / wavelength_m  # the 2 m/s is for a foot that leads as they start

    return Parts(np.zeros(len(phasors)), gains, band_hz)
