"""What the blocks that live on messages share: a bounded backlog, and checked reports."""

from collections.abc import Callable
from typing import Any

import pmt

from ..dsp.checks import InputError, as_float, as_int
from .base import Block

_SHAPE = "a report is a dictionary with 'cpi', 'valid' and a list of 'detections' or 'tracks'"
_OPTIONAL_NUMBERS = (
    "range_m",
    "velocity_mps",
    "bins_per_cpi",
    "age_cpis",
    "doppler_rate",
    "acceleration_mps2",
    "angle_deg",
    "unfolded_doppler",
    "unfolded_velocity_mps",
    "doppler_spread",
    "velocity_spread_mps",
)


def read_message(message: Any) -> Any:
    """The Python value of a PMT."""
    try:
        return pmt.to_python(message)
    except (ValueError, TypeError, RuntimeError):
        raise InputError("it holds something that has no Python value") from None


def read_report(message: Any) -> dict[str, Any]:
    """The Python value of a detections or tracks message, checked."""
    report = read_message(message)
    if not isinstance(report, dict) or not isinstance(report.get("valid"), bool):
        raise InputError(_SHAPE)
    entries = report.get("tracks", report.get("detections"))
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(_SHAPE)
    report["cpi"] = as_int("cpi", report.get("cpi"), 0)
    for entry in entries:
        for key in ("range_bin", "doppler", "snr_db", *(key for key in _OPTIONAL_NUMBERS if key in entry)):
            as_float(key, entry.get(key))
        if not isinstance(entry.get("direction_known", True), bool):
            raise InputError("direction_known must be true or false")
        if "tracks" in report:
            entry["id"] = as_int("id", entry.get("id"))
    return report


class MessageConsumer(Block):
    """A block whose message inputs cannot pile up: GNU Radio's own queues have no limit."""

    #: Messages that may wait on one port. Beyond that the oldest are dropped, with a warning.
    backlog = 4096

    def __init__(self, name: str, in_sig: Any = None) -> None:
        super().__init__(name, in_sig, None)
        self.dropped_messages = 0
        self._handlers: dict[str, Callable[[Any], None]] = {}

    def add_bounded_input(self, port: str, handler: Callable[[Any], None]) -> None:
        name = pmt.intern(port)

        def handle(message: Any) -> None:
            if self.error is not None:
                return
            if self.nmsgs(name) < self.backlog:
                handler(message)
            else:
                self.dropped_messages += 1
                self.warn(f"cannot keep up with '{port}': dropping the oldest messages", once=port)

        self.add_message_input(port, handle)
        self._handlers[port] = self.msg_handlers[name]

    def drain(self) -> None:
        """Handle what still waits. The scheduler stops doing so once any one of the senders has finished."""
        for port, handle in self._handlers.items():
            while (message := self.delete_head_nowait(pmt.intern(port))) is not None:
                handle(message)

    def on_start(self) -> None:
        self.dropped_messages = 0

    def on_stop(self) -> None:
        self.drain()
        if self.dropped_messages:
            self.warn(f"dropped {self.dropped_messages} messages in all")
