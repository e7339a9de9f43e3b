"""The clutter canceller: it makes real clutter look like the paper's, frozen and inside one PRI."""

import numpy as np

from ..banks.bank import Bank
from ..checks import InputError, as_float, as_int
from ..core.fft import FftPlan, aligned_zeros
from ..maps.doppler import MapFormat
from .clutter_motion import MotionModel
from .clutter_spill import HISTORY, SpillModel, echo_senders

MAX_CANCELLER_PULSES = 2048
_MIN_PULSES = 8
_MAX_REFITS = 3
_MAX_ENERGY = 1e30  # its sums must stay within complex64


class Canceller:
    """Removes from each CPI's frames what would smear clutter out of |Doppler| ≤ ``clutter_band``.

    The clutter itself stays, inside its band, so noise and targets pass as they are. CPIs come in order.
    """

    def __init__(self, bank: Bank, pulses: int, clutter_band: float) -> None:
        self.pulses = as_int("the clutter canceller's pulses", pulses, _MIN_PULSES, MAX_CANCELLER_PULSES)
        band = as_float("clutter_band", clutter_band, 0, 0.45)
        if band == 0:
            raise InputError(
                "the clutter canceller needs a clutter_band above 0; use 0.001 for still clutter"
            )
        MapFormat(bank.pri, self.pulses)  # refuses a CPI that is too large
        # Until the earlier symbols are known, the frames that hold their echoes stay out of the fit.
        self._motion = {skip: MotionModel(bank, self.pulses - skip, band) for skip in (0, HISTORY)}
        self._spill = SpillModel(bank)
        shape = (self.pulses, bank.pri)
        self._forward = FftPlan(aligned_zeros(shape), aligned_zeros(shape))
        self._inverse = FftPlan(self._forward.target, self._forward.source, inverse=True)
        self._earlier: np.ndarray | None = None

    def interrupt(self) -> None:
        """Note that the next CPI does not follow on from the last one."""
        self._earlier = None

    def __call__(self, frames: np.ndarray, symbols: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Clean one CPI, pulses × PRI of complex64. One that holds NaN passes untouched."""
        if out is None:
            out = np.empty(frames.shape, np.complex64)
        earlier, self._earlier = self._earlier, symbols[-HISTORY:].copy()
        if not 0 < np.vdot(frames, frames).real < _MAX_ENERGY / frames.shape[1]:
            out[...] = frames
            return out
        skip = HISTORY if earlier is None else 0
        senders = echo_senders(np.full(HISTORY, -1) if earlier is None else earlier, symbols)
        model, fitted = self._motion[skip], np.ascontiguousarray(senders[:, skip:])
        masked = False
        for refits in range(_MAX_REFITS + 1):
            self._spill.subtract(frames, senders, self._forward.source)
            moving, residual = model.fit(self._forward()[skip:], symbols[skip:])
            if refits == _MAX_REFITS or not (
                masked or self._spill.evident(residual, fitted, model, refits > 0)
            ):
                break
            masked = self._spill.refit(fitted, model)
        if moving:
            model.remove_motion()
            np.multiply(self._inverse().view(np.float32), 1 / frames.shape[1], out=out.view(np.float32))
        else:
            out[...] = self._forward.source
        return out
