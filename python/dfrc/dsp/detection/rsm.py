"""Subtract targets' range sidelobe modulation (RSM): all that they put on a map besides their responses."""

import functools

import numpy as np
import scipy.fft

from ..banks.bank import Bank
from ..core.interpolation import HALF_TAPS
from ..maps.compression import PulseCompressor, filter_spectra
from ..maps.doppler import DopplerProcessor, MapFormat, empty_map, power
from .echo import RANGE, WALK, EchoModel
from .response import add_response

MAX_RSM_TARGETS, _MAX_LATE = 32, 8  # targets whose RSM is subtracted, and how many of them may be late
_MAX_TERMS = 32  # of a map made as a product. For more, a pass through the receiver is quicker


class RsmRemover:
    """An instance belongs to one thread."""

    def __init__(self, bank: Bank, form: MapFormat, model: EchoModel) -> None:
        self._bank, self._form, self._model = bank, form, model
        self._changed = np.zeros(form.rows, bool)

    def __call__(self, residual: np.ndarray, targets: np.ndarray, symbols: np.ndarray, floor: float) -> None:
        """``residual`` has the targets' responses taken off already. No power in it is under ``floor``."""
        late = targets[:, RANGE] > self._bank.max_range_bin + 1
        # Clutter rows must not decide, so each row counts by its quiet cells.
        sample = power(residual[:, :: max(self._form.pri // 32, 1)])
        weights = 1 / (np.sort(sample, axis=1)[:, sample.shape[1] // 2] + np.float32(floor))
        for group in filter(len, [targets[~late], *targets[late][:_MAX_LATE, None]]):
            # Simulated targets may be frozen during the pulse, and a canceller may have been here before.
            for moving in (1.0, 0.0):
                rsm = self._rsm_map(group, symbols, moving)
                match, energy = (np.einsum("ij,ij->i", rsm.view("f4"), x.view("f4")) for x in (residual, rsm))
                if weights @ match > 0.5 * weights @ energy:
                    residual -= rsm
                    break

    def _rsm_map(self, targets: np.ndarray, symbols: np.ndarray, moving: float) -> np.ndarray:
        bank, ranges = self._bank, targets[:, RANGE]
        inside = (ranges >= HALF_TAPS) & (ranges <= bank.max_range_bin - HALF_TAPS) & (targets[:, WALK] == 0)
        if bank.circular and inside.all() and len(targets) * bank.num_symbols <= _MAX_TERMS:
            rsm = self._without_receiver(targets, symbols, moving)
        else:
            compress, transform = self._receiver
            rsm = transform.from_frames(compress, self._model.frames(targets, symbols, moving), symbols)
            if len(targets) == 1:  # a late echo's peak holds only a part of it, which the symbols decide
                response = empty_map(self._form)
                add_response(response, self._changed, self._model.shape, targets[0], 1.0)
                share = np.vdot(response, rsm) / np.vdot(response, response)
                rsm /= share * max(1, 0.05 / abs(share))
        for target in targets:
            add_response(rsm, self._changed, self._model.shape, target, -1.0)
        return rsm

    @functools.cached_property
    def _receiver(self) -> tuple[PulseCompressor, DopplerProcessor]:
        return PulseCompressor(self._bank), DopplerProcessor(self._bank, self._form)

    @functools.cached_property
    def _filters(self) -> np.ndarray:
        return filter_spectra(self._bank).astype(np.complex64)

    def _without_receiver(self, targets: np.ndarray, symbols: np.ndarray, moving: float) -> np.ndarray:
        """The map of echoes that stay inside their frames, with no pass through the receiver.

        Each target and symbol gives one range profile, times the Doppler spectrum of the pulses that had it.
        """
        bank, form, model, transform = self._bank, self._form, self._model, self._receiver[1]
        spectra = np.array(
            [model.spectra(t, bank.waveforms, moving, bank.pri, 0) for t in targets], np.complex64
        )
        profiles = scipy.fft.ifft(spectra * self._filters).reshape(-1, bank.pri)
        gains = np.array([model.gains(target) for target in targets]) * transform.weights
        pulses = gains[:, None] * (symbols == np.arange(bank.num_symbols)[:, None])
        dopplers = scipy.fft.fft(pulses.reshape(len(profiles), -1), form.rows).astype(np.complex64)
        return np.matmul(dopplers.T, profiles, out=transform.cells)
