"""Target Table: the newest detections or tracks, a row each."""

from typing import Any, NamedTuple

from PyQt5 import QtGui, QtWidgets

from ..io.report_text import figure_text, telling_figures
from .display import ALIGN_RIGHT, IDLE, Caption, ReportDisplay, fill_space, lay_out

MAX_ROWS = 100


class _Column(NamedTuple):
    key: str
    heading: str
    format: str


# For each column, the first choice that every entry has.
_COLUMNS = (
    (_Column("id", "Track", "d"),),
    (_Column("range_m", "Range (m)", ".1f"), _Column("range_bin", "Range (bins)", ".2f")),
    (_Column("velocity_mps", "Speed (m/s)", "+.2f"), _Column("doppler", "Doppler", "+.4f")),
    (_Column("angle_deg", "Angle (°)", "+.1f"),),
    (_Column("snr_db", "SNR (dB)", ".1f"),),
)
# The last columns, each while any entry has it.
_OCCASIONAL = (
    (
        _Column("unfolded_velocity_mps", "Unfolded (m/s)", "+.2f"),
        _Column("unfolded_doppler", "Unfolded", "+.4f"),
    ),
    (_Column("velocity_spread_mps", "Spread (m/s)", ".2f"), _Column("doppler_spread", "Spread", ".4f")),
    (_Column("acceleration_mps2", "Accel. (m/s²)", "+.2f"), _Column("doppler_rate", "Doppler rate", "+.2e")),
)


class target_table(ReportDisplay):
    """List the newest message on "reports". A coasting track is grey, and ± marks an unknown direction."""

    def __init__(self, refresh_hz: float = 4.0, title: str = "Targets") -> None:
        super().__init__("target_table", refresh_hz)
        self.attach(_TableWidget(str(title)))


class _TableWidget(QtWidgets.QWidget):
    def __init__(self, title: str) -> None:
        super().__init__()
        self.caption = Caption()
        self.table = QtWidgets.QTableWidget()
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.table.setSelectionBehavior(QtWidgets.QAbstractItemView.SelectRows)
        self.table.setAlternatingRowColors(True)
        self.table.setShowGrid(False)
        fill_space(self.table, 56 * self.fontMetrics().averageCharWidth(), 120)
        rows, columns = self.table.verticalHeader(), self.table.horizontalHeader()
        assert rows is not None
        assert columns is not None
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        columns.setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        columns.setDefaultAlignment(ALIGN_RIGHT)
        lay_out(self, title, self.table, self.caption)

    def show_report(self, report: dict[str, Any]) -> None:
        entries = report["tracks" if "tracks" in report else "detections"]
        note = ""
        if len(entries) > MAX_ROWS:
            least = sorted(entry["snr_db"] for entry in entries)[-MAX_ROWS]
            entries = [entry for entry in entries if entry["snr_db"] >= least][:MAX_ROWS]
            note = f" (the strongest {MAX_ROWS})"
        self.caption.show_report(report, note)
        self.table.setRowCount(len(entries))
        if not entries:
            return
        entries = list(map(telling_figures, entries))
        present = [[c for c in choices if all(c.key in entry for entry in entries)] for choices in _COLUMNS]
        present += [
            [c for c in choices if any(c.key in entry for entry in entries)] for choices in _OCCASIONAL
        ]
        columns = [choices[0] for choices in present if choices]
        self.table.setColumnCount(len(columns))
        self.table.setHorizontalHeaderLabels([column.heading for column in columns])
        for row, entry in enumerate(entries):
            for index, column in enumerate(columns):
                item = QtWidgets.QTableWidgetItem(figure_text(entry, column.key, column.format))
                item.setTextAlignment(ALIGN_RIGHT)
                if entry.get("coasting"):
                    item.setForeground(QtGui.QColor(IDLE))
                self.table.setItem(row, index, item)
