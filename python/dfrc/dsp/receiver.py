"""The whole radar receiver, one CPI at a time, without GNU Radio."""

import numpy as np
from numpy.typing import ArrayLike

from .banks.bank import Bank
from .checks import InputError, as_symbols, warn
from .clutter.canceller import Canceller
from .detection.cfar import Cfar
from .detection.extraction import MAX_TARGETS, Detection, Extractor
from .maps.compression import PulseCompressor
from .maps.doppler import DopplerProcessor, MapFormat, power
from .units import DEFAULT_PULSES


class RadarProcessor:
    """Clutter canceller, filter bank, Doppler FFT and CFAR detector: the mathematics that the blocks run.

    A ``clutter_band`` above 0 turns the canceller on, and nothing inside that band is reported.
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
    ) -> None:
        self.bank = bank
        self.form = MapFormat(bank.pri, pulses, window, padding)
        self.cfar = Cfar(bank, pfa, cfar, train, guard)
        self._extract = Extractor(bank, self.form, self.cfar, clutter_band)
        self._cancel = Canceller(bank, pulses, clutter_band) if clutter_band else None
        self._compress = PulseCompressor(bank)
        self._transform = DopplerProcessor(bank, self.form)
        self._map = np.zeros((self.form.rows, bank.pri), np.complex64)

    def range_doppler(self, frames: ArrayLike, symbols: ArrayLike) -> np.ndarray:
        """The complex map of the next CPI: ``frames`` is pulses × PRI, and ``symbols`` has one per pulse."""
        samples = np.ascontiguousarray(frames, np.complex64)
        sent = as_symbols(symbols, self.bank.num_symbols)
        shape = self.form.pulses, self.form.pri
        if samples.shape not in (shape, (shape[0] * shape[1],)) or sent.shape != shape[:1]:
            raise InputError(
                f"a CPI is {shape[0]} × {shape[1]} samples and {shape[0]} symbols, "
                f"not {samples.shape} and {sent.shape}"
            )
        samples = samples.reshape(shape)
        if self._cancel:
            samples = self._cancel(samples, sent)
        self._map = self._transform.from_frames(self._compress, samples, sent).copy()
        return self._map

    def process(self, frames: ArrayLike, symbols: ArrayLike) -> list[Detection]:
        """The targets in the next CPI, by range."""
        found = self._extract(self.range_doppler(frames, symbols), np.asarray(symbols, np.uint8))
        if not found.finite:
            raise InputError("the CPI holds NaN or infinite samples")
        if not found.complete:
            warn(f"the CPI holds more than {MAX_TARGETS} peaks, and the weakest are left out: lower pfa")
        return found.detections

    def power_map(self) -> np.ndarray:
        """The last CPI's map as linear power, Doppler × range."""
        return power(self._map)
