"""A model of a full-duplex radio in front of a scene: its two chains, its latency and its faults."""

import heapq
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..dsp.banks.bank import Bank
from ..dsp.core.interpolation import HALF_TAPS
from ..dsp.core.stream_window import Shifter, StreamWindow
from .channel import Channel, check_scene
from .pll import Pll, typical_phase_noise_deg
from .radio_settings import FAULT_KINDS, Fault, PhaseNoiseDeg, Radio
from .receive_chain import ReceiveChain, ReceiveMixer
from .scene import Scene
from .transmit_chain import TransmitChain

_RANDOM_LATENCY_PRIS = 50
_RANDOM_FAULT_PRIS = 20
_SLIDE, _SLIDING_RUN = 70, 1 << 16  # the most that a clock slides in a run, and that run
_START_S = 1  # the radio's clock at the first sample received
_LOG_LENGTH = 4096


class Event(NamedTuple):
    """An ``rx_time`` stamp or an ``underflow`` report, for the first sample of a run."""

    kind: str
    seconds: int
    fraction: float


def _pll(rms_deg: PhaseNoiseDeg, radio: Radio, scene: Scene, seed: np.random.SeedSequence) -> Pll | None:
    if rms_deg == "typical":
        rms_deg = typical_phase_noise_deg(scene.carrier_hz)
    return Pll(rms_deg, radio.pll_bandwidth_hz, radio.sample_rate_hz, seed) if rms_deg else None


class RadioModel:
    """`send` it transmitted samples, and `receive` until nothing is `ready`. Run lengths do not matter.

    ``latency`` is the one in use. ``fault_count`` counts the faults, and ``fault_log`` holds the latest.
    """

    def __init__(self, bank: Bank, scene: Scene, radio: Radio, channel: int = 0) -> None:
        """The models of an array's channels run in step. They share the PLLs, but not noise or phase."""
        check_scene(bank, scene)
        leakage_db = radio.leakage_db if scene.leakage_db is None else scene.leakage_db
        self._channel = Channel(bank, replace(scene, noise=False, leakage_db=leakage_db), channel)
        self._radio, self._pri = radio, bank.pri
        timing, *seeds, tx_seed, rx_seed = np.random.SeedSequence([radio.seed, scene.seed]).spawn(5)
        phase_deg = 0.0
        if channel:
            seeds[0], start = np.random.SeedSequence([radio.seed, scene.seed, channel]).spawn(2)
            phase_deg = np.random.default_rng(start).uniform(-180, 180)
        self._transmitter = TransmitChain(radio, _pll(radio.tx_phase_noise_deg, radio, scene, tx_seed))
        rx_pll = _pll(radio.rx_phase_noise_deg, radio, scene, rx_seed)
        self._mixer = ReceiveMixer(radio, rx_pll) if rx_pll else None
        self._receiver = ReceiveChain(radio, scene, seeds, phase_deg)
        self._random = np.random.default_rng(timing)
        latency = self._random.uniform(0, _RANDOM_LATENCY_PRIS * bank.pri)
        self.latency = float(latency if radio.latency is None else radio.latency)
        self.fault_count = 0
        self.fault_log: deque[Fault] = deque(maxlen=_LOG_LENGTH)

        self._echoes = StreamWindow(np.complex64)
        self._shifter = Shifter(round(self.latency) - self.latency)
        self._slides = bool(radio.clock_offset_ppm or radio.clock_drift_ppb_per_s)
        self._margin = HALF_TAPS + _SLIDE * self._slides if self._shifter.fraction or self._slides else 0
        self._slid = 0  # the whole samples of the transmitter's lead that are in the position
        self._position = -round(self.latency)  # in the echoes, of the next sample to be received
        self._clock = 0  # samples since the first one received, those lost in overflows included
        self._silence = 0  # samples to receive before the echoes go on
        self._events = [self._event("rx_time")] if radio.timestamps else []
        self._faults = heapq.merge(radio.faults, self._random_faults(), key=lambda fault: fault.sample)
        self._fault = next(self._faults, None)

    def _random_faults(self) -> Iterator[Fault]:
        interval, sample = self._radio.fault_interval, 0
        while interval:
            sample += int(self._random.uniform(0.5, 1.5) * interval)
            kind = FAULT_KINDS[self._random.integers(len(FAULT_KINDS))]
            count = int(min(_RANDOM_FAULT_PRIS * self._pri, interval / 2) ** self._random.random())
            yield Fault(kind, sample, -count if kind == "slip" and self._random.random() < 0.5 else count)

    def _event(self, kind: str) -> Event:
        seconds, fraction = divmod(self._clock / Fraction(self._radio.sample_rate_hz), 1)
        return Event(kind, _START_S + int(seconds), float(fraction))

    def send(self, transmitted: np.ndarray) -> None:
        self._echoes.forget(self._position - HALF_TAPS - _SLIDE)
        echoes = self._channel(self._transmitter(transmitted))
        if self._mixer:
            echoes = self._mixer(echoes)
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
            sent = np.full(count, self._position - 1)
            self._silence -= count
        else:
            count = min(count, self._fault.sample - self._position) if self._fault else count
            count = min(count, _SLIDING_RUN) if self._slides else count
            shifter = self._sliding_shifter(count) if self._slides else self._shifter
            samples = shifter.read(self._echoes, self._position, 0, np.empty(count, np.complex64))
            sent = np.arange(self._position, self._position + count)
            self._position += count
        samples = self._receiver(samples, self._clock, sent)
        self._clock += count
        events, self._events = self._events, []
        return samples, events

    def _sliding_shifter(self, count: int) -> Shifter:
        rate = self._radio.sample_rate_hz
        first, last = rate * self._radio.clock_lead_s(np.array([self._clock, self._clock + count]) / rate)
        self._position, self._slid = self._position + round(first) - self._slid, round(first)
        return Shifter(self._shifter.fraction + first - self._slid, (last - first) / count, cutoff=0.5)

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
