"""The one place that decodes text files from users."""

import codecs
import os

from ..dsp.checks import InputError

_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_READ_BYTES = 1 << 24


def read_text(path: str | os.PathLike[str], max_bytes: int = 1 << 26) -> str:
    """Return a file's text, decoded by `decode_text`. A file of more than ``max_bytes`` is refused."""
    return decode_text(read_file(path, max_bytes), str(path))


def read_file(path: str | os.PathLike[str], max_bytes: int) -> bytearray:
    data = bytearray()
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            while max(size, len(data)) <= max_bytes and (part := file.read(_READ_BYTES)):
                data += part
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is too large: the limit is {max_bytes / 2**20:g} MiB")
    return data


def decode_text(data: bytes | bytearray, name: str) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or else Windows-1252, and end every line with a bare line feed.

    Our formats give meaning to ASCII alone, so a wrong code page can only garble a comment or a name.
    """
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{name} is not text, or is damaged {encoding.upper()}") from error
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # a byte-order mark, and DOS's end of file
    text = text.replace("\r\r\n", "\n")  # as Python's csv module often writes on Windows
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes | bytearray) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:256:2], data[1:256:2]  # without a mark, UTF-16 shows by the zero half of ASCII
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8"


def quoted(text: str, limit: int = 40) -> str:
    """A piece of a user's text, shortened and with its control characters escaped, for an error message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def printable(value: object) -> str:
    """A user's text, with spaces for the characters that could move a terminal's cursor or break a line."""
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def spreadsheet_text(value: object) -> str:
    """The same for a CSV cell, which a spreadsheet must not take for a formula."""
    text = printable(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
