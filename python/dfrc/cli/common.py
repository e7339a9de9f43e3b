"""What the commands share: argument types, JSON output, messages and progress."""

import argparse
import contextlib
import json
import sys
import time
from typing import Any


def whole(text: str) -> int:
    """An argparse type for integers that also takes 2e3."""
    with contextlib.suppress(ValueError):
        if text.lstrip("+-").isdigit():
            return int(text)
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")


def say(text: str) -> None:
    """Print a message on standard error, under the command's name."""
    print(f"dfrc: {text}", file=sys.stderr)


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
