"""Load FFTW, and make its planner safe to share with GNU Radio's stock blocks.

The planner is one for the whole process, and is not thread-safe. Stock blocks plan in their own threads,
under a lock that Python cannot take, so FFTW is told to lock for itself. That must happen while no plan is
being made, so the package imports this module first. It needs only the standard library.
"""

import ctypes
import ctypes.util
import sys
from pathlib import Path
from typing import Any


def _load() -> Any:
    """FFTW's threads library, which has the lock and brings the rest along; None if there is none.

    A PyDLL's calls keep the GIL, so that the planner's time limit is set and used by one thread.
    """
    beside_python = sorted(Path(sys.base_prefix, "lib").glob("libfftw3f_threads.*[0-9b]"))  # conda's
    for name in ("libfftw3f_threads.so.3", *map(str, beside_python), None):
        try:
            library = ctypes.PyDLL(name or ctypes.util.find_library("fftw3f_threads"))
            library.fftwf_plan_guru_dft.restype = ctypes.c_size_t
            library.fftwf_make_planner_thread_safe()
        except (OSError, AttributeError, TypeError):
            continue
        return library
    return None


fftw = _load()
