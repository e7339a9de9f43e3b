"""A model of a full-duplex radio in front of a scene: its latency, its flaws and its faults."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy.signal import lfilter

from ..dsp.banks.bank import Bank
from ..dsp.checks import InputError, as_choice, as_float, as_int
from ..dsp.core.interpolation import HALF_TAPS
from ..dsp.core.stream_window import Shifter, StreamWindow
from .channel import Channel, check_scene
from .scene import MAX_LEVEL_DB, Scene

FAULT_KINDS = ("overflow", "underflow", "slip")

_MAX_SAMPLES = 1 << 48
_RANDOM_LATENCY_PRIS = 50
_RANDOM_FAULT_PRIS = 20
_START_S = 1  # the radio's clock at the first sample received
_LOG_LENGTH = 4096


class Fault(NamedTuple):
    """A fault where the echo of transmitted sample ``sample`` arrives.

    An overflow loses ``count`` received samples. An underflow silences the transmitter for ``count`` samples:
    a radio with time stamps leaves them out, and any other sends them late. A slip is never reported: it
    delays the stream by ``count`` samples or, if that is negative, loses as many.
    """

    kind: str
    sample: int
    count: int  # type: ignore[assignment]


class Event(NamedTuple):
    """An ``rx_time`` stamp or an ``underflow`` report, for the first sample of a run."""

    kind: str
    seconds: int
    fraction: float


def _as_fault(value: Any) -> Fault:
    if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 3:
        raise InputError(f"a fault is (kind, sample, count), not {value!r}")
    kind = as_choice("a fault's kind", value[0], FAULT_KINDS)
    count = as_int("a fault's count", value[2], -_MAX_SAMPLES if kind == "slip" else 1, _MAX_SAMPLES)
    return Fault(kind, as_int("a fault's sample", value[1], 0, _MAX_SAMPLES), count)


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

    def __post_init__(self) -> None:
        if not isinstance(self.faults, Sequence) or isinstance(self.faults, str):
            raise InputError(f"faults must be a list of (kind, sample, count), not {self.faults!r}")
        checked: dict[str, Any] = {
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
        as_float("sample_rate_hz", self.sample_rate_hz, 1e-3, 1e16)
        as_float("fault_interval", self.fault_interval, 2 if self.fault_interval else 0, _MAX_SAMPLES)
        as_float("iq_gain_db", self.iq_gain_db, -20, 20)
        as_float("iq_phase_deg", self.iq_phase_deg, -45, 45)
        as_float("phase_noise_deg", self.phase_noise_deg, 0, 180)
        as_float("phase_noise_hz", self.phase_noise_hz, 1e-6)
        if self.adc_bits and self.full_scale_db is None:
            raise InputError("adc_bits needs full_scale_db, which sets the size of a step")


class _Receiver:
    """The receive chain, from the mixer to the ADC."""

    def __init__(self, radio: Radio, scene: Scene, seeds: Sequence[np.random.SeedSequence]) -> None:
        self._radio = radio
        self._noise, self._phase = (np.random.default_rng(seed) for seed in seeds)
        self._unit = 10 ** (scene.noise_db / 20)
        self._deviation = np.float32(scene.noise * self._unit / math.sqrt(2))
        self._pole = math.exp(-2 * math.pi * radio.phase_noise_hz / radio.sample_rate_hz)
        self._phase_state = self._pole * self._phase.standard_normal(1)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        """Work in place on contiguous complex64 samples."""
        radio, parts = self._radio, samples.view(np.float32)
        if radio.phase_noise_deg:
            kicks = self._phase.standard_normal(len(samples))
            gain = math.sqrt(1 - self._pole**2)
            phase, self._phase_state = lfilter([gain], [1, -self._pole], kicks, zi=self._phase_state)
            samples *= np.exp(1j * math.radians(radio.phase_noise_deg) * phase)
        if self._deviation:
            parts += self._deviation * self._noise.standard_normal(len(parts), np.float32)
        if radio.iq_gain_db or radio.iq_phase_deg:
            skew = math.radians(radio.iq_phase_deg)
            samples.imag = 10 ** (radio.iq_gain_db / 20) * (
                math.cos(skew) * samples.imag + math.sin(skew) * samples.real
            )
        if radio.dc_offset_db is not None:
            samples += np.complex64(self._unit * 10 ** (radio.dc_offset_db / 20) * (0.6 + 0.8j))
        if radio.full_scale_db is not None:
            parts /= self._unit * 10 ** (radio.full_scale_db / 20)
            step = 2.0 ** (1 - radio.adc_bits) if radio.adc_bits else 0.0
            if step:
                parts[:] = np.rint(parts / step) * step
            np.clip(parts, -1, 1 - step, out=parts)
        return samples


class RadioModel:
    """`send` it transmitted samples, and `receive` until nothing is `ready`. Run lengths do not matter.

    ``latency`` is the one in use. ``fault_count`` counts the faults, and ``fault_log`` holds the latest.
    """

    def __init__(self, bank: Bank, scene: Scene, radio: Radio) -> None:
        check_scene(bank, scene)
        leakage_db = radio.leakage_db if scene.leakage_db is None else scene.leakage_db
        self._channel = Channel(bank, replace(scene, noise=False, leakage_db=leakage_db))
        self._radio, self._pri = radio, bank.pri
        timing, *seeds = np.random.SeedSequence([radio.seed, scene.seed]).spawn(3)
        self._receiver = _Receiver(radio, scene, seeds)
        self._random = np.random.default_rng(timing)
        latency = self._random.uniform(0, _RANDOM_LATENCY_PRIS * bank.pri)
        self.latency = float(latency if radio.latency is None else radio.latency)
        self.fault_count = 0
        self.fault_log: deque[Fault] = deque(maxlen=_LOG_LENGTH)

        self._echoes = StreamWindow(np.complex64)
        self._shifter = Shifter(round(self.latency) - self.latency)
        self._margin = HALF_TAPS if self._shifter.fraction else 0
        self._position = -round(self.latency)  # in the echoes, of the next sample to be received
        self._clock = 0  # samples since the first one received, those lost in overflows included
        self._silence = 0  # samples to receive before the echoes go on
        self._events = [self._event("rx_time")] if radio.timestamps else []
        self._faults = heapq.merge(radio.faults, self._random_faults(), key=lambda fault: fault.sample)
        self._fault = next(self._faults, None)

    def _random_faults(self) -> Iterator[Fault]:
        interval, sample = self._radio.fault_interval, 0
        for _ in itertools.count() if interval else ():
            sample += int(self._random.uniform(0.5, 1.5) * interval)
            kind = FAULT_KINDS[self._random.integers(len(FAULT_KINDS))]
            count = int(min(_RANDOM_FAULT_PRIS * self._pri, interval / 2) ** self._random.random())
            yield Fault(kind, sample, -count if kind == "slip" and self._random.random() < 0.5 else count)

    def _event(self, kind: str) -> Event:
        seconds, fraction = divmod(self._clock / Fraction(self._radio.sample_rate_hz), 1)
        return Event(kind, _START_S + int(seconds), float(fraction))

    def send(self, transmitted: np.ndarray) -> None:
        self._echoes.forget(self._position - HALF_TAPS)
        echoes = self._channel(transmitted)
        self._echoes.extend(len(echoes))[:] = echoes

    @property
    def ready(self) -> int:
        """How many samples `receive` can give at least, before any fault."""
        return self._silence or max(self._echoes.end - self._margin - self._position, 0)

    def receive(self, most: int) -> tuple[np.ndarray, list[Event]]:
        """Up to ``most`` samples, and the events at the first of them. A run ends where a fault comes."""
        while self._fault and self._fault.sample <= self._position and not self._silence:
            self._apply(self._fault)
            self._fault = next(self._faults, None)
        count = min(most, self.ready)
        if not count:
            return np.zeros(0, np.complex64), []
        if self._silence:
            samples = np.zeros(count, np.complex64)
            self._silence -= count
        else:
            count = min(count, self._fault.sample - self._position) if self._fault else count
            samples = self._shifter.read(self._echoes, self._position, 0, np.empty(count, np.complex64))
            self._position += count
        self._clock += count
        events, self._events = self._events, []
        return self._receiver(samples), events

    def _apply(self, fault: Fault) -> None:
        timed = self._radio.timestamps
        self.fault_count += 1
        self.fault_log.append(fault)
        if fault.kind == "overflow":
            self._position += fault.count
            self._clock += fault.count
            self._events = [event for event in self._events if event.kind != "rx_time"]
            self._events += [self._event("rx_time")] if timed else []
        elif fault.kind == "underflow":
            self._silence = fault.count
            self._position += fault.count if timed else 0
            self._events += [self._event("underflow")] if timed else []
        else:
            self._silence = max(fault.count, 0)
            self._position += max(-fault.count, 0)
