"""The frame synchroniser: cut a radio's stream into CPIs of frames, each with the symbol that was sent.

It is a state machine (`states.py`), and each step returns the next state. The leakage gives the grid of
frames, and is checked in every pulse. When a check fails, the CPI is held back while the search runs, and is
then tried once more on the new grid. So no CPI is ever skipped, and none is delivered twice.
"""

import contextlib
import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..angle import MAX_CHANNELS
from ..core.interpolation import HALF_TAPS
from ..cpi import UNKNOWN, Cpi, Fault
from ..detection.array import dead_channel
from ..settings import Settings
from . import clock
from .clipping import is_clipped
from .inputs import Inputs, Wait
from .probe import Leakage
from .search import LEAST_LOOK, LOOK, SPARE_FRAMES, Expected, Fix, LeakageSearch, dc_offset
from .states import Finished, Fixed, Grid, Locked, Searching, State
from .symbols import EchoDecoder
from .tracking_loop import Tracked, TrackingLoop

_SYMBOLS_BEHIND = 1 << 16
_HOPS_A_LOOK = 4
_HOP = LOOK // _HOPS_A_LOOK  # pulses from one look to the next
_SAME_POWER = 0.1  # a look whose power is this close to a failed one's may be skipped
_MAX_SKIPS = 16  # hops
_REPORT_LATENCY_S, _MAX_REPORT_LATENCY = 0.1, 1 << 23  # of a USRP sink's messages; and in samples
_CLIPPING_SAMPLES = 1 << 14  # of each CPI, that are looked at
_DEAD = 0.1  # of the loudest channel's power
_SHORTFALL = 2 * HALF_TAPS + 2  # samples that the stream's last frame may lack

_LATE_SYMBOLS = "the symbols are far behind the samples, so the CPIs that wait for them will be invalid"
_ADVICE: dict[str, str] = {
    Fault.NO_LEAKAGE: "no leakage from the transmitter was found, so the CPIs are invalid. Check that it is "
    "sending with this bank, raise the gains or the coupling between the antennas, or give a fixed delay",
    Fault.WRONG_SYMBOLS: "the leakage does not carry the symbols given as sent, so the CPIs are invalid",
    **{
        dead_channel(n): f"{dead_channel(n)}, or hears too little leakage, so the CPIs are invalid. Check "
        "its antenna, cable and gain, or use one channel"
        for n in range(MAX_CHANNELS)
    },
}

Step = tuple[State, Cpi | None]


