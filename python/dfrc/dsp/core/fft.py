"""Planned complex64 FFTs that compiled kernels can run, so that a whole batch needs the GIL only once.

They use the FFTW library that GNU Radio depends on, and SciPy where that is not installed.
"""

import ctypes
import weakref
from collections.abc import Callable

import numpy as np
import scipy.fft

from .fftw_library import fftw

_ALIGNMENT = 64
_PLANNING_SECONDS = 0.1
_NO_TIME_LIMIT = -1.0
_MEASURE = 0
_Execute = ctypes.CFUNCTYPE(None, ctypes.c_size_t)
_SCIPY_PLANS: "weakref.WeakValueDictionary[int, FftPlan]" = weakref.WeakValueDictionary()
_execute_in_scipy = _Execute(lambda handle: _SCIPY_PLANS[handle]._run())


def aligned_zeros(shape: tuple[int, int]) -> np.ndarray:
    """A complex64 array that FFTW's SIMD code can use."""
    size = 8 * shape[0] * shape[1]
    memory = np.zeros(size + _ALIGNMENT, np.uint8)
    return memory[-memory.ctypes.data % _ALIGNMENT :][:size].view(np.complex64).reshape(shape)


def spaced_zeros(rows: int, columns: int) -> np.ndarray:
    """The same, with a gap after each row. An odd number of cache lines a row keeps a column in the cache."""
    return aligned_zeros((rows, 8 * (columns // 8 + 1 | 1)))[:, :columns]


class FftPlan:
    """An unnormalised FFT along one axis of ``source``, into ``target``, which may be the same array.

    Both are `aligned_zeros` or slices of them, and planning zeroes them. Call the plan from Python, or
    ``execute(handle)`` from a kernel, with any plan's ``execute``. A plan belongs to one thread.
    """

    def __init__(self, source: np.ndarray, target: np.ndarray, axis: int = 1, inverse: bool = False) -> None:
        self.source, self.target = source, target
        if fftw is None:
            transform, norm = (scipy.fft.ifft, "forward") if inverse else (scipy.fft.fft, "backward")
            self._run: Callable[[], None] = lambda: np.copyto(target, transform(source, axis=axis, norm=norm))
            self.handle, self.execute = id(self), _execute_in_scipy
            _SCIPY_PLANS[self.handle] = self
            return
        along, across = (
            (ctypes.c_int * 3)(source.shape[i], source.strides[i] // 8, target.strides[i] // 8)
            for i in (axis, 1 - axis)
        )
        arrays = (ctypes.c_void_p(array.ctypes.data) for array in (source, target))
        fftw.fftwf_set_timelimit(ctypes.c_double(_PLANNING_SECONDS))
        self.handle = fftw.fftwf_plan_guru_dft(1, along, 1, across, *arrays, 1 if inverse else -1, _MEASURE)
        fftw.fftwf_set_timelimit(ctypes.c_double(_NO_TIME_LIMIT))
        if not self.handle:
            raise RuntimeError(f"FFTW cannot plan a transform of {source.shape}")
        weakref.finalize(self, fftw.fftwf_destroy_plan, ctypes.c_size_t(self.handle)).atexit = False
        self.execute = ctypes.cast(fftw.fftwf_execute, _Execute)
        source[...] = 0
        target[...] = 0

    def __call__(self) -> np.ndarray:
        self.execute(self.handle)
        return self.target
