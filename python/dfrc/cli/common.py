"""What the commands share: argument types, JSON output and progress."""

import argparse
import json
import sys
import time
from typing import Any


def whole(text: str) -> int:
    """An argparse type for integers that also takes 2e3."""
    try:
        return int(text) if text.lstrip("+-").isdigit() else _whole_float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def _whole_float(text: str) -> int:
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def print_json(value: Any) -> None:
    """Print one line of strict JSON."""
    print(json.dumps(value, allow_nan=False))


class Progress:
    """Shows how far a job is on standard error: call it with the fraction done. Quick jobs show nothing."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._terminal = sys.stderr.isatty()
        self._due = time.monotonic() + 1.0
        self._shown = False

    def __call__(self, fraction: float) -> None:
        now = time.monotonic()
        finished = fraction >= 1
        if self._shown if finished else now >= self._due:
            end = "\r" if self._terminal and not finished else "\n"
            print(f"{self._label}: {min(fraction, 1):4.0%}", end=end, file=sys.stderr, flush=True)
            self._due = now + (0.2 if self._terminal else 3.0)
            self._shown = not finished


def size_text(count: float) -> str:
    """Such as "3.5 MB" for a count of bytes."""
    power = min((len(str(round(count))) - 1) // 3, 4)
    return f"{count / 1000**power:.4g} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"
