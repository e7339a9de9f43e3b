"""Things with moving parts. Each file has one kind: its description, and a function that gives its parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .body import Body, Parts
from .car import Car, car_parts
from .lamp import Lamp, lamp_parts
from .multirotor import Multirotor, multirotor_parts
from .vibrator import Vibrator, vibrator_parts
from .walker import Walker, walker_parts


class Kind(NamedTuple):
    description: type[Body]
    parts: Callable[[Any, float, np.random.Generator], Parts]  # of a description, at a wavelength in metres


KINDS = {  # by the name of their table in a scene file
    "walker": Kind(Walker, walker_parts),
    "car": Kind(Car, car_parts),
    "multirotor": Kind(Multirotor, multirotor_parts),
    "vibrator": Kind(Vibrator, vibrator_parts),
    "lamp": Kind(Lamp, lamp_parts),
}


def kind_name(body: Body) -> str:
    return next(name for name, kind in KINDS.items() if isinstance(body, kind.description))