class FrameSync:
    """Takes CPIs from ``inputs``. All that it remembers is its ``state``, and the ``number`` of the next CPI.

    ``on_search`` gets that number and the status keys when a search starts, and again if it drags on.
    """

    def __init__(
        self,
        settings: Settings,
        inputs: Inputs,
        on_search: Callable[[int, dict[str, Any]], None],
        on_warning: Callable[[str], None],
    ) -> None:
        bank, decoder = settings.bank, EchoDecoder(settings.bank)
        self.settings, self._inputs, self._on_search, self._warn = settings, inputs, on_search, on_warning
        self._pri, self._pulses, self._span = bank.pri, settings.pulses, settings.pulses * bank.pri
        self._search = LeakageSearch(bank, decoder)
        self._loop = TrackingLoop(bank, settings.pulses, None if settings.with_symbols else decoder)
        self._clock_finder = functools.lru_cache(1)(functools.partial(clock.ClockFinder, bank))
        grid = Grid().delayed(settings.delay or 0.0)
        self.state: State = Searching(grid, Fault.NO_LEAKAGE, slips=0, position=max(grid.origin, 0))
        self.number = 0

    @property
    def finished(self) -> bool:
        return isinstance(self.state, Finished)

    def next_cpi(self) -> Cpi | None:
        """The next CPI; or None if it has to wait for its inputs, or has finished."""
        with contextlib.suppress(Wait):  # a step that waits leaves the state as it was, and is taken again
            while not self.finished:
                if isinstance(self.state, Searching):
                    self.state, cpi = self._seek(self.state)
                else:
                    self.state, cpi = self._cut(self.state)
                if cpi is not None:
                    self._advance()
                    return cpi
        return None

    def _advance(self) -> None:
        """Move on to the next CPI. With separate clocks, slide the grid by one CPI's drift."""
        self.number += 1
        if (rate_offset := self.state.grid.rate_offset) is not None:
            self.state = replace(self.state, grid=self.state.grid.delayed(rate_offset * self._span))
            if isinstance(state := self.state, Locked):
                self.state = replace(
                    state, clock_covariance=clock.predict(state.clock_covariance, self._span)
                )
        self._inputs.sent.forget(self.number * self._pulses - _SYMBOLS_BEHIND)
        self._inputs.stream.forget_flaws(self._start(self.state) - self._span)

    def _start(self, state: State) -> int:
        """Where the next CPI starts in the stream."""
        return state.grid.origin + self.number * self._span

    def _cut(self, state: State) -> Step:
        """Locked or fixed: deliver the next CPI, or start a search."""
        inputs, stream, pri, span = self._inputs, self._inputs.stream, self._pri, self._span
        start, first_pulse = self._start(state), self.number * self._pulses
        end_pulse, slide, report_latency = first_pulse + self._pulses, 0, 0
        if state.grid.rate_offset is not None:
            slide = math.ceil(abs(state.grid.rate_offset) * span) + 2
        if isinstance(state, Fixed) and stream.timed:  # no leakage shows an underflow, so await its report
            report_latency = min(round(_REPORT_LATENCY_S * stream.sample_rate_hz), _MAX_REPORT_LATENCY)
        stream.forget(start - 2 * pri - HALF_TAPS)
        inputs.await_samples(start + span + pri + HALF_TAPS + slide + report_latency)
        if stream.end < start + span - slide - min(_SHORTFALL, pri - self.settings.bank.pulse_length + 1):
            return self._finish(state, stream.end - start)
        inputs.await_symbols(end_pulse + 1, start + span)
        if not inputs.has_symbols(end_pulse):
            if inputs.symbols_ended:
                return self._finish(state, span)
            if isinstance(state, Fixed):  # no search could help
                self._warn(_LATE_SYMBOLS)
                inputs.drop_oldest()
            return self._lose(state, start + span)
        if start < stream.start - 1:
            return self._reject(state, Fault.NOT_RECEIVED if start < 0 and not state.slips else state.cause)
        if flaw := stream.flaw(start, span):
            return self._reject(state, flaw)

        if isinstance(state, Fixed):
            if stream.underflowed(start - pri, span + pri):
                return self._reject(state, Fault.UNDERFLOW)
            frames = state.grid.shifter.frames(stream, start, state.dc, self._pulses, pri)
            return self._deliver(state, [frames], inputs.sent.read(first_pulse, self._pulses), None)

        assert isinstance(state, Locked)
        # A slip in the last frame shows only in the pulse after it, so that is checked too if it is there.
        has_next = stream.end >= start + span + pri and not stream.flaw(start + span, pri)
        count = self._pulses + 1 if has_next and inputs.has_symbols(end_pulse + 1) else self._pulses
        tracked = self._loop.track(state, stream.channels, self.number, inputs.sent.read(first_pulse, count))
        if isinstance(tracked, Tracked):
            return self._deliver(*tracked)
        if start < state.found_at:  # it has been tried on the new grid too
            return self._reject(state, state.cause)
        return self._lose(state, start + tracked.pulse * pri)

    def _lose(self, state: State, position: int) -> Step:
        lost = state if isinstance(state, Locked) else None
        searching = Searching(state.grid, Fault.INTERRUPTED, state.slips, position, lost)
        self._on_search(self.number, self._status(searching))
        return searching, None

    def _seek(self, state: Searching) -> Step:
        """Searching: give up the oldest CPI if it is overdue, or else take one look for the leakage."""
        inputs, stream, pri, position = self._inputs, self._inputs.stream, self._pri, state.position
        stream.forget(position - (_MAX_SKIPS + 4) * _HOP * pri - self._span)
        if state.failures and self._start(state) + self._span + self.settings.max_delay < position:
            self._advise(state)
            if step := self._give_up(state, position):
                return step
            stream.forget_flaws(stream.start)
        horizon = position + ((clock.PULSES if self.settings.separate_clocks else LOOK) + SPARE_FRAMES) * pri
        inputs.await_samples(horizon)
        # A few pulses would be found by chance among symbols that whole looks have shown to be wrong.
        least = LOOK if state.failures and state.cause == Fault.WRONG_SYMBOLS else LEAST_LOOK
        if stream.end < position + (least + SPARE_FRAMES) * pri:
            return self._flush(state)

        powers = [float(np.var(each.read(position, (LOOK + SPARE_FRAMES) * pri))) for each in stream.channels]
        if not powers[0] or (state.skips and abs(powers[0] - state.failed_power) < _SAME_POWER * powers[0]):
            state = replace(state, skips=max(state.skips - 1, 0))
        else:
            looked = self._look(state, horizon)
            if not isinstance(looked, Searching):
                return looked, None
            if looked.cause == Fault.WRONG_SYMBOLS and state.cause != Fault.WRONG_SYMBOLS:
                return looked, None  # the symbols may only be late: wait for more, and look here again
            state = replace(
                looked, failed_power=powers[0], skips=min(state.failures // _HOPS_A_LOOK, _MAX_SKIPS)
            )
        if state.lost is None and self.settings.delay is not None:
            return self._keep_delay(state, "no leakage was found"), None
        if state.lost is None and powers[0] < _DEAD * max(powers):
            state = replace(state, cause=dead_channel(0))
        state = replace(state, position=position + _HOP * pri, failures=state.failures + 1)
        if state.failures == 2 * _HOPS_A_LOOK:
            state = replace(state, cause=state.cause if state.cause in _ADVICE else Fault.NO_LEAKAGE)
            self._on_search(self.number, self._status(state))
        return state, None

    def _look(self, state: Searching, horizon: int) -> State:
        """One look, at the samples before ``horizon``. If it fails, the search goes on with what it saw."""
        inputs, settings, position, lost = self._inputs, self.settings, state.position, state.lost
        streams = [each.up_to(horizon) for each in inputs.stream.channels]  # whatever else has arrived
        origin = state.grid.origin if lost or settings.delay is not None else None
        next_pulse = self.number * self._pulses
        if origin is None:
            latest_pulse = next_pulse + (position - inputs.stream.start) // self._pri
        else:
            latest_pulse = (position - origin) // self._pri
        ahead = _SYMBOLS_BEHIND if state.cause == Fault.WRONG_SYMBOLS else LOOK + SPARE_FRAMES
        inputs.await_symbols(latest_pulse + ahead, position)

        offsets = None
        if settings.separate_clocks:
            widest = clock.widest_carrier_offset(settings.sample_rate_hz, settings.carrier_hz)
            if (offsets := self._clock_finder(widest)(streams[0], position + self._pri)) is None:
                return state
        sent = inputs.sent if settings.with_symbols else None
        expected = Expected(sent, next_pulse, latest_pulse, origin, lost.lead if lost else None)
        if (fix := self._search.find(streams[0], position, offsets, expected, settings)) is None:
            return state
        paths = []
        for channel, stream in enumerate(streams):
            if (path := fix.path_in(stream)) is None:
                return replace(state, cause=dead_channel(channel))
            paths.append(path)
        if settings.with_symbols and not fix.listed:
            return replace(state, cause=Fault.WRONG_SYMBOLS)
        probe = fix.reading.probe
        tones = tuple(tone for tone in fix.view.tones if probe.is_disturbed(tone, fix.reading.gain))
        alignment = lost.leakage.alignment_count + 1 if lost else 1
        return self._lock(state, fix, Leakage(alignment, probe, tuple(paths), tones))

    def _lock(self, state: Searching, fix: Fix, leakage: Leakage) -> State:
        """Lock to the leakage that was found. Comparing it with the lost lock shows a slip or gain step."""
        grid = Grid(fix.origin, fix.fraction)
        if offsets := fix.view.offsets:  # the next CPI starts far from the look, and the pulses slide
            grid = grid._replace(rate_offset=offsets.rate)
            grid = grid.delayed(offsets.rate * (fix.origin + self.number * self._span - fix.start))
        moved = grid.origin - state.grid.origin + grid.fraction - state.grid.fraction
        if state.lost is None and self.settings.delay is not None and abs(moved) > 0.5:
            return self._keep_delay(state, f"the leakage is at {grid.delay:.2f} samples")
        # What has been learnt holds for one fraction of a sample, so that stays unless it measurably differs.
        tolerance = min(max(0.02, 2 * fix.reading.timing.deviation), 0.15)
        if not offsets and abs(moved - round(moved)) <= tolerance:
            grid = state.grid._replace(origin=state.grid.origin + round(moved))

        cause, slips = Fault.INTERRUPTED, state.slips
        if state.lost and abs(moved) > 0.5:
            cause, slips = Fault.SLIP, slips + 1
        elif state.lost and abs(abs(leakage.paths[0].gain / state.lost.leakage.paths[0].gain) - 1) > 0.05:
            cause = Fault.GAIN_STEP
        return Locked(grid, cause, slips, fix.start, fix.lead, leakage, clock.first_covariance(self._span))

    def _keep_delay(self, state: Searching, finding: str) -> Fixed:
        self._warn(f"{finding}, so the fixed delay is used unchecked, and a silent slip will go unnoticed")
        stream = self._inputs.stream
        pulses = min((stream.end - state.position) // self._pri, LOOK)
        dc = dc_offset(stream, state.position, pulses, self._pri) if pulses >= LEAST_LOOK else 0j
        return Fixed(state.grid, state.cause, state.slips, dc)

    def _give_up(self, state: Searching, position: int) -> Step | None:
        """Deliver the next CPI as invalid, for want of a lock. None if its symbols have not come yet."""
        inputs, end_pulse = self._inputs, (self.number + 1) * self._pulses
        inputs.await_symbols(end_pulse, position)
        if inputs.has_symbols(end_pulse):
            return self._reject(state, inputs.stream.flaw(self._start(state), self._span) or state.cause)
        return self._finish(state, self._span) if inputs.symbols_ended else None

    def _flush(self, state: Searching) -> Step:
        """The samples have ended during a search: account for the whole CPIs among them."""
        if state.lost is None and self.settings.delay is not None:
            return self._keep_delay(state, "no leakage was found"), None
        end = self._inputs.stream.end
        if end and (state.lost is None or state.failures > _HOPS_A_LOOK):
            self._advise(state)
        left = end - self._start(state)
        if left >= self._span and (step := self._give_up(state, end)):
            return step
        return self._finish(state, left)

    def _finish(self, state: State, samples_left: int) -> Step:
        if message := self._inputs.left_over(self.number, samples_left):
            self._warn(message)
        return Finished(state.grid, state.cause, state.slips), None

    def _advise(self, state: Searching) -> None:
        self._warn(_ADVICE.get(state.cause, _ADVICE[Fault.NO_LEAKAGE]))

    def _reject(self, state: State, fault: Fault | str) -> Step:
        """Deliver zeros in place of the next CPI."""
        inputs, settings = self._inputs, self.settings
        around = self._start(state) - self._span, 3 * self._span
        if fault in (Fault.SLIP, Fault.INTERRUPTED) and inputs.stream.underflowed(*around):
            fault = Fault.UNDERFLOW
        zeros = [np.zeros((self._pulses, self._pri), np.complex64)] * settings.channels
        symbols = inputs.sent.read(self.number * self._pulses, self._pulses).copy()
        status, known = self._status(state), settings.with_symbols
        return state, Cpi(self.number, zeros, symbols, fault, sync_status=status, symbols_known=known)

    def _deliver(
        self, state: State, frames: list[np.ndarray], symbols: np.ndarray, leakage: Leakage | None
    ) -> Step:
        """Deliver the next CPI, from frames and symbols that may go on for one more pulse."""
        pulses, health, count = self._pulses, {}, min(max(_CLIPPING_SAMPLES, 4 * self._pri), self._span)
        raw = (each.read(self._start(state), count) for each in self._inputs.stream.channels)
        if state.grid.rate_offset is not None:
            health["clock_offset_ppm"] = round(1e6 * (1 / (1 + state.grid.rate_offset) - 1), 3)
        return state, Cpi(
            self.number,
            [own[:pulses] for own in frames],
            symbols[:pulses].copy(),
            health=health,
            sync_status=self._status(state) | {"clipping": any(map(is_clipped, raw))},
            leakage=leakage,
            next_symbol=int(symbols[pulses]) if len(symbols) > pulses else UNKNOWN,
        )

    def _status(self, state: State) -> dict[str, Any]:
        if isinstance(state, Searching):
            return {"locked": False, "slips": state.slips, "reason": str(state.cause)}
        status = {"locked": True, "delay_samples": state.grid.delay, "slips": state.slips}
        if isinstance(state, Locked):
            status["leakage_db"] = state.leakage.probe.level_db(state.leakage.paths[0].gain)
        return status
