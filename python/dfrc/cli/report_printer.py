"""Reports on standard output, as lines of JSON or as tables."""

from typing import Any

from ..io.report_text import direction_known, figure_text, telling_figures
from .common import print_json

_COLUMNS = {
    "range_bin": ".2f",
    "doppler": "+.4f",
    "snr_db": ".1f",
    "range_m": ".1f",
    "velocity_mps": "+.2f",
    "angle_deg": "+.1f",
    "doppler_rate": "+.2e",
    "acceleration_mps2": "+.2f",
}
_TRACK_FORMATS = _COLUMNS | {
    "unfolded_doppler": "+.4f",
    "unfolded_velocity_mps": "+.2f",
    "doppler_spread": ".4f",
    "velocity_spread_mps": ".2f",
}
_TRACK_COLUMNS = (  # for each column, the first choice that any track has
    ("range_m", "range_bin"),
    ("velocity_mps", "doppler"),
    ("snr_db",),
    ("angle_deg",),
    ("velocity_spread_mps", "doppler_spread"),
    ("unfolded_velocity_mps", "unfolded_doppler"),
    ("acceleration_mps2", "doppler_rate"),
)
_UNKNOWN_DIRECTION = (
    "± marks a target that may be approaching or receding: it is too weak and too near to tell through "
    "the phase noise.\n? marks a figure that depends on which."
)


class ReportPrinter:
    """Prints each CPI's report. The table lists its tracks, if it has that key. It explains ± once."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._explained = as_json, False

    def __call__(self, report: dict[str, Any]) -> None:
        if self._as_json:
            print_json(report)
            return
        kind, rows_of = ("tracks", _track_rows) if "tracks" in report else ("detections", _detection_rows)
        table = _aligned(rows_of(report[kind])) if report[kind] else []
        print("\n".join([_heading(report), *table]))
        if not self._explained and not all(map(direction_known, report[kind])):
            self._explained = True
            print(_UNKNOWN_DIRECTION)


def _heading(report: dict[str, Any]) -> str:
    if not report["valid"]:
        reason = "".join(c if c.isprintable() else "?" for c in report["reason"])
        return f"CPI {report['cpi']}: invalid ({reason})"
    found = _counted(report["detections"], "target")
    if "tracks" in report:
        found = f"{_counted(report['tracks'], 'track')}, {_counted(report['detections'], 'detection')}"
    note = f" ({report['warning']})" if "warning" in report else ""
    if "warning" in report and "floor_db" in report:
        floor_db, near_floor_db = report["floor_db"], report["near_floor_db"]
        note = f", floor {floor_db:+.1f} dB and {near_floor_db:+.1f} dB near range 0{note}"
    return f"CPI {report['cpi']}: {found}{note}"


def _counted(entries: list[dict[str, Any]], noun: str) -> str:
    return f"{len(entries)} {noun}{'' if len(entries) == 1 else 's'}"


def _detection_rows(detections: list[dict[str, Any]]) -> list[list[str]]:
    keys = [key for key in _COLUMNS if any(key in d for d in detections)]
    keys = [key for key in keys if key != "doppler_rate" or "acceleration_mps2" not in keys]
    rows = [keys] + [[figure_text(d, k, _COLUMNS[k]) for k in keys] for d in detections]
    if "angle_deg" not in keys and "phase_differences_deg" in detections[0]:
        phases = map(_phases, detections)
        rows = [[*row, text] for row, text in zip(rows, ["phase_differences_deg", *phases], strict=True)]
    return rows


def _track_rows(tracks: list[dict[str, Any]]) -> list[list[str]]:
    tracks = list(map(telling_figures, tracks))
    present = (
        [key for key in choices if any(key in track for track in tracks)] for choices in _TRACK_COLUMNS
    )
    keys = [choices[0] for choices in present if choices]
    rows = [["track", *keys, ""]]
    for track in tracks:
        figures = [figure_text(track, key, _TRACK_FORMATS[key]) for key in keys]
        rows.append([str(track["id"]), *figures, "coasting" if track["coasting"] else ""])
    return rows


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(14, 2 + max(map(len, column))) for column in zip(*rows, strict=True)]
    return ["".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def _phases(detection: dict[str, Any]) -> str:
    text = " ".join(f"{each:+4.0f}" for each in detection["phase_differences_deg"])
    return text if direction_known(detection) else text + "?"
