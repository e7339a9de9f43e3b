"""Where a recording's samples lie in its file and in time, from its SigMF captures."""

import bisect
import itertools
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from ..dsp.checks import InputError, warn
from .recording_metadata import Fields

MAX_LOST_SAMPLES = 2**32
_SAME_CARRIER = 1e-3  # a relative change that leaves velocities right
_DATE_TOLERANCE_S = 1.0
_UNKNOWN_LOSS = "the pulses after it may be misaligned"


class Segment(NamedTuple):
    """Samples that lie one after another in the file, from byte ``position``."""

    samples: range
    position: int


class Invalid(NamedTuple):
    """Samples that carry an invalid tag."""

    samples: range
    reason: str


class Health(NamedTuple):
    """Samples, and the keys of the health tag that hold for them."""

    samples: range
    levels: dict[str, float]


class Timestamp(NamedTuple):
    """An ``rx_time`` tag, and the ``rx_rate`` that came with it or 0."""

    sample: int
    seconds: int
    fraction: float
    rate_hz: float


@dataclass
class Layout:
    """A recording's timeline, which counts the samples that were lost as well as those that were kept."""

    segments: list[Segment] = field(default_factory=list)
    gaps: list[range] = field(default_factory=list)
    invalid: list[Invalid] = field(default_factory=list)
    health: list[Health] = field(default_factory=list)
    timestamps: list[Timestamp] = field(default_factory=list)
    carrier_hz: float = 0.0


