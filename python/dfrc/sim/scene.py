"""What a simulated radar looks at. Every class here is immutable: change one with `dataclasses.replace`.

Levels are power per sample over the noise, at the receiver's input, for pulses sent at a peak amplitude of 1.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.constants import Boltzmann, speed_of_light

from ..dsp.angle import MAX_CHANNELS
from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_float, as_int
from ..dsp.units import DEFAULT_PULSES, Units
from .fields import MAX_LEVEL_DB, as_flag, as_level, as_rcs, as_tuple, check_field
from .objects import KINDS
from .objects.body import Body, course_of
from .trees import Trees

MAX_DELAY = 1 << 20  # samples
MAX_CLUTTER_GATES = 1 << 16  # in all patches together; a moving gate holds 6 kB
MAX_TARGETS = 1000
MAX_PATCHES = 100
MAX_OBJECTS = 100
_MAX_DOPPLER = 1e6
REFERENCE_TEMPERATURE_K = 290.0


def _check_alternatives(owner: Any) -> None:
    for plain, physical in owner.ALTERNATIVES.items():
        if getattr(owner, plain) and getattr(owner, physical) is not None:
            raise InputError(f"give {plain} or {physical}, not both")


def _in_bins(name: str, metres: float, units: Units) -> float:
    if units.metres_per_bin is None:
        raise InputError(f"{name} needs the scene's sample_rate_hz")
    return as_float(name, metres, 0, MAX_DELAY * units.metres_per_bin) / units.metres_per_bin


def _in_cycles(name: str, value: float, scale: float | None, limit: float) -> float:
    if scale is None:
        raise InputError(f"{name} needs the scene's sample_rate_hz and carrier_hz")
    return as_float(name, value, -limit * scale, limit * scale) / scale


class Motion(NamedTuple):
    """Constant acceleration, in bins, cycles and pulses. The fields are those of `Target`."""

    range_bin: Any
    range_rate: Any
    range_acceleration: float
    doppler: Any
    doppler_rate: float

    def after(self, pulses: Any) -> "Motion":
        """The same motion so many pulses later, which may be an array."""
        return self._replace(
            range_bin=self.range_bin + (self.range_rate + self.range_acceleration * pulses / 2) * pulses,
            range_rate=self.range_rate + self.range_acceleration * pulses,
            doppler=self.doppler + self.doppler_rate * pulses,
        )

    def cycles(self, pulses: Any) -> Any:
        """By how much the echo's phase advances in that time."""
        return (self.doppler + self.doppler_rate * pulses / 2) * pulses


@dataclass(frozen=True)
class Target:
    """A point scatterer. Each field in SI units can stand in for a plain one."""

    ALTERNATIVES = {
        "range_bin": "range_m",
        "doppler": "velocity_mps",
        "doppler_rate": "acceleration_mps2",
        "snr_db": "rcs_m2",
    }

    range_bin: float = 0.0  # round-trip delay in samples; it may exceed the PRI
    doppler: float = 0.0  # cycles per pulse, positive when approaching; it may exceed 0.5
    snr_db: float = 0.0
    _: KW_ONLY
    range_rate: float | None = None  # bins per pulse. None: as velocity_mps says, or else 0
    swerling: int = 0  # 0 is steady; 1 and 3 change each CPI, 2 and 4 each pulse
    phase_rad: float | None = None  # at the centre of the first pulse. None: random
    range_m: float | None = None
    velocity_mps: float | None = None  # positive when approaching
    rcs_m2: float | None = None  # needs the scene's `Radar`
    doppler_rate: float = 0.0  # cycles per pulse per pulse
    range_acceleration: float | None = None  # bins per pulse per pulse. None: as the SI fields say, or else 0
    acceleration_mps2: float | None = None  # positive when the closing speed grows
    angle_deg: float = 0.0  # from broadside, for a scene with an `Array`

    def __post_init__(self) -> None:
        check_field(self, "range_bin", as_float, 0, MAX_DELAY)
        check_field(self, "doppler", as_float, -_MAX_DOPPLER, _MAX_DOPPLER)
        check_field(self, "snr_db", as_level)
        check_field(self, "range_rate", as_float, -MAX_DELAY, MAX_DELAY, optional=True)
        check_field(self, "swerling", as_int, 0, 4)
        check_field(self, "phase_rad", as_float, optional=True)
        check_field(self, "range_m", as_float, 0, optional=True)
        check_field(self, "velocity_mps", as_float, optional=True)
        check_field(self, "rcs_m2", as_rcs, optional=True)
        check_field(self, "doppler_rate", as_float, -1, 1)
        check_field(self, "range_acceleration", as_float, -MAX_DELAY, MAX_DELAY, optional=True)
        check_field(self, "angle_deg", as_float, -90, 90)
        check_field(self, "acceleration_mps2", as_float, optional=True)
        _check_alternatives(self)


