"""What the displays share.

The flowgraph's threads only leave data where a display can find it. A timer in the GUI thread draws the
newest, so no widget is touched from another thread and a busy window holds nothing up.
"""

from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets, sip

from ..blocks.consumer import MessageConsumer, read_report
from ..dsp.checks import InputError, as_float
from ..io.report_text import direction_known

GOOD, WARY, BAD, IDLE = "#2fb574", "#c77c02", "#e5534b", "#8b949e"
ALIGN_RIGHT: Any = QtCore.Qt.AlignmentFlag.AlignRight | QtCore.Qt.AlignmentFlag.AlignVCenter


class Display(MessageConsumer):
    """A block with a Qt widget, ``widget``. Make it in the GUI thread."""

    backlog = 256
    widget: Any  # a QWidget

    def __init__(self, name: str, refresh_hz: float, in_sig: Any = None) -> None:
        self._refresh_ms = round(1000 / as_float("refresh_hz", refresh_hz, 0.1, 100))
        application = QtWidgets.QApplication.instance()
        if not isinstance(application, QtWidgets.QApplication):
            raise InputError(f"{name} needs a QApplication: in GRC, set Generate Options to QT GUI")
        super().__init__(name, in_sig)
        self._application, self._stopped = application, False

    def refresh(self) -> None:
        """Bring the widget up to date."""
        raise NotImplementedError

    def attach(self, widget: QtWidgets.QWidget) -> None:
        self.widget = widget
        # Qt owns it: Python's collector could delete it in any thread, or in the middle of a paint.
        sip.transferto(widget, self._application)
        self._timer = QtCore.QTimer(widget)
        self._timer.timeout.connect(self._tick)
        self._timer.start(self._refresh_ms)

    def _tick(self) -> None:
        try:
            if self._stopped:
                self.drain()
            self.refresh()
        except InputError as error:
            self.warn(f"refused a message: {error}", once=str(error)[:20])
        except Exception as error:  # PyQt would abort the process
            self._timer.stop()
            self.fail(error)

    def on_start(self) -> None:
        super().on_start()
        self._stopped = False

    def on_stop(self) -> None:
        super().on_stop()
        self._stopped = True


class ReportDisplay(Display):
    """Hands the newest message on "reports" to its widget's ``show_report``."""

    def __init__(self, name: str, refresh_hz: float) -> None:
        super().__init__(name, refresh_hz)
        self._newest = self._shown = None
        self.add_bounded_input("reports", self._keep)

    def _keep(self, message: Any) -> None:
        self._newest = message

    def refresh(self) -> None:
        if self._newest is not self._shown:
            self._shown = self._newest
            self.widget.show_report(read_report(self._shown))


def lay_out(
    widget: QtWidgets.QWidget, title: str, body: QtWidgets.QWidget, *captions: QtWidgets.QLabel
) -> None:
    """A title and captions in one line, over the body."""
    header = QtWidgets.QHBoxLayout()
    header.setSpacing(12)
    header.addWidget(plain_label(title, bold=True))
    for caption in captions:
        header.addWidget(caption, 1)
    layout = QtWidgets.QVBoxLayout(widget)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.addLayout(header)
    layout.addWidget(body, 1)


def plain_label(text: str = "", bold: bool = False) -> QtWidgets.QLabel:
    """A label that never reads its text as markup."""
    label = QtWidgets.QLabel()
    label.setTextFormat(QtCore.Qt.TextFormat.PlainText)
    label.setText(text)
    font = label.font()
    font.setBold(bold)
    label.setFont(font)
    return label


class Caption(QtWidgets.QLabel):
    """A plain label whose changing text never resizes the window."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.setText(text)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Preferred)

    def show_report(self, report: dict[str, Any], note: str = "") -> None:
        self.setText(_describe_cpi(report) + note)
        set_colour(self, BAD if not report["valid"] else WARY if "warning" in report else None)


def fill_space(widget: QtWidgets.QWidget, least_width: int, least_height: int) -> None:
    """Make a widget take what room there is. GRC's window would scroll to give it the size it prefers."""
    widget.setMinimumSize(least_width, least_height)
    widget.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)


def set_colour(label: QtWidgets.QLabel, colour: str | None) -> None:
    """Colour a label's text; None gives it back to the theme."""
    palette = QtGui.QPalette()
    if colour:
        palette.setColor(QtGui.QPalette.WindowText, QtGui.QColor(colour))
    label.setPalette(palette)


def _describe_cpi(report: dict[str, Any]) -> str:
    """Such as "CPI 12: 3 tracks" or "CPI 13 is invalid: overflow"."""
    if not report["valid"]:
        return f"CPI {report['cpi']} is invalid: {report.get('reason', 'no reason given')}"
    kind = "tracks" if "tracks" in report else "detections"
    count = len(report[kind])
    unknown = count - sum(map(direction_known, report[kind]))
    note = f", {unknown} of unknown direction" if unknown else ""
    note += f"; {report['warning']}" if "warning" in report else ""
    return f"CPI {report['cpi']}: {count} {kind[:-1] if count == 1 else kind}{note}"
