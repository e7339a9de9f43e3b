"""Samples as text: a line each, with a column for I and one for Q, or else as complex numbers."""

import contextlib
import re

import numpy as np

from ...dsp.checks import InputError, warn
from ..recording_files import Member
from ..text import decode_text, quoted, read_text
from .capture import Capture
from .complex_text import has_complex_numbers, parse_complex

MAX_BYTES = 1 << 26
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"
_NAMES = (r"i|re|real|in.?phase", r"q|im|imag|imaginary|quadrature")
_PADDING = " \t\"'\xa0"


def is_text(start: bytes) -> bool:
    """Whether a file that starts so is lines of text with numbers. No radio's samples look like that."""
    with contextlib.suppress(InputError):
        text = decode_text(start[: len(start) // 4 * 4], "")
        plain = sum(" " <= letter <= "~" or letter in "\t\n" for letter in text)
        return plain > 0.9 * len(text) and (bool(re.search(r"\d[^\n]*\n", text)) or has_complex_numbers(text))
    return False


def read_table(file: Member) -> Capture:
    text = read_text(file.name, MAX_BYTES)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(_PADDING + ",;#")]
    rows = [(n, line) for n, line in lines if not line.lstrip().startswith("#")]
    if not rows:
        raise InputError("it holds no samples")
    typical = rows[len(rows) // 2][1].strip()
    if has_complex_numbers("\n".join(line[:4096] for _, line in rows[len(rows) // 2 :][:3] + rows[-3:])):
        return Capture.of_array(file.name, parse_complex(rows))
    separator = next((mark for mark in ";\t|," if mark in typical), None)

    def cells(line: str) -> list[str]:
        return [cell.strip(_PADDING) for cell in line.rstrip(_PADDING + (separator or "")).split(separator)]

    numeric = [any(re.fullmatch(_NUMBER, cell) for cell in cells(line)) for _, line in rows[:50]]
    first = numeric.index(True) if any(numeric) else None
    if first is None:
        raise InputError(f"line {rows[0][0]}, {quoted(rows[0][1])}, starts no table of I and Q")
    above = [line.lstrip("# ") for n, line in lines[:100] if n < rows[first][0]]
    rows = rows[first:]
    if cells(rows[0][1]) == ["0", "1"] and not above and "." in typical:
        warn(f"{file.name}: its first line, 0 and 1, is taken for the names that pandas gives columns")
        rows = rows[1:]
    heading, width = cells(above[-1]) if above else [], len(cells(typical))
    columns = _columns(heading, width, named=first > 0)
    samples = np.empty((len(rows), 2), np.float32)
    with np.errstate(over="ignore"):
        for index, (number, line) in enumerate(rows):
            try:
                if not max(columns) < len(values := cells(line)) <= max(width, len(heading) * (first > 0)):
                    raise ValueError
                samples[index] = [float(values[column].replace(",", ".")) for column in columns]
            except ValueError:
                raise InputError(f"line {number}, {quoted(line)}, is not {width} numbers") from None
    return Capture.of_array(file.name, samples)


def _columns(heading: list[str], width: int, named: bool) -> list[int]:
    """Where I and Q are. A ``named`` table's heading is no comment, so it cannot be ignored."""
    words = [re.split(r"\s*[(\[]|[ _](?:data|part|values?)$", name.lower())[0] for name in heading]
    found = [[i for i, word in enumerate(words) if re.fullmatch(names, word)] for names in _NAMES]
    if len(heading) >= width and all(len(places) == 1 for places in found):
        return [found[0][0], found[1][0]]
    if width == 2 and not (named and len(heading) == 2):
        return [0, 1]
    names = f" ({', '.join(map(quoted, heading[:6]))})" if len(heading) == width else ""
    raise InputError(f"it has {width} column(s){names}: head the right two I and Q")