def lay_out(name: str, metadata: Fields, size: int, stride: int) -> Layout:
    """Lay out a dataset of ``size`` bytes, in which a sample of all the channels takes ``stride``."""
    captures, origin = _ordered_captures(metadata)
    end = size - metadata["global"].get("core:trailing_bytes", 0)
    if end < captures[0].get("core:header_bytes", 0):
        raise InputError(f"the data has {size} bytes, fewer than its metadata says to skip")
    layout = Layout()
    position = sample = 0
    drift = captures[0].get("core:global_index", origin) - origin
    shifts = []  # for each segment, its index on the timeline less its index in the metadata
    for capture, following in zip(captures, [*captures[1:], None], strict=True):
        start = capture["core:sample_start"]
        position += capture.get("core:header_bytes", 0)
        if position > end:
            warn(f"{name} is cut short: its data ends before the capture at sample {start}")
            break
        jump = capture.get("core:global_index", start + drift) - start - drift
        drift += jump
        if "dfrc:rx_time" in capture:  # as in the live run, the Pulse Aligner fills this gap from the tag
            seconds, fraction = capture["dfrc:rx_time"]
            layout.timestamps.append(
                Timestamp(sample, int(seconds), fraction, capture.get("dfrc:rx_rate", 0.0))
            )
        elif jump > 0:
            layout.gaps.append(range(sample, sample + jump))
            sample += jump
        elif jump < 0:
            layout.invalid.append(Invalid(range(sample, sample + 1), "restart"))
        wanted = following["core:sample_start"] - start if following else (end - position) // stride
        layout.segments.append(
            Segment(range(sample, sample + min(wanted, (end - position) // stride)), position)
        )
        shifts.append((start, sample - start))
        position += wanted * stride
        sample += wanted
    if position < end:
        warn(f"{name}: left out the last {end - position} bytes, which are not a whole sample")
    _check_gaps(name, layout.gaps)
    for restart in layout.invalid[:1]:
        warn(f"{name}: core:global_index goes back at sample {restart.samples.start}; {_UNKNOWN_LOSS}")
    _check_clock(name, captures, layout, metadata["global"].get("core:sample_rate"))
    _find_retunes(name, captures, layout)
    annotations = metadata["annotations"]
    layout.invalid += [_invalid(each, shifts) for each in annotations if "dfrc:invalid" in each]
    layout.health = _health(annotations, shifts, layout.segments[-1].samples.stop)
    return layout


def _ordered_captures(metadata: Fields) -> tuple[list[Fields], int]:
    """The captures, of which the first starts at the first sample, and that sample's index."""
    captures, offset = metadata["captures"], metadata["global"].get("core:offset", 0)
    if any("core:sample_start" not in capture for capture in captures[1:]):
        raise InputError("only the first capture may leave out core:sample_start")
    first = captures[0].setdefault("core:sample_start", offset)
    starts = [capture["core:sample_start"] for capture in captures]
    if starts != sorted(starts):
        raise InputError("the captures are not in the order of their core:sample_start")
    origin = offset if first >= offset else 0  # some tools count from the file's start despite an offset
    if first > origin:
        lead_in = {"core:sample_start": origin}
        if "core:global_index" in captures[0]:
            lead_in["core:global_index"] = captures[0]["core:global_index"] - (first - origin)
        captures = [lead_in, *captures]
    return captures, origin


def _check_gaps(name: str, gaps: list[range]) -> None:
    lost = sum(gap.stop - gap.start for gap in gaps)
    if lost > MAX_LOST_SAMPLES:
        raise InputError(
            f"core:global_index shows {lost} lost samples, and at most {MAX_LOST_SAMPLES} are filled in: "
            "split the recording at its gaps"
        )
    if lost:
        warn(
            f"{name} lost {lost} samples in {len(gaps)} gap(s), "
            f"the first at sample {gaps[0].start}: they read as zeros"
        )


def _check_clock(name: str, captures: list[Fields], layout: Layout, rate_hz: float | None) -> None:
    """Warn of a pause that only the captures' dates show. They are too coarse to fill it from."""
    if not rate_hz or layout.timestamps:
        return
    origin = None
    for capture, segment in zip(captures, layout.segments, strict=False):
        try:
            date = datetime.strptime(capture["core:datetime"][:19], "%Y-%m-%dT%H:%M:%S")
        except (KeyError, ValueError, TypeError):
            continue
        start_s = (date - datetime.min).total_seconds() - segment.samples.start / rate_hz
        origin = start_s if origin is None else origin
        if start_s - origin > _DATE_TOLERANCE_S:
            warn(
                f"{name}: core:datetime shows a pause before sample {segment.samples.start}; {_UNKNOWN_LOSS}"
            )
            return


def _find_retunes(name: str, captures: list[Fields], layout: Layout) -> None:
    tunings = [
        (segment.samples.start, capture["core:frequency"])
        for capture, segment in zip(captures, layout.segments, strict=False)
        if "core:frequency" in capture
    ]
    retunes = [sample for (_, old), (sample, new) in zip(tunings, tunings[1:], strict=False) if new != old]
    layout.invalid += [Invalid(range(sample, sample + 1), "retune") for sample in retunes]
    frequencies = [frequency for _, frequency in tunings] or [0.0]
    low, high = min(frequencies), max(frequencies)
    steady = high - low <= _SAME_CARRIER * abs(high)
    layout.carrier_hz = max(0.0, float(frequencies[0])) if steady else 0.0
    if retunes:
        outcome = "" if steady else ", so its carrier counts as unknown"
        warn(
            f"{name} changes frequency between {low:.12g} and {high:.12g} Hz, "
            f"first at sample {retunes[0]}{outcome}"
        )


def _start(annotation: Fields, key: str, shifts: list[tuple[int, int]]) -> int:
    """Where an annotation, which has the field ``key``, starts on the timeline."""
    if "core:sample_start" not in annotation:
        raise InputError(f"an annotation with {key} has no core:sample_start")
    start: int = annotation["core:sample_start"]
    return start + shifts[max(0, bisect.bisect_right(shifts, start, key=lambda shift: shift[0]) - 1)][1]


def _health(annotations: list[Fields], shifts: list[tuple[int, int]], end: int) -> list[Health]:
    """Each ``dfrc:health`` holds until the next, and the last until the ``end``."""
    changes = [
        (_start(each, "dfrc:health", shifts), each["dfrc:health"])
        for each in annotations
        if "dfrc:health" in each
    ]
    changes.sort(key=lambda change: change[0])
    return [
        Health(range(start, stop), levels)
        for (start, levels), (stop, _) in itertools.pairwise([*changes, (end, {})])
        if levels
    ]


def _invalid(annotation: Fields, shifts: list[tuple[int, int]]) -> Invalid:
    start = _start(annotation, "dfrc:invalid", shifts)
    stop = start + annotation.get("core:sample_count", 1)
    return Invalid(range(start, stop, annotation.get("dfrc:step", 1)), annotation["dfrc:invalid"])
