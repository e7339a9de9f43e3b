"""Cut a radio's received stream into CPIs of frames, each paired with the symbol that was sent.

Pulse m starts at ``origin + m·PRI`` in the stream, plus a fraction of a sample. The leakage gives the origin
and is checked in every pulse. When a check fails, the CPI is held back while the search runs, and is then
tried once more with the new origin. So CPI n always holds pulses nM to nM + M − 1.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..angle import MAX_CHANNELS, as_channels
from ..banks.bank import Bank
from ..checks import InputError, as_float, as_int, warn
from ..clutter.canceller import Cures, verdict
from ..core.interpolation import HALF_TAPS
from ..core.stream_window import Shifter
from ..detection.array import dead_channel
from ..maps.floor import high_floor
from ..units import DEFAULT_PULSES
from . import clock
from .channels import Channels
from .clipping import is_clipped
from .clock import ClockFinder, Offsets, widest_carrier_offset
from .inputs import PATIENCE, AlignerInputs, Wait
from .search import LEAST_LOOK, LOOK, SPARE_FRAMES, LeakageSearch, Lock
from .symbols import EchoDecoder, locate

DEFAULT_MAX_DELAY = 1 << 21
MAX_CPI_SAMPLES = 1 << 23

NO_LEAKAGE = "no leakage"
WRONG_SYMBOLS = "the leakage does not carry the symbols sent"
NOT_RECEIVED = "before the first sample"
SLIP = "slip"
DISTURBED = "the leakage was interrupted"
GAIN_STEP = "the gain stepped"
UNDERFLOW = "underflow"

_SYMBOLS_BEHIND = 1 << 16
_HOP = LOOK // 4  # pulses from one look to the next
_MAX_SKIPS = 16  # hops
_REPORT_LATENCY_S = 0.1  # of a USRP sink's messages
_DEAD = 0.1  # of the loudest channel's power
_SHORTFALL = 2 * HALF_TAPS + 2  # samples that the stream's last frame may lack

_ADVICE = {
    NO_LEAKAGE: "no leakage from the transmitter was found, so the CPIs are invalid. Check that it is "
    "sending with this bank, raise the gains or the coupling between the antennas, or give a fixed delay",
    WRONG_SYMBOLS: "the leakage does not carry the symbols given as sent, so the CPIs are invalid",
} | {
    dead_channel(n): f"{dead_channel(n)}, or hears too little leakage, so the CPIs are invalid. Check its "
    "antenna, cable and gain, or use one channel"
    for n in range(MAX_CHANNELS)
}


class Cpi(NamedTuple):
    """``reason`` says why the frames, which are then zeros, cannot be trusted; it is "" if they can."""

    frames: np.ndarray  # of channel 0
    symbols: np.ndarray
    reason: str
    health: dict[str, Any]  # as in the status
    others: Sequence[np.ndarray] = ()  # the frames of channels 1, 2, …


class Aligner(AlignerInputs):
    """Feed it with `add_samples` and `add_symbols`, and call `next_cpi` until that gives None.

    Once the inputs have ended, ``finished`` says that nothing is left.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        delay: float | None = None,
        sample_rate_hz: float = 0.0,
        max_delay: int = DEFAULT_MAX_DELAY,
        remove_leakage: bool = True,
        with_symbols: bool = True,
        clutter_band: float = 0.0,
        cures: Cures | None = None,
        on_status: Callable[[dict[str, Any]], None] = lambda status: None,
        on_warning: Callable[[str], None] = warn,
        channels: int = 1,
        separate_clocks: bool = False,
        carrier_hz: float = 0.0,
    ) -> None:
        if delay is not None and (separate_clocks or as_channels(channels) > 1):
            raise InputError(
                "separate clocks and several channels need the leakage, so they take no fixed delay"
            )
        if delay is not None and not with_symbols:
            raise InputError("a fixed delay needs the symbols sent: only the leakage can stand in for them")
        super().__init__(bank, sample_rate_hz, with_symbols, channels := as_channels(channels))
        self._pri, self._peak = bank.pri, np.abs(bank.waveforms).max()
        self._pulses = as_int("pulses", pulses, 1, MAX_CPI_SAMPLES // bank.pri)
        self._span = self._pulses * bank.pri
        self._delay = None if delay is None else as_float("delay", delay, -(2**48), 2**48)
        self._max_delay = as_int("max_delay", max_delay, 0, 2**32)
        self._on_status, self._on_warning = on_status, on_warning

        self.finished = False
        self._ready: Cpi | None = None
        decoder = EchoDecoder(bank)
        own = None if with_symbols else decoder
        self._channels = Channels(
            bank, self.stream.channels, self._pulses, clutter_band, cures, own, remove_leakage
        )
        self.cancellers, self._follower = self._channels.cancellers, self._channels.followers[0]
        self.canceller = self.cancellers[0]
        self._search = LeakageSearch(bank, self.stream, decoder, self.canceller.others)
        reach = widest_carrier_offset(sample_rate_hz, as_float("carrier_hz", carrier_hz, 0))
        self._find_clock = ClockFinder(bank, reach) if separate_clocks else None

        self._lock: Lock | None = None  # the latest, even if it no longer holds
        self._channels.place(0, self._delay or 0.0)
        self._look: int | None = max(self._origin, 0)  # where the search looks next; None while locked
        self._failures = self._skips = 0
        self._failed_power = 0.0
        self._reason = NO_LEAKAGE
        self._clipping = False
        self._health: dict[str, Any] = {}
        self._cpi = self._invalid = self._slips = 0
        self._warned: set[str] = set()

    def next_cpi(self) -> Cpi | None:
        """The next CPI, whose arrays last until the next call; or None if it has to wait or has finished."""
        with contextlib.suppress(Wait):
            while not self.finished and self._ready is None:
                if self._look is None:
                    self._track()
                else:
                    self._seek(self._look)
        cpi, self._ready = self._ready, None
        return cpi

    @property
    def dc(self) -> complex:
        """The constant in the stream."""
        return self._follower.dc

    @property
    def leakage_level(self) -> float:
        """The leakage's peak amplitude."""
        return float(self._follower.level * self._peak)

    @property
    def _origin(self) -> int:
        return self._channels.origin

    @property
    def _shifter(self) -> Shifter:
        return self._channels.shifter

    @property
    def _start(self) -> int:
        """Where the next CPI starts."""
        return self._origin + self._cpi * self._span

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._on_warning(message)

    def _track(self) -> None:
        """Deliver the next CPI, or start a search."""
        pri, pulses, span, start, lock = self._pri, self._pulses, self._span, self._start, self._lock
        first, stream = self._cpi * pulses, self.stream
        stream.forget(start - 2 * pri - HALF_TAPS)
        late_reports = round(_REPORT_LATENCY_S * stream.sample_rate_hz) * (lock is None and stream.timed)
        slid = math.ceil(abs(self._shifter.stretch or 0) * span) + 2 * bool(self._find_clock)
        self._await_samples(start + span + pri + HALF_TAPS + slid + min(late_reports, 4 * PATIENCE))
        if stream.end < start + span - slid - min(_SHORTFALL, pri - self._bank.pulse_length + 1):
            return self._finish(stream.end - start)
        self._await_symbols(first + pulses + 1, start + span)
        if self._with_symbols and self._sent.end < first + pulses:
            return self._finish(span) if self.symbols_ended else self._lose(start + span)
        if start < stream.start - 1:
            return self._reject(NOT_RECEIVED if start < 0 and not self._slips else self._reason)
        if flaw := stream.flaw(start, span):
            return self._reject(flaw)
        if lock is None and stream.underflowed(start - pri, span + pri):  # no leakage shows which pulses
            return self._reject(UNDERFLOW)

        # A slip in the last frame shows only in the pulse after it.
        followed = stream.end >= start + span + pri and not stream.flaw(start + span, pri)
        followed &= self._sent.end > first + pulses or not self._with_symbols
        if lock is None:
            cleaned = self._channels.unchecked(self._cpi, self._sent.read(first, pulses))
        else:
            cleaned = self._channels.follow(self._cpi, self._sent.read(first, pulses + followed))
            if cleaned.fault is not None:
                reason = GAIN_STEP if cleaned.stepped and self._reason != SLIP else self._reason
                return self._reject(reason) if start < lock.start else self._lose(start + cleaned.fault * pri)
        reason = self._inspect(start)
        return self._deliver(
            [0 * own for own in cleaned.frames] if reason else cleaned.frames, cleaned.symbols, reason
        )

    def _inspect(self, start: int) -> str:
        """Say how sound the CPI at ``start`` was. Returns why it is invalid, if it is."""
        if any(canceller.measured for canceller in self.cancellers):  # otherwise it is like the last
            self._clipping = any(is_clipped(each.read(start, self._span)) for each in self.stream.channels)
        self._health, reason = verdict(self.cancellers)
        if self._clipping:
            self._warn("the receiver is clipping, which raises the floor: lower the receive or transmit gain")
            if "warning" in self._health:
                self._health["warning"] = high_floor("the receiver is clipping")
        elif "warning" in self._health:
            self._warn(self._health["warning"])
        if "tone_frequency" in self._health and self.stream.sample_rate_hz:
            self._health["tone_frequency_hz"] = self._health["tone_frequency"] * self.stream.sample_rate_hz
        if self._lock is not None:
            self._health["carrier_offset"] = turn = round(self._follower.turn, 5)
            if prf := self.stream.sample_rate_hz / self._pri:
                self._health["carrier_offset_hz"] = turn * prf
        if self._shifter.stretch is not None:
            self._health["clock_offset_ppm"] = round(1e6 * (1 / (1 + self._shifter.stretch) - 1), 3)
        return reason

    def _lose(self, position: int) -> None:
        self._look, self._reason = position, DISTURBED
        self._on_status(self._status(""))

    def _seek(self, position: int) -> None:
        """Take one look for the leakage, or give up the oldest CPI."""
        pri, stream = self._pri, self.stream
        stream.forget(position - (_MAX_SKIPS + 4) * _HOP * pri - self._span)
        if self._failures and self._start + self._span + self._max_delay < position:
            self._warn(_ADVICE.get(self._reason, _ADVICE[NO_LEAKAGE]))
            if self._await_symbols((self._cpi + 1) * self._pulses, position):
                return self._reject(stream.flaw(self._start, self._span) or self._reason)
            if self.symbols_ended:
                return self._finish(self._span)
            stream.forget_flaws(stream.start)
        self._await_samples(position + (LOOK + SPARE_FRAMES) * pri)
        if stream.end < position + (LEAST_LOOK + SPARE_FRAMES) * pri:
            return self._flush()
        frames = stream.read(position, (LOOK + SPARE_FRAMES) * pri).reshape(-1, pri)
        power = float(np.var(frames))
        if not power or (self._skips and abs(power - self._failed_power) < 0.1 * power):
            self._skips = max(self._skips - 1, 0)  # it looks like the last failure: save the time
        elif lock := self._find(position):
            return self._adopt(lock)
        else:
            self._failed_power, self._skips = power, min(self._failures // 4, _MAX_SKIPS)
        if not self._lock and len(stream.channels) > 1:
            levels = [np.var(each.read(position, frames.size)) for each in stream.channels]
            self._reason = dead_channel(0) if _DEAD * max(levels) > levels[0] else self._reason
        self._failures += 1
        self._look = position + _HOP * pri
        if self._lock is None and self._delay is not None:
            self._keep_delay("no leakage was found")
        elif self._failures == 2 * LOOK // _HOP:
            self._reason = self._reason if self._reason in _ADVICE else NO_LEAKAGE
            self._on_status(self._status(""))

    def _find(self, position: int) -> Lock | None:
        pri, stream = self._pri, self.stream
        pulse = (position - self._origin) // pri if self._lock else self._cpi * self._pulses
        ahead = _SYMBOLS_BEHIND if self._reason == WRONG_SYMBOLS else LOOK + SPARE_FRAMES
        self._await_symbols(pulse + ahead, position)
        self._await_samples(position + (LOOK + SPARE_FRAMES) * pri)
        most = min((stream.end - position) // pri - SPARE_FRAMES, LOOK)
        if most < LEAST_LOOK:
            return None
        if self._find_clock:
            self._await_samples(position + (clock.PULSES + SPARE_FRAMES) * pri)
            pulses = min((stream.end - position) // pri - SPARE_FRAMES, clock.PULSES)
            self._search.offsets = self._find_clock(stream, position + pri, pulses)
            if self._search.offsets is None:
                return None
        lock = self._search.find(position, most, self._lookup)
        if lock and not self._hear_all(lock):
            return None
        if lock is None or lock.pulse is not None or not self._with_symbols:
            return lock
        if self._reason == WRONG_SYMBOLS:
            return None
        self._reason = WRONG_SYMBOLS  # they may only be late: wait for more, and look again
        return self._find(position)

    def _hear_all(self, lock: Lock) -> bool:
        """Read the leakage that channel 0 has found in the other channels. Returns whether each has it."""
        self._readings = [(lock.reading, self._search.dc)]
        for number, channel in enumerate(self.stream.channels[1:], 1):
            self._readings.append(self._search.read_channel(channel, lock))
            if (reading := self._readings[-1][0]).first_fault(reading.scatter) is not None:
                self._reason = dead_channel(number)
                return False
        return True

    def _lookup(self, decoded: np.ndarray, position: int) -> tuple[int, np.ndarray] | None:
        sent = self._sent.read(self._sent.start, self._sent.end - self._sent.start)
        origin = self._origin if self._lock or self._delay is not None else None
        if origin is None:
            origin = self._search.transmission_start(position) - self._cpi * self._span
        index = locate(decoded, sent, round((position - origin) / self._pri) - self._sent.start)
        return None if index is None else (self._sent.start + index, sent[index : index + len(decoded)])

    def _adopt(self, lock: Lock) -> None:
        if lock.pulse is not None:
            origin = lock.start - lock.pulse * self._pri
        elif self._lock is None:
            origin = self._search.transmission_start(lock.start) - self._cpi * self._span
        else:
            origin = lock.start - round((lock.start - self._origin) / self._pri) * self._pri
        offsets = self._search.offsets or Offsets()
        if self._find_clock:  # the next CPI starts far from the look, and the pulses have slid since
            slid = lock.fraction + offsets.stretch * (origin + self._cpi * self._span - lock.start)
            origin, lock = origin + round(slid), lock._replace(fraction=slid - round(slid))
        moved = origin - self._origin + lock.fraction - self._shifter.fraction
        if self._lock is None and self._delay is not None and abs(moved) > 0.5:
            return self._keep_delay(f"the leakage is at {origin + lock.fraction:.2f} samples")
        slipped = self._lock is not None and abs(moved) > 0.5
        self._slips += slipped
        stepped = self._lock is not None and abs(abs(lock.reading.gain) / self._follower.level - 1) > 0.05
        self._reason = SLIP if slipped else GAIN_STEP if stepped else DISTURBED
        # What has been learnt holds for one fraction of a sample, so that stays unless it measurably differs.
        differs = abs(part := moved - round(moved)) > min(max(0.02, 2 * lock.reading.timing.error), 0.15)
        self._channels.place(self._origin + round(moved), self._shifter.fraction + differs * part)
        if self._find_clock:
            self._channels.place(origin, lock.fraction, offsets.stretch)
            self._channels.clock.lock()
        for follower, (reading, dc) in zip(self._channels.followers, self._readings, strict=True):
            follower.lock(reading, dc, offsets.carrier * self._pri)
        self._lock = lock
        self._look, self._failures, self._skips = None, 0, 0
        self._warned -= set(_ADVICE.values())

    def _keep_delay(self, finding: str) -> None:
        self._warn(f"{finding}, so the fixed delay is used unchecked, and a silent slip will go unnoticed")
        self._look = None
        self._follower.removed_dc = self._search.dc

    def _flush(self) -> None:
        """The samples have ended during a search: account for the whole CPIs among them."""
        if self._lock is None and self._delay is not None:
            return self._keep_delay("no leakage was found")
        left = self.stream.end - self._start
        if self.stream.end and (self._lock is None or self._failures > LOOK // _HOP):
            self._warn(_ADVICE.get(self._reason, _ADVICE[NO_LEAKAGE]))
        if left < self._span or not self._await_symbols((self._cpi + 1) * self._pulses, self.stream.end):
            return self._finish(left)
        return self._reject(self.stream.flaw(self._start, self._span) or self._reason)

    def _finish(self, left: int) -> None:
        if left >= self._span:
            self._warn(f"the symbols ended before the samples, after {self._cpi} CPIs")
        elif left >= self._pri and (self._sent.end > self._cpi * self._pulses or not self._with_symbols):
            self._warn(f"left out an incomplete last CPI ({left} of {self._span} samples)")
        self.finished = True

    def _reject(self, reason: str) -> None:
        if reason in (SLIP, DISTURBED) and self.stream.underflowed(self._start - self._span, 3 * self._span):
            reason = UNDERFLOW
        symbols = self._sent.read(self._cpi * self._pulses, self._pulses)
        zeros = self._channels.skip(symbols if self._with_symbols else None)
        self._health = {}
        return self._deliver(zeros, symbols, reason)

    def _deliver(self, frames: list[np.ndarray], symbols: np.ndarray, reason: str) -> None:
        self._invalid += bool(reason)
        self._on_status(self._status(reason) | self._health)
        self._cpi += 1
        self._channels.advance()
        self._sent.forget(self._cpi * self._pulses - _SYMBOLS_BEHIND)
        self.stream.forget_flaws(self._start - self._span)
        self._ready = Cpi(frames[0], symbols.copy(), reason, self._health, frames[1:])

    def _status(self, reason: str) -> dict[str, Any]:
        locked = self._look is None
        status: dict[str, Any] = {"source": "aligner", "cpi": self._cpi, "locked": locked}
        if locked:
            status["delay_samples"] = float(self._origin + self._shifter.fraction)
        if locked and self._lock is not None:
            status["leakage_db"] = 20 * math.log10(self.leakage_level)
        status |= {"clipping": self._clipping, "invalid_cpis": self._invalid, "slips": self._slips}
        if reason or not locked:
            status["reason"] = reason or self._reason
        return status
