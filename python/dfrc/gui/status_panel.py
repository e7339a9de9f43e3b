"""Status Panel: alignment, floor, link and display health, and the text received."""

import threading
from collections import deque
from typing import Any

import pmt
from PyQt5 import QtCore, QtWidgets

from ..blocks.consumer import read_message
from ..dsp.checks import InputError
from ..io.text import printable
from .display import BAD, GOOD, IDLE, WARY, Display, fill_space, plain_label, set_colour

MAX_SOURCES = 12
MAX_PACKETS = 200  # that the panel remembers
_MAX_LETTERS = 400
_TITLES = {
    "aligner": "Alignment",
    "canceller": "Clutter",
    "link": "Link",
    "framer": "Sent",
    "deframer": "Received",
    "display": "Display",
}
_UNITS = {
    "db": "dB",
    "hz": "Hz",
    "ppm": "ppm",
    "m": "m",
    "s": "s",
    "mps": "m/s",
    "samples": "samples",
    "percent": "%",
}
_ACRONYMS = {"snr": "SNR", "cpi": "CPI", "cpis": "CPIs", "crc": "CRC", "dc": "DC", "esn0": "Es/N0"}
_FLOOR_KEYS = ("floor_db", "near_floor_db")


def _describe_phase_noise(status: dict[Any, Any]) -> list[str]:
    """Such as "phase noise 0.57°", "100 kHz wide" and "cancelled"."""
    degrees, hertz, cycles = (status.get(f"phase_noise_{k}") for k in ("deg", "bandwidth_hz", "bandwidth"))
    if not isinstance(degrees, (int, float)):
        return []
    parts = [f"phase noise {degrees:g}°"]
    if isinstance(hertz, (int, float)):
        parts.append(f"{hertz / 1000:g} kHz wide")
    elif isinstance(cycles, (int, float)):
        parts.append(f"{cycles:g} cycles/sample wide")
    parts.append("cancelled" if "phase_noise_cancelled_db" in status else "not cancelled")
    return [part.replace(" ", "\N{NO-BREAK SPACE}") for part in parts]


def describe_status(status: dict[Any, Any]) -> str:
    """Such as "locked, SNR 18.2 dB", without the warning. A key's last word gives its unit."""
    parts = [("locked" if status["locked"] else "not locked")] if "locked" in status else []
    floor_first = sorted(status.items(), key=lambda item: (item[0] not in _FLOOR_KEYS, type(item[1]) is int))
    for key, value in floor_first:
        if key == "phase_noise_deg":
            parts += _describe_phase_noise(status)
        if str(key).startswith("phase_noise_"):
            continue
        if key in ("source", "locked", "warning") or f"{key}_hz" in status or value is None or value is False:
            continue
        words = [_ACRONYMS.get(word, word) for word in str(key).split("_")]
        unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
        if isinstance(value, float):
            sign = "+" if key in _FLOOR_KEYS else ""  # they are over the noise
            is_small = 0 < abs(value) < 0.1 and not unit
            value = f"{value:.3g}" if is_small else f"{round(value, 1) + 0:{sign}.1f}"
        words += [] if value is True else [str(value), unit]
        parts.append("\N{NO-BREAK SPACE}".join(filter(None, words)))
    return ", ".join(parts)[:_MAX_LETTERS]


def lamp_colour(status: dict[Any, Any]) -> str:
    """Green only for a source that can say that all is well, and does."""
    if not status.get("locked", True):
        return BAD
    if any(status.get(key) for key in ("warning", "reason", "clipping")):
        return WARY
    return GOOD if "locked" in status or "floor_db" in status else IDLE


def describe_packet(data: bytes) -> str:
    """The text of a packet, on one line; or its size and first bytes if it is not text."""
    text = data.decode(errors="replace")
    if text.count("\N{REPLACEMENT CHARACTER}") + sum(byte < 9 for byte in data) > len(text) / 4:
        return f"[{len(data)} bytes] {data[:12].hex(' ')}{' …' if len(data) > 12 else ''}"
    text = printable(text.rstrip())
    return text[:_MAX_LETTERS] + "…" if len(text) > _MAX_LETTERS else text


