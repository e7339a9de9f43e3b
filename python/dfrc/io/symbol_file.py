"""Symbol lists: the symbol of each pulse, one integer a line."""

import io
import os
import re
import string
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from ..dsp.banks.bank import MAX_SYMBOLS
from ..dsp.checks import InputError, as_symbols, warn
from .arrays import read_npy
from .atomic import atomic_write
from .errors import as_damage, within
from .text import decode_text, quoted, read_file

MAX_BYTES = 1 << 29
_CHUNK = 1 << 20
_COMMENT, _BLANK, _BAD = -1, -2, -3
_PADDING = string.whitespace + "\xa0\u200b\ufeff\"'"
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*|,0+)?([eE][+-]?[0-9]+)?")
_HEADING = re.compile(r"[\s\"']*(sent|(sent[ _])?symbols?([ _]sent)?)[ \t\"',;]*\n", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|[A-Z/0]+[!?])")
_ROW = re.compile(r"[0-9][0-9.eE+,; \t]*")


def _cell(line: str) -> str:
    """A line without its comment, quotes and empty trailing columns."""
    whole, bare = (part.rstrip(_PADDING + ",;").lstrip(_PADDING) for part in (line, line.partition("#")[0]))
    return whole if _SPREADSHEET_ERROR.fullmatch(whole) else bare


def _number(cell: str) -> float | None:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


class _Spellings(dict[str, int]):
    """The symbol that a line stands for. A list repeats a few lines, so each is parsed once."""

    def __init__(self, num_symbols: int) -> None:
        self._valid = range(num_symbols)

    def __missing__(self, line: str) -> int:
        cell = _cell(line)
        value = _number(cell)
        if value is not None and value.is_integer() and int(value) in self._valid:
            symbol = int(value)
        else:
            symbol = _BAD if cell else _COMMENT if "#" in line else _BLANK
        if len(self) < 16 * MAX_SYMBOLS:
            self[line] = symbol
        return symbol


def _line_batches(text: str) -> Iterator[list[str]]:
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _CHUNK)
        stop = len(text) if stop < 0 else stop
        yield text[start:stop].split("\n")
        start = stop + 1


def _complaint(line: str, num_symbols: int) -> str:
    cell = _cell(line)
    value = _number(cell)
    if value is not None and value.is_integer():
        return f"symbol {value:.15g} is out of range: the bank has symbols 0 to {num_symbols - 1}"
    return f"{quoted(cell)} is not a symbol: write one integer a line, and start a comment with #"


def _binary(content: bytearray, name: str, num_symbols: int) -> np.ndarray | None:
    """The symbols of an .npy file, or the bytes that a File Sink wrote; None for text."""
    values = np.frombuffer(content, np.uint8)
    if content.startswith(b"\x93NUMPY"):
        with as_damage(f"{name} is cut short or damaged"):
            values = read_npy(io.BytesIO(content), name).squeeze()
        if values.ndim != 1 or not values.size or values.dtype.kind not in "iuf":
            raise InputError(
                f"{name} holds {values.dtype.name} of shape {values.shape}, not a row of symbols"
            )
    else:
        # Text has no bytes from 1 to 8, but for a rare letter in UTF-16, half of which is zeros.
        head = values[:_CHUNK]
        wide = np.mean(head == 0) > 0.4 and b"\n" in content[:_CHUNK] if len(head) else True
        if wide or not (head.max() == 0 or np.any((head > 0) & (head < 9))):
            return None
    with within(f"{name} is not text, and as binary"):
        return as_symbols(values, num_symbols)


def load_symbols(path: str | os.PathLike[str], num_symbols: int) -> np.ndarray:
    """Read a symbol list as uint8, each below ``num_symbols``.

    Comments (#), a heading such as "symbol" and whole floats (2.0e+00) are accepted. So is a file that is
    one row of numbers, as MATLAB saves a row vector. A blank line before the end is skipped with a warning.
    An .npy file, or one byte a symbol, is read too.
    """
    content = read_file(path, MAX_BYTES)
    if (stored := _binary(content, str(path), num_symbols)) is not None:
        return stored
    text = decode_text(content, str(path)).rstrip(string.whitespace + ",;")
    place = "line"
    if heading := _HEADING.match(text):
        text = "#\n" * heading[0].count("\n") + text[heading.end() :]
    elif _ROW.fullmatch(text.lstrip(" \t")):
        text, place = re.sub(r" ?[,;] ?| ", "\n", re.sub(r"[ \t]+", " ", text.lstrip())), "column"
    spellings = _Spellings(num_symbols)
    parts: list[np.ndarray] = [np.zeros(0, np.uint8)]
    lines_before = first_blank = 0
    for lines in _line_batches(text):
        values = np.fromiter(map(spellings.__getitem__, lines), np.int16, len(lines))
        if values.min() == _BAD:
            bad = int(values.argmin())
            raise InputError(
                f"{path}, {place} {lines_before + bad + 1}: {_complaint(lines[bad], num_symbols)}"
            )
        if values.min() == _BLANK and not first_blank:
            first_blank = lines_before + int(values.argmin()) + 1
        parts.append(values[values >= 0].astype(np.uint8))
        lines_before += len(lines)
    symbols = np.concatenate(parts)
    if not symbols.size:
        raise InputError(f"{path} holds no symbols: write one integer a line")
    if first_blank:
        warn(f"{path}, {place} {first_blank} is blank: if a symbol is missing, later ones are a pulse early")
    return symbols


def save_symbols(symbols: ArrayLike, path: str | os.PathLike[str]) -> None:
    """Write a symbol list."""
    values = as_symbols(symbols, MAX_SYMBOLS).ravel()
    lines = np.array([b"%d\n" % symbol for symbol in range(MAX_SYMBOLS)])  # padded with NULs
    with atomic_write(path) as file:
        for start in range(0, len(values), _CHUNK):
            file.write(lines[values[start : start + _CHUNK]].tobytes().replace(b"\0", b""))
