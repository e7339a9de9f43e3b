"""The trials that a sweep has finished, kept in its folder so that it can resume."""

import dataclasses
import hashlib
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...dsp.checks import InputError
from ...io.atomic import atomic_write
from ...sim.scene import Scene
from .trial import Count

FORMAT_VERSION = 1
NAME = "trials.json"

_MAX_BYTES = 500_000_000
_SAVE_SECONDS = 2.0


def fingerprint(*inputs: Any) -> str:
    """Of all that decides a trial's outcome: dataclasses, arrays and plain values."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        if isinstance(value, Scene):  # with no objects or trees, it keeps its released fingerprint
            return {name: item for name, item in fields.items() if item or name not in ("objects", "trees")}
        return fields

    return hashlib.sha256(json.dumps([__version__, *inputs], default=plain).encode()).hexdigest()[:24]


class Journal:
    """``batches`` holds each batch's counts under a key. Those of other sweeps in the folder are kept too."""

    def __init__(self, folder: Path) -> None:
        self._path, self._due, self._unsaved = folder / NAME, time.monotonic() + _SAVE_SECONDS, False
        self.batches = self._read() if self._path.exists() else {}

    def _read(self) -> dict[str, list[Count]]:
        advice = "move it away, or choose another folder"
        if not self._path.is_file() or self._path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{self._path} is not a file of up to {_MAX_BYTES // 10**6} MB: {advice}")
        try:
            stored = json.loads(self._path.read_bytes())
            version = stored["format_version"]
            if version == FORMAT_VERSION:
                batches = {key: [Count(*row) for row in rows] for key, rows in stored["batches"].items()}
                if all(type(n) is int and n >= 0 for rows in batches.values() for row in rows for n in row):
                    return batches
            elif version > FORMAT_VERSION:
                advice = "it is from a newer gr-dfrc"
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            pass
        raise InputError(f"cannot resume from {self._path}: {advice}")

    def add(self, key: str, counts: list[Count]) -> None:
        self.batches[key], self._unsaved = counts, True
        if (started := time.monotonic()) > self._due:
            self.save()
            self._due = started + max(_SAVE_SECONDS, 50 * (time.monotonic() - started))

    def save(self) -> None:
        if self._unsaved:
            with atomic_write(self._path) as file:
                file.write(json.dumps({"format_version": FORMAT_VERSION, "batches": self.batches}).encode())
            self._unsaved = False
