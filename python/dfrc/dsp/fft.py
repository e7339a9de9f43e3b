"""Planned, batched complex64 FFTs: FFTW where pyFFTW is installed, SciPy otherwise."""

import numpy as np
import scipy.fft

try:
    import pyfftw
except ImportError:
    pyfftw = None

_PLANNING_SECONDS = 0.1


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """A complex64 array that FFTW's SIMD code can use."""
    return pyfftw.zeros_aligned(shape, np.complex64) if pyfftw else np.zeros(shape, np.complex64)


class FftPlan:
    """An unnormalised FFT along one axis, from ``source`` to ``target``, run without the GIL.

    Both arrays come from `aligned_zeros`, and planning zeroes them. A plan belongs to one thread.
    """

    def __init__(self, source: np.ndarray, target: np.ndarray, axis: int = -1, inverse: bool = False) -> None:
        self.source, self.target = source, target
        self._axis, self._inverse = axis, inverse
        self._plan = None
        if pyfftw:
            direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
            self._plan = pyfftw.FFTW(source, target, (axis,), direction, planning_timelimit=_PLANNING_SECONDS)
        source[...] = 0
        target[...] = 0

    def __call__(self) -> np.ndarray:
        """Transform ``source``, and return ``target``."""
        if self._plan is not None:
            self._plan.execute()
        elif self._inverse:
            self.target[...] = scipy.fft.ifft(self.source, axis=self._axis, norm="forward")
        else:
            self.target[...] = scipy.fft.fft(self.source, axis=self._axis)
        return self.target