@dataclass(frozen=True)
class Clutter:
    """A patch with an independent scatterer in each gate: Gaussian or, with a ``shape``, K-distributed."""

    ALTERNATIVES = {"doppler_band": "band_mps", "start_bin": "start_m", "stop_bin": "stop_m"}

    cnr_db: float  # where the patch's echoes of one pulse overlap most
    doppler_band: float = 0.0  # half-width of the flat spectrum, in cycles per pulse; 0 is still
    _: KW_ONLY
    start_bin: int = 0
    stop_bin: int | None = None  # the first gate left empty. None: PRI − L, so that no echo leaves its frame
    band_mps: float | None = None
    start_m: float | None = None
    stop_m: float | None = None
    shape: float | None = None  # of the gamma distribution of the gates' mean powers; the less, the spikier
    texture_bins: int = 1  # how many neighbouring gates share one mean power
    angle_deg: float = 0.0  # of the whole patch

    def __post_init__(self) -> None:
        check_field(self, "angle_deg", as_float, -90, 90)
        check_field(self, "cnr_db", as_level)
        check_field(self, "doppler_band", as_float, 0, 0.5)
        check_field(self, "start_bin", as_int, 0, MAX_DELAY)
        check_field(self, "stop_bin", as_int, self.start_bin + 1, MAX_DELAY, optional=True)
        check_field(self, "shape", as_float, 0.01, 1e6, optional=True)
        check_field(self, "texture_bins", as_int, 1, MAX_DELAY)
        if self.shape is None and self.texture_bins != 1:
            raise InputError("texture_bins needs a shape: Gaussian clutter has no texture")
        for name in self.ALTERNATIVES.values():
            check_field(self, name, as_float, 0, optional=True)
        _check_alternatives(self)

    def gates(self, bank: Bank, units: Units) -> range:
        """The range bins that the patch fills."""
        start, stop = self.start_bin, self.stop_bin
        if self.start_m is not None:
            start = math.ceil(_in_bins("start_m", self.start_m, units))
        if self.stop_m is not None:
            stop = math.ceil(_in_bins("stop_m", self.stop_m, units))
        if stop is None:
            stop = max(bank.pri - bank.pulse_length, 1)
        if start >= stop:
            raise InputError(
                f"clutter from bin {start} up to bin {stop} is empty: raise its stop_bin or stop_m"
            )
        return range(start, stop)

    def band(self, units: Units) -> float:
        """The Doppler half-width in cycles per pulse."""
        if self.band_mps is None:
            return self.doppler_band
        return _in_cycles("band_mps", self.band_mps, units.mps_per_doppler, 0.5)


@dataclass(frozen=True)
class Radar:
    """The terms of the radar equation that belong to the radar."""

    peak_power_w: float
    tx_gain_dbi: float = 0.0
    rx_gain_dbi: float = 0.0
    noise_figure_db: float = 0.0
    losses_db: float = 0.0

    def __post_init__(self) -> None:
        check_field(self, "peak_power_w", as_float, 1e-20, 1e20)
        for name in ("tx_gain_dbi", "rx_gain_dbi"):
            check_field(self, name, as_level)
        for name in ("noise_figure_db", "losses_db"):
            check_field(self, name, as_float, 0, MAX_LEVEL_DB)

    def snr_db(self, rcs_m2: float, range_m: Any, sample_rate_hz: float, carrier_hz: float) -> Any:
        """P·Gt·Gr·λ²·σ / ((4π)³·R⁴·k·T0·F·fs·losses), per sample. R counts as one wavelength at least."""
        wavelength = speed_of_light / carrier_hz
        noise_w = Boltzmann * REFERENCE_TEMPERATURE_K * sample_rate_hz
        at_one_metre = self.peak_power_w * wavelength**2 * rcs_m2 / ((4 * np.pi) ** 3 * noise_w)
        gain_db = self.tx_gain_dbi + self.rx_gain_dbi - self.noise_figure_db - self.losses_db
        snr_db = 10 * np.log10(at_one_metre) + gain_db - 40 * np.log10(np.maximum(range_m, wavelength))
        return np.clip(snr_db, -MAX_LEVEL_DB, MAX_LEVEL_DB)


