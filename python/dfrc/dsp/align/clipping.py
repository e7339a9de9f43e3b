"""Notice samples that the receiver has clipped."""

import numpy as np

from ..jit import brief_kernel

_MAGNITUDE = np.int32(0x7FFFFFFF)  # the bits of a float32 but its sign; they sort as the magnitudes do


@brief_kernel
def _largest(bits: np.ndarray) -> int:
    largest = np.int32(0)
    for n in range(len(bits)):
        largest = max(largest, np.int32(bits[n] & _MAGNITUDE))
    return int(largest)


@brief_kernel
def _count_from(bits: np.ndarray, low: np.int32) -> int:
    count = np.int32(0)
    for n in range(len(bits)):
        count = np.int32(count + (np.int32(bits[n] & _MAGNITUDE) >= low))
    return int(count)


def peak_level(samples: np.ndarray) -> float:
    """The largest |I| or |Q| of contiguous complex64 samples, or NaN if one of them is."""
    return float(np.int32(_largest(samples.view(np.int32))).view(np.float32))


def is_clipped(samples: np.ndarray) -> bool:
    """Whether I and Q pile up at exactly their largest value. That needs no knowledge of the full scale."""
    bits, peak = samples.view(np.int32), peak_level(samples)

    def count_from(level: float) -> int:
        return _count_from(bits, np.float32(level).view(np.int32))

    at_peak = count_from(peak)
    if at_peak < max(8, 2e-4 * len(bits)):
        return False
    # Noiseless pulses repeat their peak too, and so does weak noise in a few steps of the ADC.
    noisy = count_from(1e-9 * peak) > 0.4 * len(bits)
    return noisy and 0 < count_from(0.9 * peak) - at_peak < 50 * at_peak
