"""Tell a capture by its content, and only then by its name."""

import os
from pathlib import Path

from ...dsp.checks import InputError
from ..errors import within
from ..recording_files import DATA, META, open_member
from ..recording_samples import RAW_SUFFIXES
from .arrays import read_mat, read_numpy
from .capture import Capture
from .meta_sink import is_header, read_meta_sink
from .sdriq import is_sdriq, read_sdriq
from .table import is_text, read_table
from .wav import read_wav

_NOT_READ = {
    b"PK\x03\x04": "a zip archive, such as an .npz or a spreadsheet: save the samples alone, as .npy or CSV",
    b"\x1f\x8b\x08": "compressed with gzip: unpack it",
    b"\xfd7zXZ\0": "compressed with xz: unpack it",
    b"\x89HDF\r\n": "an HDF5 file: save the samples as .npy",
    b"\x89PNG\r\n": "a picture",
    b"fLaC": "a FLAC file: convert it to WAV",
    b"RIFX": "a big-endian WAV file: convert it to a usual one",
    b"riff\x2e\x91": "a Wave64 file: convert it to RF64",
}
_HEADED = (".wav", ".npy", ".mat", ".sdriq")
_DETACHED = ".hdr"


def open_capture(path: Path, datatype: str | None, channels: int, variable: str | None) -> Capture:
    """``datatype`` and ``channels`` describe a raw file, and ``variable`` chooses from a MATLAB one."""
    file, suffix = open_member(path), path.suffix.lower()
    start = file.read(0, 4096)
    with within(path):
        if start[:4] in (b"RIFF", b"RF64", b"BW64") and start[8:12] == b"WAVE":
            return read_wav(file)
        if start.startswith(b"\x93NUMPY"):
            return read_numpy(file)
        if start.startswith(b"MATLAB "):
            return read_mat(file, variable)
        if is_sdriq(start):
            return read_sdriq(file)
        if is_header(start):
            detached = suffix == _DETACHED
            return read_meta_sink(
                open_member(path.with_suffix("")) if detached else file, file if detached else None
            )
        beside = path.with_name(path.name + _DETACHED)
        if os.path.isfile(beside) and is_header((headers := open_member(beside)).read(0, 4096)):
            return read_meta_sink(file, headers)
        if kind := next((kind for magic, kind in _NOT_READ.items() if start.startswith(magic)), None):
            raise InputError(f"it is {kind}")
        if is_text(start):
            return read_table(file)
    if datatype := datatype or RAW_SUFFIXES.get(suffix):
        return Capture(file, datatype, channels=channels)
    if suffix == DATA:
        raise InputError(f"{path} has no {META} file beside it: restore that, or give the sample type")
    if suffix in _HEADED:
        raise InputError(
            f"{path} does not start as a {suffix} file does: it is cut short, damaged, or too old"
        )
    raise InputError(
        f"cannot tell what {path} holds: name a SigMF, WAV, .sdriq, .npy, .mat or CSV recording, or a raw "
        ".cf32, .ci16 or .cu8 file, or give the sample type (--datatype)"
    )