@dataclass(frozen=True)
class Array:
    """A line of receive antennas. The leakage reaches each with a phase of its own, which never changes."""

    channels: int = 2
    spacing_wavelengths: float = 0.5

    def __post_init__(self) -> None:
        check_field(self, "channels", as_int, 1, MAX_CHANNELS)
        check_field(self, "spacing_wavelengths", as_float, 0.01, 100)

    def steering(self, channel: int, angle_deg: float) -> complex:
        return cmath.exp(
            2j * math.pi * channel * self.spacing_wavelengths * math.sin(math.radians(angle_deg))
        )

    def leakage(self, channel: int) -> complex:
        return cmath.exp(2.4j * channel**2)  # any will do, if it is no plane wave


@dataclass(frozen=True, eq=False)
class Replay:
    """A measured scene: pulse m is convolved with row m of ``profiles``, which repeat at their end."""

    profiles: np.ndarray  # pulses × range bins
    gain_db: float = 0.0  # applied to the profiles, whatever the noise level
    start_bin: int = 0  # the range bin of the first column

    def __post_init__(self) -> None:
        profiles = np.asarray(self.profiles)
        if profiles.dtype.kind not in "iufc" or profiles.ndim != 2 or not profiles.size:
            raise InputError(
                f"a replay must be pulses × range numbers, not {profiles.dtype} of shape {profiles.shape}"
            )
        if not (np.abs(profiles) < 1e15).all():
            raise InputError("a replay must hold no NaN and no magnitude of 1e15 or more")
        profiles = profiles.astype(np.result_type(profiles.dtype, np.complex64))
        profiles.flags.writeable = False
        object.__setattr__(self, "profiles", profiles)
        check_field(self, "gain_db", as_level)
        check_field(self, "start_bin", as_int, 0)
        as_int("the replay's last range bin", self.start_bin + profiles.shape[1] - 1, 0, MAX_DELAY)


