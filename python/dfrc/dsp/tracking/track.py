"""A track as the user sees it, in range bins and cycles per pulse."""

from typing import Any, NamedTuple

from ..extras import WithExtras
from .objects import has_limbs
from .peaks import Scales
from .state import State
from .unfolding import missing_cycles


class _Fields(NamedTuple):
    id: int  # from 1, never used twice
    range_bin: float
    doppler: float  # cycles per pulse, in [−0.5, 0.5)
    snr_db: float  # of the last detection
    bins_per_cpi: float  # the range rate; positive moves away
    age_cpis: int
    coasting: bool  # true if this CPI gave no detection, so that the position is a prediction


class Track(WithExtras, _Fields):
    """A track after one CPI.

    ``doppler_rate``, in cycles per pulse per pulse, is None unless its last detection had one and it has
    no limbs. ``angle_deg`` is None unless some detection had one. ``direction_known`` is False where the sign
    of ``doppler`` could be wrong, and otherwise None. ``unfolded_doppler`` is ``doppler`` plus the whole
    cycles that the range rate has shown it to lack. ``doppler_spread`` is the width, in cycles per pulse, of
    the Dopplers of its parts, and 0 for a point.
    """

    doppler_rate: float | None = None
    angle_deg: float | None = None
    direction_known: bool | None = None
    _unfolded_doppler: float | None = None
    doppler_spread: float = 0.0
    _extras = "doppler_rate", "angle_deg", "direction_known", "unfolded_doppler", "doppler_spread"

    def __new__(
        cls,
        id: int,
        range_bin: float,
        doppler: float,
        snr_db: float,
        bins_per_cpi: float,
        age_cpis: int,
        coasting: bool,
        *,
        doppler_rate: float | None = None,
        angle_deg: float | None = None,
        direction_known: bool | None = None,
        unfolded_doppler: float | None = None,
        doppler_spread: float = 0.0,
    ) -> "Track":
        self = super().__new__(cls, id, range_bin, doppler, snr_db, bins_per_cpi, age_cpis, coasting)
        self.doppler_rate, self.angle_deg, self.direction_known = doppler_rate, angle_deg, direction_known
        self._unfolded_doppler, self.doppler_spread = unfolded_doppler, doppler_spread
        return self

    @property
    def unfolded_doppler(self) -> float:
        return self.doppler if self._unfolded_doppler is None else self._unfolded_doppler

    def _present(self) -> dict[str, Any]:
        """The track of a plain point has no extras, and so equals the tuple of its fields."""
        plain = {"unfolded_doppler": self.doppler, "doppler_spread": 0.0}
        return {name: value for name, value in super()._present().items() if value != plain.get(name)}


def as_track(track: State, cpi: int, scales: Scales) -> Track:
    doppler = scales.fold(track.doppler.value) / scales.pulses
    has_rate = track.accelerating and not has_limbs(track, scales)  # a walker's would be that of one step
    return Track(
        id=track.number,
        range_bin=max(track.range.value * scales.range_cell, 0.0),
        doppler=doppler,
        snr_db=track.last_peak.snr_db,
        bins_per_cpi=track.range.rate * scales.range_cell,
        age_cpis=cpi - track.born,
        coasting=track.last_hit < cpi,
        doppler_rate=track.dopplers[0].rate / scales.pulses**2 if has_rate else None,
        angle_deg=track.angle_deg,
        direction_known=None if track.direction_known else False,
        unfolded_doppler=doppler + missing_cycles(track, scales),
        doppler_spread=track.spread / scales.pulses,
    )
