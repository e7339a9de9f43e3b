"""Range bins and cycles per pulse, in SI units."""

from dataclasses import dataclass

from scipy.constants import speed_of_light

from .checks import InputError, as_float, warn

DEFAULT_PULSES = 50  # in a CPI
MAX_CENTRE = 8.0  # of the clutter band, in cycles per pulse: the ground's Doppler may be aliased


@dataclass(frozen=True)
class Units:
    """The scales of a radar's axes. A rate or carrier of 0 means that it is unknown."""

    pri: int
    sample_rate_hz: float = 0.0
    carrier_hz: float = 0.0

    def __post_init__(self) -> None:
        as_float("sample_rate_hz", self.sample_rate_hz, 0)
        as_float("carrier_hz", self.carrier_hz, 0)
        for name, hertz in (("sample rate", self.sample_rate_hz), ("carrier", self.carrier_hz)):
            if 0 < hertz < 100:
                warn(f"a {name} of {hertz:g} Hz is unusual: give it in Hz, such as 2.4e9, not in MHz or GHz")

    @property
    def metres_per_bin(self) -> float | None:
        """c / (2 fs), or None without a sample rate."""
        return speed_of_light / (2 * self.sample_rate_hz) if self.sample_rate_hz else None

    @property
    def mps_per_doppler(self) -> float | None:
        """The closing speed at one cycle per pulse, λ·PRF / 2, or None without a rate and a carrier."""
        if not (self.sample_rate_hz and self.carrier_hz):
            return None
        return speed_of_light / self.carrier_hz * self.sample_rate_hz / self.pri / 2

    def clutter_band(self, band: float, band_mps: float) -> float:
        """In cycles per pulse: ``band_mps`` if that is above 0, and otherwise ``band``."""
        if not as_float("clutter_band_mps", band_mps, 0):
            return band
        if not self.mps_per_doppler:
            raise InputError("a clutter band in m/s needs the sample rate and the carrier")
        return as_float("clutter_band_mps", band_mps, 0, 0.45 * self.mps_per_doppler) / self.mps_per_doppler

    def clutter_centre(self, centre: float, centre_mps: float) -> float:
        """In cycles per pulse, not folded: ``centre_mps`` unless that is 0, and otherwise ``centre``."""
        if not as_float("clutter_centre_mps", centre_mps):
            return as_float("clutter_centre", centre, -MAX_CENTRE, MAX_CENTRE)
        if not self.mps_per_doppler:
            raise InputError("a clutter centre in m/s needs the sample rate and the carrier")
        fastest = MAX_CENTRE * self.mps_per_doppler
        return as_float("clutter_centre_mps", centre_mps, -fastest, fastest) / self.mps_per_doppler

    @property
    def mps2_per_doppler_rate(self) -> float | None:
        """The closing acceleration at one cycle per pulse per pulse, λ·PRF² / 2, or None likewise."""
        speed = self.mps_per_doppler
        return speed * self.sample_rate_hz / self.pri if speed else None


def motion_keys(
    units: Units, range_bin: float, doppler: float, doppler_rate: float | None
) -> dict[str, float]:
    """The keys that a report adds for a target: its Doppler rate, and all in SI units if known."""
    keys = {}
    if metres := units.metres_per_bin:
        keys["range_m"] = range_bin * metres
    if mps := units.mps_per_doppler:
        keys["velocity_mps"] = doppler * mps
    if doppler_rate is not None:
        keys["doppler_rate"] = doppler_rate
        if units.mps2_per_doppler_rate:
            keys["acceleration_mps2"] = doppler_rate * units.mps2_per_doppler_rate
    return keys
