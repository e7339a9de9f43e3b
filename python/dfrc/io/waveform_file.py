"""The user's own waveforms, from NumPy, MATLAB or CSV files."""

import csv
import io
import os
import re

import numpy as np

from ..dsp.banks.waveforms import MAX_SYMBOLS, as_waveforms
from ..dsp.checks import InputError, warn
from .arrays import read_npy
from .errors import as_damage, check_regular_file, within
from .matlab import read_matlab
from .text import quoted, read_text

# A spreadsheet's error, such as #REF!, is no comment.
_COMMENT = re.compile(r"%|sep=|#(?!#+[,;\t]|[A-Z/0]+[!?]|N/A)")
_MAX_CELL_CHARACTERS = 1000


def load_waveforms(path: str | os.PathLike[str]) -> np.ndarray:
    """Read K × L waveforms, one a row, from a .npy, .mat or CSV file. A single column is one waveform."""
    check_regular_file(path, f"waveforms from {path}")
    with within(f"cannot use {path}"):
        values = _read(path)
        waveforms = as_waveforms(values.T if values.shape[1:] == (1,) else values)
    count, length = waveforms.shape
    if count > length:
        warn(
            f"{path} was read as {count} waveforms of {length} samples: transpose it if they are its columns"
        )
    return waveforms


def _read(path: str | os.PathLike[str]) -> np.ndarray:
    with open(path, "rb") as file:
        start, suffix = file.read(6), os.path.splitext(path)[1].lower()
        file.seek(0)
        with as_damage("the file is damaged, or is not in the format that its name says", unless=MemoryError):
            if start == b"\x93NUMPY" or suffix == ".npy":
                return read_npy(file, "it")
            if start == b"MATLAB" or (suffix == ".mat" and not start.startswith(b"#")):
                return read_matlab(file, "waveforms")
    if start.startswith(b"PK"):
        raise InputError("it is an archive or a workbook: save the waveforms as .npy, .mat or CSV")
    return _parse_table(read_text(path))


def _parse_table(text: str) -> np.ndarray:
    rows = _split(text)
    if rows and _is_header(rows[0][1], alone=len(rows) == 1):
        line, header = rows.pop(0)
        warn(f"line {line} of the waveforms, {quoted(' '.join(header))}, was skipped as a header")
        if not header[0]:  # a data frame's index column has no name
            rows = [(line, cells[1:]) for line, cells in rows]
    if not rows:
        raise InputError("it holds no numbers")
    first_line, width = rows[0][0], len(rows[0][1])
    if len(rows) > MAX_SYMBOLS and width > 1:
        raise InputError(f"it has {len(rows)} rows, one a waveform, and a bank holds at most {MAX_SYMBOLS}")
    values = np.empty((len(rows), width), complex)
    for row, (line, cells) in zip(values, rows, strict=True):
        if len(cells) != width:
            raise InputError(f"line {line} has {len(cells)} values, but line {first_line} has {width}")
        for column, cell in enumerate(cells):
            if (number := _number(cell)) is None:
                raise InputError(
                    f"line {line}, column {column + 1}: {quoted(cell)} is not a number such as 0.5-1.5i"
                )
            row[column] = number
    return values


def _split(text: str) -> list[tuple[int, list[str]]]:
    """The cells of each line that has any, with its number."""
    lines = [
        (number, content)
        for number, line in enumerate(io.StringIO(text), 1)
        if (content := line.rstrip().rstrip(",;")) and not _COMMENT.match(content)
    ]
    body = "\n".join(line for _, line in lines)
    separator = next((mark for mark in (";", "|", "\t", ",") if mark in body), None)
    if separator == "\t" and ",\t" in body:
        separator = ","
    try:
        return [(number, cells) for number, line in lines if (cells := _cells(line, separator))]
    except csv.Error as error:
        raise InputError(f"it is not a table of numbers: {error}") from error


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:  # spaces separate the numbers, except those around the sign in 1 + 2i
        words = " ".join(line.replace('"', " ").split())
        return words.replace(" + ", "+").replace(" - ", "-").split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _is_header(cells: list[str], alone: bool) -> bool:
    """Whether a first line holds names, or the column numbers that a data frame writes."""
    names = cells[1:] if len(cells) > 1 and not cells[0] else cells
    numbered = len(names) > 2 and names == [str(column) for column in range(len(names))]
    return not alone and (numbered or all(_number(n) is None and n[:1].isalpha() for n in names))


def _number(cell: str) -> complex | None:
    """A number as Python, NumPy, MATLAB or a spreadsheet writes it. A comma in it is a decimal mark."""
    if len(cell) > _MAX_CELL_CHARACTERS or "_" in cell:
        return None
    text = " ".join(cell.lower().replace("−", "-").replace(",", ".").split())
    text = re.sub(r" ?([-+]) ?", r"\1", text).replace("+-", "-")
    if text.startswith("(") and not text.endswith(("i)", "j)")):  # a spreadsheet's (1) means -1
        return None
    try:
        return complex(re.sub(r"\*?[ij](?=\)?$)", "j", text))
    except ValueError:
        return None
