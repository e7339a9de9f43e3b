"""The receiver for a user who has whole CPIs of aligned frames, and wants each one's targets or its map."""

import itertools
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .banks.bank import Bank
from .checks import InputError, as_symbols, fields_among, warn
from .cpi import Cpi
from .detection.extraction import MAX_TARGETS, Detection, Extraction
from .maps.doppler import power
from .receiver import Receiver
from .settings import DEFAULT_REACH, Settings
from .units import DEFAULT_PULSES


class RadarProcessor:
    """Clutter canceller, filter bank, Doppler FFT and CFAR detector: a `Receiver`, one CPI at a time.

    A ``clutter_band`` above 0 turns the canceller on, and nothing inside that band is reported. On a radar
    that moves, the band lies about ``clutter_centre``, or about ``clutter_centre_mps``, which needs the
    sample rate and the carrier.

    Threads that share a processor take turns. The canceller takes each CPI to follow the last: give each
    stream its own. ``health`` holds the canceller's status keys for the last CPI.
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
        cancel_phase_noise: bool = True,
        clutter_centre: float = 0.0,
        clutter_centre_mps: float = 0.0,
        sample_rate_hz: float = 0.0,
        carrier_hz: float = 0.0,
    ) -> None:
        settings = Settings(**fields_among(Settings, locals()))
        self._receiver = Receiver(settings, on_warning=lambda text: None)  # they are in ``health``
        self.bank, self.form, self.cfar = bank, settings.form, settings.cfar_test
        self.health: dict[str, Any] = {}
        self._map = np.zeros((self.form.rows, bank.pri), np.complex64)
        self._numbers = itertools.count()
        self._one_at_a_time = threading.Lock()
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
        (detector,) = self._receiver.stages.detectors
        with self._one_at_a_time:
            cpi = self._receiver.cancel(Cpi(next(self._numbers), [samples.reshape(shape)], sent))
            maps = detector.maps(cpi)
            self._map = self._this_thread.map = cells = maps[0].copy()
            self.health = dict(cpi.health)
            found = detector.targets(cpi, maps) if search else Extraction([])
        if cpi.fault and search:
            warn(f"the CPI could not be cleaned ({cpi.fault}), so its targets are left out")
        return cells, found
