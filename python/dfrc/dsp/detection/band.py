"""The clutter band: the Dopplers at which nothing is reported, and little needs to be fitted."""

from typing import NamedTuple

from ..checks import as_float
from ..jit import kernel
from ..maps.doppler import MapFormat


class Band(NamedTuple):
    """In cycles per pulse. A ``half_width`` of 0 is no band."""

    centre: float
    half_width: float
    still: float  # about Doppler 0, for the echoes that move with the radar


def clutter_band(form: MapFormat, half_width: float, centre: float) -> Band:
    half_width = as_float("clutter_band", half_width, 0, 0.45)
    centre = as_float("clutter_centre", centre, -0.5, 0.5)
    return Band(centre, half_width, min(half_width, 0.5 / form.pulses))


@kernel
def folded(doppler: float) -> float:
    """Into [−0.5, 0.5)."""
    return (doppler + 0.5) % 1 - 0.5


@kernel
def in_band(band: Band, doppler: float) -> bool:
    if not band.half_width:
        return False
    return abs(folded(doppler - band.centre)) <= band.half_width or abs(folded(doppler)) <= band.still
