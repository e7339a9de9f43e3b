"""Spare a process that makes thousands of short-lived receivers the work that pays only in a long run.

Commands and scripts that the tests start as new processes run without these.
"""

import functools

import numpy as np
from gnuradio.dfrc.dsp.core import fft
from gnuradio.dfrc.dsp.detection import calibration, cfar


@functools.cache
def _remembered_factor(settings, dtype, correlation):
    return calibration.threshold_factor(*settings, np.frombuffer(correlation, dtype))


def _threshold_factor(kind, pfa, train, guard, rank, correlation):
    return _remembered_factor((kind, pfa, train, guard, rank), correlation.dtype, correlation.tobytes())


def take_shortcuts():
    """Solve for each CFAR factor once, and take FFTW's first plan instead of timing many."""
    cfar.threshold_factor = _threshold_factor
    fft._PLANNING_SECONDS = 0.0
