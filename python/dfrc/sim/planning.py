"""From requirements to a bank, a CPI and a link budget."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.constants import Boltzmann, speed_of_light
from scipy.optimize import brentq

from ..dsp import theory
from ..dsp.banks.bank import Bank
from ..dsp.banks.designer import design
from ..dsp.banks.filter_plan import MAX_BANK_VALUES, ignore_progress
from ..dsp.banks.merit import resolution_bins
from ..dsp.checks import InputError, as_choice, as_float, warn
from ..dsp.clutter.moving import MAX_PULSES as CANCELLED_PULSES
from ..dsp.detection.cfar import Cfar
from ..dsp.maps.doppler import MAX_MAP_CELLS, MAX_PULSES, MapFormat
from ..dsp.packet.file_transfer import payload_share
from ..dsp.units import Units
from .echoes import pulse_power
from .leakage_budget import MOST_LEAKAGE_DB, Margins, Synthesisers
from .pll import typical_phase_noise_deg
from .radio_settings import Radio
from .scene import REFERENCE_TEMPERATURE_K, Radar

PREFERENCES = ("range", "rate")
DEFAULT_VELOCITY_MPS, DEFAULT_RESOLUTION_MPS = 40.0, 1.0
PD, PFA = 0.9, 1e-6

# Two patches 30 cm apart at 2.45 GHz: 30 dB of free space, and each has about −5 dBi towards the other.
_USUAL_ISOLATION_DB = 40.0

_LEAST_PULSES = 32
_SHORTEST_PULSE, _LONGEST_PULSE = 24, 1536  # samples; a longer one takes too long to design
_MAX_DUTY = 2 / 3  # leaves quiet samples, on which the canceller measures the noise
_USUAL_PRI, _USUAL_PULSES = 540, 1024
_RATE_PULSE, _RATE_PRI = 48, 64  # the least in which 256 waveforms are still easy to tell apart
_MOST_PHASE_NOISE_DEG = 10.0  # the canceller, and so its model, takes the phase to be small
_LEAST_SPARE_DB = 3.0  # cancelling costs this much at any isolation that can be had
_USUAL_NEED_DB = 19.0  # the SNR that detection takes with all losses, before a bank shows its own


@dataclass(frozen=True)
class Plan:
    """A bank and a CPI of ``pulses``, and what they achieve. Made by `plan`.

    ``budget`` holds (what, dB) for a target at the range asked for. Its lines add up to ``margin_db``.
    """

    bank: Bank
    pulses: int
    detection_range_m: float
    max_range_m: float  # the farthest echo that ends inside its frame
    max_velocity_mps: float  # unambiguous, either way
    range_resolution_m: float  # the response's width at half power
    velocity_resolution_mps: float  # one Doppler bin
    cpi_s: float
    bit_rate_bps: float  # of a long file's payload, after framing and error correction
    margin_db: float
    budget: tuple[tuple[str, float], ...]
    leakage_db: float = -math.inf  # at the pulse's peak, over the noise in a sample


def plan(
    sample_rate_hz: float,
    carrier_hz: float,
    max_range_m: float,
    max_velocity_mps: float | None = None,
    velocity_resolution_mps: float | None = None,
    prefer: str = "range",
    power_w: float = 0.01,
    gain_dbi: float = 6.0,
    noise_figure_db: float = 8.0,
    rcs_m2: float = 1.0,
    modulation: str | None = None,
    seed: int = 0,
    *,
    progress: Callable[[float], None] = ignore_progress,
    isolation_db: float = _USUAL_ISOLATION_DB,
    phase_noise_deg: float | None = None,
    pll_bandwidth_hz: float = Radio.pll_bandwidth_hz,
) -> Plan:
    """Design a radar that meets these requirements, or raise `InputError` with what would fit.

    Args:
        max_range_m: an echo from here ends inside its frame.
        max_velocity_mps: unambiguous either way. None is 40, or as much as the range allows.
        velocity_resolution_mps: the widest Doppler bin. None is 1, or as near as 2048 pulses come.
        prefer: "range" gives long pulses and 4 waveforms; "rate" gives short ones and up to 256.
        power_w: the pulse's peak.
        gain_dbi: each antenna's.
        rcs_m2: the cross-section of the steady target whose detection range is given.
        modulation: None is "dpsk" for range, and "fm" for rate.
        isolation_db: from the transmitter's connector to the receiver's.
        phase_noise_deg: the RMS of each of the radio's two PLLs. None is an AD936x's at this carrier.
        pll_bandwidth_hz: their loops'.

    Example:
        >>> plan(20e6, 2.45e9, 900, velocity_resolution_mps=5, power_w=2, isolation_db=80).max_range_m > 900
        True
    """
    rate, carrier = as_float("the sample rate", sample_rate_hz, 1, 1e11), as_float("the carrier", carrier_hz)
    if not rate / 2 < carrier <= 1e15:
        raise InputError(f"the carrier must be in Hz, above half the sample rate, not {carrier:g}")
    as_choice("prefer", prefer, PREFERENCES)
    as_float("the range", max_range_m, 1e-3, 1e9)
    as_float("the cross-section", rcs_m2, 1e-20, 1e20)
    gain_dbi = as_float("the gain", gain_dbi, -100, 100)
    noise_figure_db = as_float("the noise figure", noise_figure_db, 0, 100)
    radar = Radar(as_float("the power", power_w, 1e-20, 1e20), gain_dbi, gain_dbi, noise_figure_db)
    isolation_db = as_float("the isolation", isolation_db, 0, 300)
    if phase_noise_deg is None:
        phase_noise_deg = typical_phase_noise_deg(carrier)
    plls = Synthesisers(
        as_float("the phase noise", phase_noise_deg, 0, _MOST_PHASE_NOISE_DEG),
        as_float("the PLLs' bandwidth", pll_bandwidth_hz, 1, 1e9) / rate,
    )
    limits = _Limits(rate, carrier, max_range_m, max_velocity_mps, velocity_resolution_mps)
    echo_db = float(radar.snr_db(rcs_m2, max_range_m, rate, carrier))
    if prefer == "rate":
        symbols, chips, samples_per_chip, pri = _size_for_rate(limits)
    else:
        margin_db = echo_db + 10 * math.log10(_MAX_DUTY * limits.cpi) - _USUAL_NEED_DB
        symbols, chips, samples_per_chip, pri = _size_for_range(limits, limits.reach * 10 ** (margin_db / 40))
    modulation = modulation or ("fm" if prefer == "rate" else "dpsk")
    bank = design(modulation, symbols, chips, samples_per_chip, pri, seed=seed, progress=progress)
    form, units = MapFormat(pri, limits.pulses(pri)), Units(pri, rate, carrier)
    metres, mps = units.metres_per_bin or 0, units.mps_per_doppler or 0

    budget = _echo_budget(radar, rcs_m2, max_range_m, rate, carrier)
    budget += _receiver_budget(bank, form, limits.velocity / mps)
    noise_w = Boltzmann * REFERENCE_TEMPERATURE_K * rate
    leakage_db = 10 * math.log10(radar.peak_power_w / noise_w) - noise_figure_db - isolation_db
    margins = Margins(bank, plls, leakage_db, max_range_m / metres, sum(decibels for _, decibels in budget))
    if plls.rms_deg:
        budget.append(("phase noise on the leakage, cancelled", margins.kept_db()))
    result = Plan(
        bank,
        form.pulses,
        detection_range_m=margins.detection_delay() * metres,
        max_range_m=bank.max_range_bin * metres,
        max_velocity_mps=mps / 2,
        range_resolution_m=resolution_bins(bank.responses, bank.delay) * metres,
        velocity_resolution_mps=mps / form.pulses,
        cpi_s=form.cells / rate,
        bit_rate_bps=payload_share(symbols) * math.log2(symbols) * rate / pri,
        margin_db=sum(decibels for _, decibels in budget),
        budget=tuple(budget),
        leakage_db=leakage_db,
    )
    if result.detection_range_m < max_range_m:
        warn(
            f"the target is detected out to {result.detection_range_m:.4g} m only. {max_range_m:g} m takes "
            + _remedy(margins, radar.peak_power_w, isolation_db)
        )
    _warn_of_limits(result, isolation_db, limits.velocity)
    return result


class _Limits:
    """The requirements, in samples: the echo's delay ``reach``, the ``longest`` PRI and the ``cpi``."""

    def __init__(
        self, rate: float, carrier: float, range_m: float, velocity: float | None, resolution: float | None
    ) -> None:
        metres, scale = speed_of_light / (2 * rate), speed_of_light / carrier * rate / 2
        self.reach, self._exact = math.ceil(range_m / metres), resolution is not None
        if self.reach + _SHORTEST_PULSE > (most := MAX_MAP_CELLS // _LEAST_PULSES):
            raise InputError(
                f"a range of {range_m:g} m takes too many samples at this rate. What would fit: "
                f"a range of {_rounded_down((most - _SHORTEST_PULSE) * metres)} m, or a lower sample rate"
            )
        if velocity is None:
            roomy = self.reach + min(max(2 * self.reach, 4 * _SHORTEST_PULSE), _LONGEST_PULSE)
            velocity = min(DEFAULT_VELOCITY_MPS, scale / (2.2 * roomy))
        self.velocity = as_float("the velocity", velocity, 1e-9, 1e8)
        self.longest = min(math.ceil(scale / (2 * self.velocity)) - 1, most)
        if self.longest < self.reach + _SHORTEST_PULSE:
            fastest = scale / (2 * (self.reach + _SHORTEST_PULSE + 1))
            farthest = (self.longest - _SHORTEST_PULSE) * metres
            raise InputError(
                f"the range and the velocity conflict: {range_m:g} m needs a PRI of at least "
                f"{self.reach + _SHORTEST_PULSE} samples, and ±{velocity:g} m/s one of at most "
                f"{self.longest}. What would fit: a velocity of {_rounded_down(fastest)} m/s, "
                + f"a range of {_rounded_down(farthest)} m, " * bool(farthest > 0)
                + f"or a carrier of {_rounded_down(carrier * fastest / velocity)} Hz"
            )
        if resolution is None:
            resolution = DEFAULT_RESOLUTION_MPS
        self.cpi = scale / as_float("the velocity resolution", resolution, 1e-9, 1e8)
        # Rounding the pulses up to a whole number must not pass a limit.
        if self.cpi > (room := min(MAX_MAP_CELLS * 31 // 32, MAX_PULSES * self.longest)) and self._exact:
            cause = "the sample rate" if room < MAX_PULSES * self.longest else "the velocity"
            raise InputError(
                f"the velocity resolution and {cause} conflict: {resolution:g} m/s needs a CPI of "
                f"{self.cpi:.3g} samples, and the most is {room}. "
                f"What would fit: a resolution of {1.01 * scale / room:.3g} m/s"
            )
        self.cpi = min(self.cpi, room)

    def pri(self, wanted: float) -> int:
        """The nearest that is allowed, with small prime factors if there is one that holds the echo."""
        least = max(self.reach + _SHORTEST_PULSE, math.ceil(self.cpi / MAX_PULSES) * self._exact)
        most = max(self.longest, least)
        start = min(scipy.fft.next_fast_len(max(math.ceil(wanted), least), real=True), most)
        sizes = range(start, max(least, start * 7 // 8) - 1, -1)
        return next((size for size in sizes if scipy.fft.next_fast_len(size, real=True) == size), start)

    def pulses(self, pri: int) -> int:
        needed = max(math.ceil(self.cpi / pri), _LEAST_PULSES)
        most = min(MAX_PULSES if self._exact else CANCELLED_PULSES, MAX_MAP_CELLS // pri)
        return min(scipy.fft.next_fast_len(needed, real=True), most)


def _rounded_down(value: float) -> str:
    step = 10.0 ** (math.floor(math.log10(value)) - 2) if value > 0 else 1
    return f"{math.floor(value / step) * step:.6g}"


def _size_for_range(limits: _Limits, detected: float) -> tuple[int, int, int, int]:
    """(symbols, chips, samples a chip, PRI). The frame holds all that is ``detected``, if that is cheap."""
    wanted = max(_USUAL_PRI, 1.1 * detected / (1 - _MAX_DUTY), limits.cpi / _USUAL_PULSES)
    wanted = min(wanted, _LONGEST_PULSE / _MAX_DUTY, 0.8 * limits.longest)
    pri = limits.pri(max(wanted, min(limits.reach / (1 - _MAX_DUTY), limits.reach + _LONGEST_PULSE)))
    length = min(pri - limits.reach, max(int(_MAX_DUTY * pri), _SHORTEST_PULSE), _LONGEST_PULSE)
    return 4, length // 3, 3, pri


def _size_for_rate(limits: _Limits) -> tuple[int, int, int, int]:
    """A longer pulse costs little rate once the wait for the echo fills the PRI."""
    length = int(np.clip(limits.reach // 8, _RATE_PULSE, 3 * _RATE_PULSE))
    pri = limits.pri(max(limits.reach + length, _RATE_PRI))
    chips = min(length, pri - limits.reach) // 2
    return 2 ** min(chips // 3, 8, (MAX_BANK_VALUES // pri).bit_length() - 1), chips, 2, pri


def _echo_budget(
    radar: Radar, rcs_m2: float, range_m: float, rate: float, carrier: float
) -> list[tuple[str, float]]:
    """The radar equation of `Radar.snr_db`, term by term."""
    path = (speed_of_light / carrier) ** 2 / ((4 * math.pi) ** 3 * range_m**4)
    return [
        ("peak power, dBm", 10 * math.log10(radar.peak_power_w) + 30),
        ("both antennas", radar.tx_gain_dbi + radar.rx_gain_dbi),
        (f"the path to {range_m:g} m and back", 10 * math.log10(path)),
        (f"a cross-section of {rcs_m2:g} m²", 10 * math.log10(rcs_m2)),
        ("over thermal noise, dBm", -10 * math.log10(Boltzmann * REFERENCE_TEMPERATURE_K * rate) - 30),
        ("noise figure", -radar.noise_figure_db),
    ]


def _receiver_budget(bank: Bank, form: MapFormat, doppler: float) -> list[tuple[str, float]]:
    """The target may lie anywhere in its cell, and have any Doppler up to ``doppler``."""
    parts, chance = (np.arange(4) + 0.5) / 4, theory.Detectability(bank, form, Cfar(bank, PFA))
    rows = np.rint(doppler * form.rows * (2 * parts - 1))
    responses = [
        chance.response(parts[i], (rows[(i + j) % 4] + parts[j]) / form.rows) for i, j in np.ndindex(4, 4)
    ]
    ideal = brentq(lambda snr_db: theory.detection_probability(snr_db, PFA) - PD, 0, 60)
    real = brentq(lambda snr_db: np.mean([chance(each, snr_db) for each in responses]) - PD, 0, 60, xtol=1e-3)
    return [
        ("the pulse's mean power, under its peak", 10 * math.log10(pulse_power(bank))),
        (f"{bank.pulse_length} samples a pulse", theory.pulse_gain_db(bank)),
        (f"{form.pulses} pulses", 10 * math.log10(form.pulses)),
        ("the coherent filters", -bank.merit.snr_loss_db),
        ("the Doppler window", -form.window_loss_db),
        ("the CFAR, and lying between cells", ideal - real),
        (f"needed for Pd {PD} at Pfa {PFA:g}", -ideal),
    ]


def _remedy(margins: Margins, power_w: float, isolation_db: float) -> str:
    """What closes a shortfall. Power does only while each dB of it gains at least half a dB."""
    short_db = -margins.least_db()
    if margins.with_power(2 * short_db).least_db() >= 0:
        more_db = brentq(lambda db: margins.with_power(db).least_db(), 0, 2 * short_db, xtol=1e-3)
        needed_db = math.ceil(isolation_db + margins.leakage_db + more_db - MOST_LEAKAGE_DB)
        power = f"{power_w * 10 ** (more_db / 10):.3g} W"
        if needed_db > isolation_db:
            power += f" with {needed_db} dB of isolation"
        return f"{more_db:.1f} dB more: {power}, better antennas or a finer velocity resolution"

    advice = f"{short_db:.1f} dB more, and the leakage's phase noise sets the floor: "
    advice += "raise the isolation between the antennas to"
    excess_db = max(margins.leakage_db - MOST_LEAKAGE_DB, 0)
    if margins.thermal_db > _LEAST_SPARE_DB:
        no_leakage_db = margins.leakage_db + 50
        more_db = brentq(lambda db: margins.with_isolation(db).least_db(), 0, no_leakage_db, xtol=0.01)
        return f"{advice} {math.ceil(isolation_db + max(more_db, excess_db))} dB"
    # Thermal noise would hide it too. A larger echo with the same leakage gains in full.
    more_db = -margins.with_isolation(excess_db).least_db()
    return (
        f"{advice} {math.ceil(isolation_db + excess_db + more_db)} dB. "
        f"Only then will {power_w * 10 ** (more_db / 10):.3g} W reach it"
    )


def _warn_of_limits(result: Plan, isolation_db: float, velocity: float) -> None:
    if (excess_db := result.leakage_db - MOST_LEAKAGE_DB) > 0:
        warn(
            f"the leakage is {result.leakage_db:.1f} dB over the noise, and an ADC and the canceller hold "
            f"about {MOST_LEAKAGE_DB:g}: this plan needs {math.ceil(isolation_db + excess_db)} dB of "
            "isolation between the antennas, or less power"
        )
    if velocity * result.cpi_s > result.range_resolution_m:
        warn(
            f"targets faster than {result.range_resolution_m / result.cpi_s:.3g} m/s leave their range cell "
            "during a CPI, and are detected less far: a coarser velocity resolution avoids that"
        )
    if result.pulses > CANCELLED_PULSES:
        warn(f"moving clutter cannot be cancelled in a CPI of more than {CANCELLED_PULSES} pulses")
