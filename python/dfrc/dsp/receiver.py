"""The radar chain in one page, without GNU Radio.

    frames → clutter canceller → filter bank → Doppler FFT → CFAR test and extraction → targets
             └── in CPI order ─┘ └──────────── a `_Lane`: CPIs side by side ──────────┘

`RadarChain` is the wiring. `RadarProcessor` runs it on a user's arrays, and the Radar Receiver on a stream.
"""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .banks.bank import Bank, check_bank
from .checks import InputError, as_symbols, warn
from .clutter.canceller import DEFAULT_REACH, Canceller, Cures, checked_band, verdict
from .core.parallel import share_out
from .detection.array import ArrayExtractor
from .detection.cfar import Cfar
from .detection.extraction import MAX_TARGETS, Detection, Extraction, Extractor
from .maps.compression import PulseCompressor
from .maps.doppler import DopplerProcessor, MapFormat, power
from .units import DEFAULT_PULSES

_KEPT_BANKS = 8  # switching back to one of these costs nothing


class Cpi(NamedTuple):
    """One CPI, and what is wanted of it."""

    frames: Sequence[np.ndarray]  # for each channel, pulses × PRI of complex64
    symbols: np.ndarray  # one for each pulse, from `as_symbols`
    valid: bool = True  # if not, it is only mapped, and the next CPI does not follow on from it
    search: bool = True  # look for targets
    cells: np.ndarray | None = None  # receives channel 0's complex map
    power: np.ndarray | None = None  # receives the mean power of the channels' maps; contiguous float32
    cancelled: bool = False  # its clutter has been cancelled already, by the aligner
    referred: bool = False  # likewise, its channels' phases are relative to their leakage


class Result(NamedTuple):
    found: Extraction
    health: dict[str, Any]  # the canceller's status keys
    reason: str  # why the CPI could not be cleaned or searched; or ""


class _Lane:
    """The stages that remember nothing from one CPI to the next, with one thread's buffers."""

    def __init__(self, bank: Bank, form: MapFormat, cfar: Cfar, clutter_band: float, channels: int) -> None:
        self._compress = PulseCompressor(bank)
        self._transforms = [DopplerProcessor(bank, form) for _ in range(channels)]
        search = bank, form, cfar, clutter_band
        self._extract = Extractor(*search) if channels == 1 else ArrayExtractor(*search, channels)

    def __call__(self, cpi: Cpi) -> Extraction:
        maps: list[np.ndarray] = []
        for transform, frames in zip(self._transforms, cpi.frames, strict=True):
            maps.append(transform.from_frames(self._compress, frames, cpi.symbols))
            if cpi.power is not None:
                transform.power(cpi.power, 1 / len(cpi.frames), add=len(maps) > 1)
        if cpi.cells is not None:
            cpi.cells[...] = maps[0]
        if not (cpi.valid and cpi.search):
            return Extraction([])
        if isinstance(self._extract, Extractor):
            return self._extract(maps[0], cpi.symbols)
        return self._extract(maps, cpi.symbols, cpi.referred)


class RadarChain:
    """Consecutive CPIs in, their targets out, on up to ``threads`` threads. Callers take turns."""

    def __init__(
        self,
        bank: Bank,
        form: MapFormat,
        make_cfar: Callable[[Bank], Cfar],
        clutter_band: float,
        threads: int = 1,
        cures: Cures | None = None,
        channels: int = 1,
    ) -> None:
        self.bank, self.channels, self._threads, self._turn = bank, channels, threads, threading.Lock()
        self._cancellers: list[Canceller] = []  # made when a CPI first needs them
        self.configure(form, make_cfar, clutter_band, cures or Cures())

    def configure(
        self, form: MapFormat, make_cfar: Callable[[Bank], Cfar], clutter_band: float, cures: Cures
    ) -> None:
        """Use these from the next call. The map's size and the reach must stay as they were."""

        @functools.lru_cache(_KEPT_BANKS)
        def make_lanes(bank: Bank) -> list[_Lane]:
            cfar = make_cfar(bank)
            return [_Lane(bank, form, cfar, clutter_band, self.channels) for _ in range(self._threads)]

        lanes, band = make_lanes(self.bank), checked_band(clutter_band, form.pulses)
        with self._turn:
            self.form, self.clutter_band, self._cures = form, band, cures
            self._make_lanes, self._lanes = make_lanes, lanes
            self._cancellers = self._cancellers if band else []
            for canceller in self._cancellers:
                canceller.adjust(band, cures)

    def reset(self) -> None:
        """Forget what has been learnt of the clutter."""
        for canceller in self._cancellers:
            canceller.reset()

    def __call__(self, cpis: Sequence[Cpi]) -> list[Result]:
        notes: list[tuple[dict[str, Any], str]] = []

        def cancel_clutter(cpi: Cpi) -> Cpi:
            if not (self.clutter_band and cpi.valid and not cpi.cancelled):
                for canceller in self._cancellers:
                    canceller.skip()
                notes.append(({}, ""))
                return cpi
            cancellers = self._cancellers
            while len(cancellers) < self.channels:
                cancellers.append(Canceller(self.bank, self.form.pulses, self.clutter_band, self._cures))
            frames = [cancel(own, cpi.symbols) for cancel, own in zip(cancellers, cpi.frames, strict=True)]
            notes.append(verdict(cancellers))
            return cpi._replace(frames=frames, valid=not notes[-1][1])

        with self._turn:
            found = share_out(map(cancel_clutter, cpis), self._lanes[: max(len(cpis), 1)])
        return [Result(f, health, why or f.trouble) for f, (health, why) in zip(found, notes, strict=True)]

    def set_bank(self, bank: Bank) -> None:
        """Use another bank's filters from the next call. They are prepared in the caller's thread."""
        check_bank(bank)
        if not bank.same_signal(self.bank):
            raise InputError("a running receiver can change its filters, but not its waveforms or its PRI")
        lanes = self._make_lanes(bank)
        with self._turn:
            self.bank, self._lanes = bank, lanes
            for canceller in self._cancellers:
                canceller.set_filters(bank)


