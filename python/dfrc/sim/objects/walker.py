"""A person who walks along the line of sight.

The stride and its timing are those of Boulic, Magnenat-Thalmann and Thalmann, "A global human walking model
with real-time kinematic personification" (1990). With V the speed in leg lengths a second, a stride of two
steps is 1.346·√V leg lengths, and a foot is on the ground for 0.752 of it less 0.143 s. The joints follow
simpler curves than theirs, each in proportion to the stride, so that the limbs come to rest with the body.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...dsp.checks import as_float
from ..fields import check_field
from .body import Body, Parts, random_phasors, two_way
from .course import Progress

_LEG = 0.491  # of the height
_STRIDE = 1.346
_HEEL_RISE = 0.2  # of a stride: the end of the stance, in which the ankle already moves
_SHUFFLE_MPS = 0.2  # below this the stride shrinks as the speed does, and not as its root
# How far each swings forward, in strides.
_TORSO_SURGE, _HEAD_SURGE, _KNEE_BEND, _ELBOW_SWING, _WRIST_SWING = 0.012, 0.006, 0.14, 0.06, 0.135
# Shares of the cross-section, roughly as those of the skin that faces the radar.
_TORSO, _HEAD = 0.52, 0.04
_SIDE = (0.035, 0.035, 0.025, 0.02, 0.015, 0.02, 0.03, 0.025, 0.015)  # in the order of `_one_side`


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


def _one_side(cycle: np.ndarray, moving: np.ndarray, hip: np.ndarray) -> list[np.ndarray]:
    """How far the scatterers of a leg and its arm are ahead of the body, in strides.

    ``cycle`` runs from 0 to 1 between two strikes of that heel. The ankle stands still, and then gains a
    whole stride in the last ``moving`` of the cycle, at a speed that is a raised cosine.
    """
    swing = np.maximum(cycle - (1 - moving), 0) / moving
    ankle = swing - np.sin(2 * np.pi * swing) / (2 * np.pi) - cycle + (1 - moving) / 2
    knee = (hip + ankle) / 2 + _KNEE_BEND * np.sin(np.pi * swing) ** 2
    arm = -np.cos(2 * np.pi * cycle)  # it swings against its leg
    elbow, wrist = hip + _ELBOW_SWING * arm, hip + _WRIST_SWING * arm
    thigh = [hip + share * (knee - hip) for share in (0.35, 0.75)]
    shin = [knee + share * (ankle - knee) for share in (0.15, 0.45, 0.75)]
    return [*thigh, *shin, ankle, (hip + elbow) / 2, (elbow + wrist) / 2, wrist]


def walker_parts(walker: Walker, wavelength_m: float, random: np.random.Generator) -> Parts:
    leg_m, first_cycle = _LEG * walker.height_m, random.random()
    rate_per_root_speed = 1 / (_STRIDE * np.sqrt(leg_m))  # strides a second are this times √|v|
    phasors = random_phasors(np.array([_TORSO, _HEAD, *_SIDE, *_SIDE]), random)

    def gains(progress: Progress) -> np.ndarray:
        velocity = progress.velocity_mps
        cycles = first_cycle + rate_per_root_speed * progress.root_speed_integral
        stride_m = velocity / (rate_per_root_speed * np.sqrt(np.hypot(velocity, _SHUFFLE_MPS)))
        stance = 0.752 - 0.143 * rate_per_root_speed * np.sqrt(np.abs(velocity))
        moving = np.minimum(1 - stance + _HEEL_RISE, 1)
        surge = np.sin(4 * np.pi * (cycles - 0.05))  # fastest when both feet are down
        hip = _TORSO_SURGE * surge
        left, right = _one_side(cycles % 1, moving, hip), _one_side((cycles + 0.5) % 1, moving, hip)
        ahead = np.array([hip, _HEAD_SURGE * surge, *left, *right])
        return phasors * two_way(stride_m * ahead, wavelength_m)

    def band_hz(speed_mps: float) -> float:
        return 2 * (3 * speed_mps + 1) / wavelength_m  # the 1 m/s is for limbs that start or stop

    return Parts(np.zeros(len(phasors)), gains, band_hz)
