"""What a modelled radio is like: its latency, its flaws and its faults."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ..dsp.checks import InputError, as_choice, as_float, as_int
from .scene import MAX_LEVEL_DB

FAULT_KINDS = ("overflow", "underflow", "slip")
PRESETS = ("ideal", "ordinary", "ad936x")

PhaseNoiseDeg = float | Literal["typical"]  # RMS. "typical" is an AD936x's at the scene's carrier

_MAX_SAMPLES = 1 << 48
_MAX_RATE_HZ = 1e16
_MAX_DRIFT = 1e9  # a second, in any unit


class Fault(NamedTuple):
    """A fault where the echo of transmitted sample ``sample`` arrives.

    An overflow loses ``count`` received samples. An underflow silences the transmitter for ``count`` samples:
    a radio with time stamps leaves them out, and any other sends them late. A slip is never reported: it
    delays the stream by ``count`` samples or, if that is negative, loses as many.
    """

    kind: str
    sample: int
    count: int  # type: ignore[assignment]


class GainStep(NamedTuple):
    """A lasting change of the receiver's gain, where the echo of transmitted sample ``sample`` arrives."""

    sample: int
    gain_db: float
    phase_deg: float


def _as_fault(value: Any) -> Fault:
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 3:
        raise InputError(f"a fault is (kind, sample, count), not {value!r}")
    kind = as_choice("a fault's kind", value[0], FAULT_KINDS)
    count = as_int("a fault's count", value[2], -_MAX_SAMPLES if kind == "slip" else 1, _MAX_SAMPLES)
    return Fault(kind, as_int("a fault's sample", value[1], 0, _MAX_SAMPLES), count)


def _as_gain_step(value: Any) -> GainStep:
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 3:
        raise InputError(f"a gain step is (sample, dB, degrees), not {value!r}")
    return GainStep(
        as_int("a gain step's sample", value[0], 0, _MAX_SAMPLES),
        as_float("a gain step's dB", value[1], -MAX_LEVEL_DB, MAX_LEVEL_DB),
        as_float("a gain step's degrees", value[2], -360, 360),
    )


