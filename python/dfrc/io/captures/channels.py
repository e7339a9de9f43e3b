"""A matrix that holds several channels: channels × samples, or samples × channels."""

import dataclasses
from typing import Any

import numpy as np

from ...dsp.angle import MAX_CHANNELS
from ...dsp.checks import warn
from ..recording_files import Member
from ..recording_samples import SampleType
from .capture import Capture


class _Interleaved(Member):
    """The rows of a matrix that starts at byte ``start``, read as if they were its columns."""

    def __init__(self, matrix: Member, start: int, shape: tuple[int, ...], sample_bytes: int) -> None:
        self.name, self.size = matrix.name, shape[0] * shape[1] * sample_bytes
        self._matrix, self._start, self._shape, self._sample_bytes = matrix, start, shape, sample_bytes

    def read_into(self, position: int, buffer: Any) -> None:
        """``position`` and ``buffer`` are whole samples of all channels."""
        (channels, length), size = self._shape, self._sample_bytes
        columns = np.frombuffer(buffer, f"V{size}").reshape(-1, channels)
        row = np.empty(len(columns) * size, np.uint8)
        for channel in range(channels):
            self._matrix.read_into(self._start + channel * length * size + position // channels, row)
            columns[:, channel] = row.view(columns.dtype)


def with_channels(capture: Capture, asked_for: bool, pri: int) -> Capture:
    """The capture with a short side of its matrix as its channels, if it has one.

    A few long rows could also be frames, one after another. They are taken so if they are whole frames, or
    the ``pri`` is 0 for unknown, unless channels have been ``asked_for``.
    """
    if not capture.shape or min(capture.shape) > MAX_CHANNELS or not min(capture.shape):
        return capture
    rows, columns = capture.shape
    whole_frames = pri and columns % pri == 0
    if columns < rows and not whole_frames:
        return dataclasses.replace(capture, channels=columns, shape=())
    if columns < rows or (not asked_for and (whole_frames or not pri)):
        if whole_frames and columns != pri:
            warn(
                f"{capture.data.name} has {rows} rows, which are read one after another. If they are "
                f"channels, give --channel all, or --channels {rows}"
            )
        return capture
    start, size = capture.segments[0].get("core:header_bytes", 0), SampleType.parse(capture.datatype).size
    data = _Interleaved(capture.data, start, capture.shape, size)
    return dataclasses.replace(capture, data=data, segments=[{}], trailing_bytes=0, channels=rows, shape=())