class status_panel(Display):
    """Show the newest message on "status" from each source, and the packets on "pdus" as text."""

    def __init__(self, refresh_hz: float = 4.0, title: str = "Status") -> None:
        super().__init__("status_panel", refresh_hz)
        self._lock = threading.Lock()
        self._statuses: dict[str, dict[Any, Any]] = {}
        self._packets: deque[Any] = deque(maxlen=MAX_PACKETS)
        self._arrived = 0  # packets since the last refresh
        self.add_bounded_input("status", self._keep_status)
        self.add_bounded_input("pdus", self._keep_packet)
        self.attach(_PanelWidget(str(title)))

    def _keep_status(self, message: Any) -> None:
        status = read_message(message)
        if not isinstance(status, dict) or not isinstance(status.get("source"), str):
            raise InputError("a status is a dictionary with a 'source'")
        with self._lock:
            if status["source"] not in self._statuses and len(self._statuses) == MAX_SOURCES:
                raise InputError(f"the panel shows at most {MAX_SOURCES} sources")
            # A PMT lists its last key first.
            self._statuses[status["source"]] = dict(reversed(status.items()))

    def _keep_packet(self, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            raise InputError("a packet is a PDU of bytes")
        with self._lock:
            self._packets.append(pmt.cdr(message))
            self._arrived += 1

    def refresh(self) -> None:
        with self._lock:
            statuses, packets, arrived = dict(self._statuses), list(self._packets), self._arrived
            self._packets.clear()
            self._arrived = 0
        self.widget.show_statuses(statuses)
        lines = [describe_packet(bytes(pmt.u8vector_elements(packet))) for packet in packets]
        if arrived > len(packets):
            lines.insert(0, f"[{arrived - len(packets)} packets not shown]")
        if lines:
            self.widget.show_text("\n".join(lines))


class _PanelWidget(QtWidgets.QWidget):
    def __init__(self, title: str) -> None:
        super().__init__()
        self.rows: dict[str, tuple[QtWidgets.QLabel, QtWidgets.QLabel]] = {}
        self.warnings: dict[str, QtWidgets.QLabel] = {}
        self.text: Any = QtWidgets.QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setMaximumBlockCount(MAX_PACKETS + 1)
        fill_space(self.text, 0, 60)
        self._text_title = plain_label("Text received", bold=True)
        self._grid = QtWidgets.QGridLayout()
        self._grid.setColumnStretch(2, 1)
        self._grid.setHorizontalSpacing(8)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(plain_label(title, bold=True))
        layout.addLayout(self._grid)
        for widget, stretch in ((self._text_title, 0), (self.text, 100)):
            layout.addWidget(widget, stretch)
            widget.hide()  # a radar without a link has no use for them
        layout.addStretch(1)

    def show_statuses(self, statuses: dict[str, dict[Any, Any]]) -> None:
        for source, status in statuses.items():
            lamp, details = self.rows.get(source) or self._add_row(source)
            set_colour(lamp, lamp_colour(status))
            details.setText(describe_status(status))
            warning = str(status.get("warning") or "")[:_MAX_LETTERS]
            self.warnings[source].setText(warning[:1].upper() + warning[1:])
            self.warnings[source].setVisible(bool(warning))

    def _add_row(self, source: str) -> tuple[QtWidgets.QLabel, QtWidgets.QLabel]:
        row = list(_TITLES).index(source) if source in _TITLES else len(_TITLES) + len(self.rows)
        lamp, details, warning = plain_label("●"), plain_label(), plain_label()
        details.setWordWrap(True)
        warning.setWordWrap(True)
        set_colour(warning, WARY)
        for column, label in enumerate((lamp, plain_label(_TITLES.get(source, source[:20])), details)):
            label.setAlignment(QtCore.Qt.AlignmentFlag.AlignTop)
            self._grid.addWidget(label, 2 * row, column)
        self._grid.addWidget(warning, 2 * row + 1, 1, 1, 2)
        self.rows[source], self.warnings[source] = (lamp, details), warning
        if source == "link":
            self._reveal_text()
        return lamp, details

    def _reveal_text(self) -> None:
        self._text_title.show()
        self.text.show()

    def show_text(self, text: str) -> None:
        self._reveal_text()
        self.text.appendPlainText(text)
        if not self.text.underMouse():  # whoever scrolls back to read is left in peace
            self.text.verticalScrollBar().setValue(self.text.verticalScrollBar().maximum())