@dataclass(frozen=True, kw_only=True)
class Radio:
    """The radio's settings. Levels are power per sample over the noise, and None turns a flaw off."""

    latency: float | None = None  # samples from the first one received to the first pulse. None: random
    leakage_db: float | None = 40.0  # at a peak amplitude of 1; the scene's own leakage comes first
    timestamps: bool = False  # as a USRP: rx_time stamps, timed transmission and underflow reports
    sample_rate_hz: float = 1e6
    faults: Sequence[Fault] = ()
    fault_interval: float = 0.0  # mean samples between further faults, of random kinds and sizes. 0: none
    dc_offset_db: float | None = None
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    phase_noise_deg: float = 0.0  # RMS, between the transmit and receive oscillators
    phase_noise_hz: float = 1e4  # the corner of its first-order spectrum
    full_scale_db: float | None = None  # where I and Q clip; the output is then scaled to ±1
    adc_bits: int = 0  # 0: no quantisation
    seed: int = 0

    tx_cutoff_hz: float | None = None  # where the transmitter's low-pass filter is 7 dB down
    rx_cutoff_hz: float | None = None  # the same for the receiver's
    tx_image_dbc: float | None = None  # the transmitter's IQ image
    feedthrough_dbc: float | None = None  # its carrier, relative to an amplitude of 1
    compression_db: float = 0.0  # the gain that its amplifier has lost at an amplitude of 1
    am_pm_deg: float = 0.0  # the phase that it has gained there
    amplifier_memory_s: float = 0.0  # the time constant of its supply

    offset_hz: float = 0.0  # the transmitter's carrier less the receiver's
    offset_drift_hz_per_s: float = 0.0
    gain_drift_db_per_s: float = 0.0
    phase_drift_deg_per_s: float = 0.0
    warm_up_s: float | None = None  # the time constant with which the three drifts die away. None: never
    gain_steps: Sequence[GainStep] = ()

    # Two radios. The transmitter's clock is this fast, which moves its carrier too if the scene gives one.
    clock_offset_ppm: float = 0.0
    clock_drift_ppb_per_s: float = 0.0

    # A PLL for each side. Every echo carries the transmitter's phase, with its own delay.
    tx_phase_noise_deg: PhaseNoiseDeg = 0.0
    rx_phase_noise_deg: PhaseNoiseDeg = 0.0
    pll_bandwidth_hz: float = 100e3  # the spectrum is flat up to here, and falls 20 dB a decade beyond

    def __post_init__(self) -> None:
        if not isinstance(self.faults, Sequence) or isinstance(self.faults, str):
            raise InputError(f"faults must be a list of (kind, sample, count), not {self.faults!r}")
        if not isinstance(self.gain_steps, Sequence) or isinstance(self.gain_steps, str):
            raise InputError(f"gain_steps must be a list of (sample, dB, degrees), not {self.gain_steps!r}")
        checked: dict[str, Any] = {
            "gain_steps": tuple(sorted(map(_as_gain_step, self.gain_steps))),
            "faults": tuple(sorted(map(_as_fault, self.faults), key=lambda fault: fault.sample)),
            "adc_bits": as_int("adc_bits", self.adc_bits, 0, 24),
            "seed": as_int("seed", self.seed, 0),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        for name in ("leakage_db", "dc_offset_db", "full_scale_db"):
            if getattr(self, name) is not None:
                as_float(name, getattr(self, name), -MAX_LEVEL_DB, MAX_LEVEL_DB)
        if self.latency is not None:
            as_float("latency", self.latency, -_MAX_SAMPLES, _MAX_SAMPLES)
        as_float("sample_rate_hz", self.sample_rate_hz, 1e-3, _MAX_RATE_HZ)
        as_float("fault_interval", self.fault_interval, 2 if self.fault_interval else 0, _MAX_SAMPLES)
        as_float("iq_gain_db", self.iq_gain_db, -20, 20)
        as_float("iq_phase_deg", self.iq_phase_deg, -45, 45)
        as_float("phase_noise_deg", self.phase_noise_deg, 0, 180)
        as_float("phase_noise_hz", self.phase_noise_hz, 1e-6)
        if self.adc_bits and self.full_scale_db is None:
            raise InputError("adc_bits needs full_scale_db, which sets the size of a step")
        self._check_transmit_chain()
        self._check_drift()
        self._check_plls()

    def _check_transmit_chain(self) -> None:
        rate = self.sample_rate_hz
        for name in ("tx_cutoff_hz", "rx_cutoff_hz"):
            if (cutoff := getattr(self, name)) is not None:
                as_float(f"{name}, at a sample rate of {rate:g} Hz,", cutoff, rate / 20, rate / 2)
        for name in ("tx_image_dbc", "feedthrough_dbc"):
            if getattr(self, name) is not None:
                as_float(name, getattr(self, name), -MAX_LEVEL_DB, 0)
        as_float("compression_db", self.compression_db, 0, 20)
        as_float("am_pm_deg", self.am_pm_deg, -90, 90)
        as_float("amplifier_memory_s", self.amplifier_memory_s, 0, 1)

    def _check_drift(self) -> None:
        as_float("clock_offset_ppm", self.clock_offset_ppm, -1000, 1000)
        as_float("clock_drift_ppb_per_s", self.clock_drift_ppb_per_s, -1000, 1000)
        as_float("offset_hz", self.offset_hz, -self.sample_rate_hz / 2, self.sample_rate_hz / 2)
        for name in ("offset_drift_hz_per_s", "gain_drift_db_per_s", "phase_drift_deg_per_s"):
            as_float(name, getattr(self, name), -_MAX_DRIFT, _MAX_DRIFT)
        if self.warm_up_s is not None:
            as_float("warm_up_s", self.warm_up_s, 1e-6, 1e6)

    def _check_plls(self) -> None:
        for name in ("tx_phase_noise_deg", "rx_phase_noise_deg"):
            if not (isinstance(value := getattr(self, name), str) and value == "typical"):
                as_float(name, value, 0, 180)
        as_float("pll_bandwidth_hz", self.pll_bandwidth_hz, 1e-6, _MAX_RATE_HZ)

    def clock_lead_s(self, time_s: Any) -> Any:
        """How far the transmitter's clock has run ahead of the receiver's."""
        return (1e-6 * self.clock_offset_ppm + 0.5e-9 * self.clock_drift_ppb_per_s * time_s) * time_s

    @classmethod
    def ordinary(cls, **changes: Any) -> "Radio":
        """A radio with typical flaws, but for the fields in ``changes``."""
        return cls(**with_preset("ordinary", changes))

    @classmethod
    def ad936x(cls, **changes: Any) -> "Radio":
        """The ordinary radio with a PLL for each side, as in a B210, a Pluto or a bladeRF 2."""
        return cls(**with_preset("ad936x", changes))


def with_preset(preset: str, given: dict[str, Any]) -> dict[str, Any]:
    """The fields ``given`` for a `Radio`, and the preset's for the flaws that they leave out."""
    if as_choice("preset", preset, PRESETS) == "ideal":
        return given
    rate = as_float("sample_rate_hz", given.get("sample_rate_hz", Radio.sample_rate_hz), 1e-3, _MAX_RATE_HZ)
    ordinary = {
        "tx_cutoff_hz": rate / 2,
        "rx_cutoff_hz": rate / 2,
        "tx_image_dbc": -35.0,
        "feedthrough_dbc": -40.0,
        "compression_db": 0.55,  # with the next two, third-order products of −38 dBc at a peak of 0.85
        "am_pm_deg": 1.8,
        "amplifier_memory_s": 1e-6,
        "offset_hz": 2.0,
        "offset_drift_hz_per_s": 0.005,
        "gain_drift_db_per_s": -0.01,
        "phase_drift_deg_per_s": 0.5,
        "warm_up_s": 60.0,
        "iq_gain_db": 0.025,  # with the next, an image of −54 dBc
        "iq_phase_deg": 0.16,
        "dc_offset_db": 20.0,
    }
    if preset == "ad936x":
        return ordinary | {"tx_phase_noise_deg": "typical", "rx_phase_noise_deg": "typical"} | given
    return ordinary | given
