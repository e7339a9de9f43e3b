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

    def __call__(self, source: np.ndarray | None = None, target: np.ndarray | None = None) -> np.ndarray:
        """Transform ``source`` into ``target`` and return that. Both default to the planned arrays.

        Others of the same shape are used where they lie if their layout allows, and copied otherwise.
        """
        if source is not None and not self._fits(source, self.source):
            self.source[...] = source
            source = None
        source = self.source if source is None else source
        result = target if target is not None and self._fits(target, self.target) else self.target
        if self._plan is not None:
            self._plan.update_arrays(source, result)
            self._plan.execute()
        elif self._inverse:
            result[...] = scipy.fft.ifft(source, axis=self._axis, norm="forward")
        else:
            result[...] = scipy.fft.fft(source, axis=self._axis)
        if target is None or target is result:
            return result
        target[...] = result
        return target

    def _fits(self, array: np.ndarray, planned: np.ndarray) -> bool:
        return (
            self._plan is not None
            and self.source is not self.target
            and (array.dtype, array.shape, array.strides) == (planned.dtype, planned.shape, planned.strides)
            and pyfftw.is_byte_aligned(array, self._plan.input_alignment)
        )