@dataclass(frozen=True)
class Scene:
    """Targets, objects, clutter, trees, leakage and noise. The first four take a list, one item or None."""

    targets: Sequence[Target] = ()
    clutter: Sequence[Clutter] = ()
    _: KW_ONLY
    leakage_db: float | None = None  # the direct path from transmitter to receiver, over the noise
    leakage_bin: float = 0.0
    noise: bool = True  # without noise, the other levels stay as they were
    noise_db: float = 0.0  # power per complex sample; 0 dB is 1
    pulses: int = DEFAULT_PULSES  # in a CPI
    cpis: int = 1  # how long a recording of the scene is; a channel runs for ever
    seed: int = 0
    frozen: bool = False  # scatterers stand still during each pulse, as in the paper
    sample_rate_hz: float = 0.0
    carrier_hz: float = 0.0
    radar: Radar | None = None
    replay: Replay | None = None
    array: Array | None = None
    objects: Sequence[Body] = ()  # walkers, cars and the like
    trees: Sequence[Trees] = ()

    def __post_init__(self) -> None:
        check_field(self, "targets", as_tuple, Target, MAX_TARGETS)
        check_field(self, "clutter", as_tuple, Clutter, MAX_PATCHES)
        check_field(
            self, "objects", as_tuple, tuple(kind.description for kind in KINDS.values()), MAX_OBJECTS
        )
        check_field(self, "trees", as_tuple, Trees, MAX_PATCHES)
        check_field(self, "leakage_db", as_level, optional=True)
        check_field(self, "leakage_bin", as_float, 0, MAX_DELAY)
        check_field(self, "noise_db", as_float, -MAX_LEVEL_DB, 100)
        check_field(self, "seed", as_int, 0)
        for name in ("noise", "frozen"):
            check_field(self, name, as_flag)
        for name in ("pulses", "cpis"):
            check_field(self, name, as_int, 1, 1 << 40)
        for name in ("sample_rate_hz", "carrier_hz"):
            check_field(self, name, as_float, 1e-3 if getattr(self, name) else 0, 1e16)
        for name, kind in (("radar", Radar), ("replay", Replay), ("array", Array)):
            if not isinstance(getattr(self, name), (kind, type(None))):
                raise InputError(f"{name} must be a {kind.__name__} or None")

    @property
    def channels(self) -> int:
        return self.array.channels if self.array else 1

    def units(self, bank: Bank) -> Units:
        return Units(bank.pri, self.sample_rate_hz, self.carrier_hz)

    def in_bins(self, target: Target, bank: Bank) -> Target:
        """The same target with its place and its motion in bins and pulses."""
        units = self.units(bank)
        range_bin, doppler, rate = target.range_bin, target.doppler, target.range_rate
        doppler_rate, acceleration = target.doppler_rate, target.range_acceleration
        if target.range_m is not None:
            range_bin = _in_bins("range_m", target.range_m, units)
        if target.velocity_mps is not None:
            doppler = _in_cycles("velocity_mps", target.velocity_mps, units.mps_per_doppler, _MAX_DOPPLER)
            if rate is None:  # a cycle is one period of the carrier
                rate = -doppler * self.sample_rate_hz / self.carrier_hz
        if target.acceleration_mps2 is not None:
            scale = units.mps2_per_doppler_rate
            doppler_rate = _in_cycles("acceleration_mps2", target.acceleration_mps2, scale, 1)
        if acceleration is None and (target.velocity_mps, target.acceleration_mps2) != (None, None):
            acceleration = -doppler_rate * self.sample_rate_hz / self.carrier_hz
        if target.rcs_m2 is not None and not (self.radar and units.mps_per_doppler):
            raise InputError(
                "rcs_m2 needs the scene's sample_rate_hz, carrier_hz and radar (with peak_power_w)"
            )
        return replace(
            target,
            range_bin=range_bin,
            doppler=doppler,
            range_rate=rate or 0.0,
            range_m=None,
            velocity_mps=None,
            doppler_rate=doppler_rate,
            range_acceleration=acceleration or None,
            acceleration_mps2=None,
        )

    def motion(self, target: Target, bank: Bank) -> Motion:
        """A target's motion at its first pulse."""
        plain = self.in_bins(target, bank)
        return Motion(*(getattr(plain, name) or 0.0 for name in Motion._fields))

    def snr_db(self, target: Target, range_bin: Any) -> Any:
        """A target's mean SNR when it is at ``range_bin``, which may be an array."""
        if target.rcs_m2 is None or self.radar is None:
            return target.snr_db
        range_m = range_bin * speed_of_light / (2 * self.sample_rate_hz)
        return self.radar.snr_db(target.rcs_m2, range_m, self.sample_rate_hz, self.carrier_hz)

    def targets_at(self, bank: Bank, pulse: float = 0.0) -> list[Target]:
        """The truth at a given pulse: the targets and then the objects' bodies, if they are still in range.

        They are in bins, cycles per pulse and dB.
        """
        points = [(target, pulse) for target in self.targets]  # each with the pulses that it has yet to move
        for body in self.objects:
            check_units(self, "an object")
            time_s = pulse * bank.pri / self.sample_rate_hz
            range_m = body.range_m - course_of(body).at(time_s).distance_m
            if 0 <= range_m <= MAX_DELAY * speed_of_light / (2 * self.sample_rate_hz):
                points.append((body_target(body, time_s), 0))
        truth = []
        for point, elapsed in points:
            target = self.in_bins(point, bank)
            now = self.motion(target, bank).after(elapsed)
            if 0 <= now.range_bin <= MAX_DELAY:
                moved = replace(
                    target, range_bin=now.range_bin, range_rate=now.range_rate, doppler=now.doppler
                )
                truth.append(replace(moved, snr_db=self.snr_db(target, now.range_bin), rcs_m2=None))
        return truth


def check_units(scene: Scene, what: str) -> None:
    if not (scene.sample_rate_hz and scene.carrier_hz):
        raise InputError(f"{what} needs the scene's sample_rate_hz and carrier_hz")


def body_target(body: Body, time_s: float = 0.0) -> Target:
    """The point that moves as an object's body does at that time, with the level of all its parts."""
    now = course_of(body).at(time_s)
    point = Target(
        range_m=max(body.range_m - float(now.distance_m), 0),
        velocity_mps=float(now.velocity_mps),
        acceleration_mps2=float(now.acceleration_mps2),
        angle_deg=body.angle_deg,
    )
    if body.snr_db is None:
        return replace(point, rcs_m2=body.rcs_m2 or body.TYPICAL_RCS_M2)
    return replace(point, snr_db=body.snr_db)


_PAPER_TARGETS = ((225, 0.3), (228, 0.3), (221, 0.3), (235, -0.3), (215, -0.25), (245, 0.2))


def paper_scene(
    cnr_db: float | None = 70.0, frozen: bool = False, seed: int = 0, snr_db: float = 10.0, **options: Any
) -> Scene:
    """The paper's six targets in clutter of ±0.1 cycles per pulse. ``options`` set other `Scene` fields."""
    scene = Scene(
        [Target(range_bin, doppler, snr_db) for range_bin, doppler in _PAPER_TARGETS],
        [] if cnr_db is None else [Clutter(cnr_db, 0.1)],
        frozen=frozen,
        seed=seed,
        sample_rate_hz=3000.0,
    )
    return replace(scene, **options)