class RadarProcessor:
    """Clutter canceller, filter bank, Doppler FFT and CFAR detector: the mathematics that the blocks run.

    A ``clutter_band`` above 0 turns the canceller on, and nothing inside that band is reported. Threads that
    share a processor take turns. The canceller takes each CPI to follow the last: give each stream its own.
    ``health`` holds the canceller's status keys for the last CPI.
    """

    def __init__(
        self,
        bank: Bank,
        pulses: int = DEFAULT_PULSES,
        *,
        pfa: float = 1e-6,
        clutter_band: float = 0.0,
        window: str = "chebyshev",
        padding: int = 1,
        cfar: str = "ca",
        train: int = 0,
        guard: int = 0,
        reach: int = DEFAULT_REACH,
        remove_tones: bool = True,
        blank_bursts: bool = True,
    ) -> None:
        check_bank(bank)
        self.bank = bank
        self.form = MapFormat(bank.pri, pulses, window, padding)
        self.cfar = test = Cfar(bank, pfa, cfar, train, guard)
        self._chain = RadarChain(
            bank, self.form, lambda _: test, clutter_band, cures=Cures(reach, remove_tones, blank_bursts)
        )
        self.health: dict[str, Any] = {}
        self._map = np.zeros((self.form.rows, bank.pri), np.complex64)
        self._this_thread = threading.local()

    def range_doppler(self, frames: ArrayLike, symbols: ArrayLike) -> np.ndarray:
        """The complex map of the next CPI: ``frames`` is pulses × PRI, and ``symbols`` has one per pulse."""
        return self._run(frames, symbols, search=False)[0]

    def process(self, frames: ArrayLike, symbols: ArrayLike) -> list[Detection]:
        """The targets in the next CPI, by range."""
        found = self._run(frames, symbols, search=True)[1]
        if not found.finite:
            raise InputError("the CPI holds NaN or infinite samples")
        if not found.complete:
            warn(f"the CPI holds more than {MAX_TARGETS} peaks, and the weakest are left out: lower pfa")
        return found.detections

    def power_map(self) -> np.ndarray:
        """The last CPI's map as linear power, Doppler × range. A thread that gave CPIs gets its own last."""
        return power(getattr(self._this_thread, "map", self._map))

    def _run(self, frames: ArrayLike, symbols: ArrayLike, search: bool) -> tuple[np.ndarray, Extraction]:
        samples = np.ascontiguousarray(frames, np.complex64)
        sent = as_symbols(symbols, self.bank.num_symbols)
        shape = self.form.pulses, self.form.pri
        if samples.shape not in (shape, (shape[0] * shape[1],)) or sent.shape != shape[:1]:
            raise InputError(
                f"a CPI is {shape[0]} × {shape[1]} samples and {shape[0]} symbols, "
                f"not {samples.shape} and {sent.shape}"
            )
        cells = np.empty_like(self._map)
        ((found, self.health, reason),) = self._chain(
            [Cpi([samples.reshape(shape)], sent, search=search, cells=cells)]
        )
        self._map = self._this_thread.map = cells
        if reason and search:
            warn(f"the CPI could not be cleaned ({reason}), so its targets are left out")
        return cells, found
