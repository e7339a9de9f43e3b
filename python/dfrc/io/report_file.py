"""Logs of detections or tracks, as JSON Lines or CSV."""

import contextlib
import csv
import io
import json
import os
import sys
from pathlib import Path
from typing import Any

from ..dsp.checks import InputError
from .atomic import check_writable
from .text import spreadsheet_text

FORMAT_VERSION = 1
_REPORT_KEYS = ("format_version", "cpi", "valid", "reason", "warning")
_HEALTH_KEYS = (
    "clock_offset_ppm",
    "floor_db",
    "near_floor_db",
    "image_db",
    "carrier_offset",
    "carrier_offset_hz",
    "phase_noise_deg",
    "phase_noise_bandwidth",
    "phase_noise_bandwidth_hz",
    "phase_noise_cancelled_db",
)  # not in CSV
_ENTRY_KEYS = (  # a new one goes at the end, so that every column keeps its place
    "id",
    "range_bin",
    "doppler",
    "snr_db",
    "range_m",
    "velocity_mps",
    "bins_per_cpi",
    "age_cpis",
    "coasting",
    "doppler_rate",
    "acceleration_mps2",
    "angle_deg",
    "x_m",
    "y_m",
    "excess_path_m",
    "direction_known",
    "unfolded_doppler",
    "unfolded_velocity_mps",
    "doppler_spread",
    "velocity_spread_mps",
)
_SUFFIXES = (".jsonl", ".ndjson", ".json", ".csv")


def json_line(report: dict[str, Any]) -> str:
    kind = "tracks" if "tracks" in report else "detections"
    line = _known({**report, "format_version": FORMAT_VERSION}, _REPORT_KEYS + _HEALTH_KEYS)
    line[kind] = [_known(entry, (*_ENTRY_KEYS, "phase_differences_deg")) for entry in report[kind]]
    return json.dumps(line, allow_nan=False, default=str) + "\n"


def csv_rows(report: dict[str, Any]) -> str:
    """A row for each detection or track. A CPI with none has one row, with those cells empty."""
    text = io.StringIO()
    head = [FORMAT_VERSION, *(report.get(key) for key in _REPORT_KEYS[1:])]
    for entry in report.get("tracks", report.get("detections")) or [{}]:
        csv.writer(text, lineterminator="\n").writerow(map(_cell, [*head, *map(entry.get, _ENTRY_KEYS)]))
    return text.getvalue()


def _known(values: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: values[key] for key in keys if key in values}


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return "true" if value else "false"
    return value if value is None or isinstance(value, (int, float)) else spreadsheet_text(value)


class ReportWriter:
    """Writes reports to ``path``, in the format that its suffix names, or as JSON Lines to stdout for "-".

    A log must be readable while it grows, so it is the reports that appear whole or not at all.
    The file is checked at once, but only the first `open` makes or replaces it.
    A failed write raises OSError.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, (str, os.PathLike)):
            raise InputError(f"path must be a file name, not {path!r}")
        self._path = None if path == "-" else Path(os.path.abspath(os.path.expanduser(path)))
        self._csv = self._path is not None and self._path.suffix.lower() == ".csv"
        self._file: io.FileIO | None = None
        self._size: int | None = None
        if self._path:
            if self._path.suffix.lower() not in _SUFFIXES:
                raise InputError(f"cannot tell the format of the log '{path}': name it *.jsonl or *.csv")
            check_writable(self._path, in_place=True)

    def open(self) -> None:
        """Start the log, or go on with it after `close`."""
        if self._path:
            self._file = io.FileIO(self._path, "a")
            if self._size is None:
                self._size = self._file.truncate(0)
                if self._csv:
                    self._write(",".join(_REPORT_KEYS + _ENTRY_KEYS) + "\n")

    def write(self, report: dict[str, Any]) -> None:
        self._write(csv_rows(report) if self._csv else json_line(report))

    def _write(self, text: str) -> None:
        if self._file is None:
            sys.stdout.write(text)
            sys.stdout.flush()
            return
        data = memoryview(text.encode())
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise OSError(error.errno, error.strerror, str(self._path)) from error
        self._size = self._file.tell()

    def close(self) -> None:
        if self._file:
            self._file.close()
