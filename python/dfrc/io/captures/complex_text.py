"""Samples as text, each written as one complex number: 1.5-2i as in MATLAB, or (1.5-2j) as in Python."""

import re

import numpy as np

from ...dsp.angle import MAX_CHANNELS
from ...dsp.checks import InputError
from ..text import quoted

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(
    rf"(?<![\w.+-])(?:([+-]?{_NUMBER}) ?(?=[+-]))?(?:\+ ?(?=-))?([+-]? ?{_NUMBER}) ?\*?[ij]\b", re.I
)
_REAL = re.compile(rf"[+-]?{_NUMBER}", re.I)
_DECIMAL_COMMA = re.compile(r"[+-] ?\d+,\d+(?:e[+-]?\d+)?[ij]\b", re.I)
_PADDING = re.compile(r"[\s,;|\"'()\[\]]+")


def has_complex_numbers(text: str) -> bool:
    """Whether it holds a few, and so not just a heading such as "Run 3i"."""
    return len(_COMPLEX.findall(text[:4096])) >= 3


def parse_complex(rows: list[tuple[int, str]]) -> np.ndarray:
    """Lines × columns, from (line number, line). Headings, and columns of anything else, are left out."""
    sample = "\n".join(line[:4096] for _, line in rows[:100])
    if _DECIMAL_COMMA.search(sample):
        rows = [(number, line.replace(",", ".")) for number, line in rows]
    table: list[list[complex]] = []
    others = 0  # plain numbers on a line, such as its index
    for number, line in rows:
        values, words = _split(line)
        plain = [word for word in words if _REAL.fullmatch(word)]
        if not table:
            if plain == words and plain and not values and number > rows[0][0]:
                raise InputError(f"line {number}, {quoted(line)}, has no complex number, but later ones do")
            if not values or (plain != words and not any(value.real for value in values)):  # a heading
                continue
            others = len(plain)
        elif plain == words and not values and len(table[0]) == 1 and len(plain) == others + 1:
            values = [complex(plain.pop())]  # it has no imaginary part
        elif len(values) != len(table[0]) or len(plain) != others:
            raise InputError(f"line {number}, {quoted(line)}, does not have the columns of the first line")
        table.append(values)
    if not table:
        raise InputError(f"line {rows[0][0]}, {quoted(rows[0][1])}, starts no table of complex numbers")
    if others and len(table[0]) > MAX_CHANNELS:
        raise InputError("its rows mix plain numbers with complex ones: write each as a+bi")
    return np.array(table)


def _split(line: str) -> tuple[list[complex], list[str]]:
    """A line's complex numbers, and its other words."""
    values = [
        complex(float(real or 0), float(imaginary.replace(" ", "")))
        for real, imaginary in _COMPLEX.findall(line)
    ]
    return values, _PADDING.sub(" ", _COMPLEX.sub(" ", line)).split()
