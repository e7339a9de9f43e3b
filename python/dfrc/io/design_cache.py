"""Designs kept on disk, so that GRC and flowgraphs do not repeat a search."""

import contextlib
import functools
import hashlib
import inspect
import io
import math
import numbers
import os
import time
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ..dsp import banks
from ..dsp.banks.bank import Bank
from ..dsp.banks.designer import design
from ..dsp.banks.waveforms import as_waveforms
from ..dsp.checks import DfrcWarning, InputError, warn
from .atomic import atomic_write
from .bank_file import load_bank, save_bank

MAX_CACHE_BYTES = 500e6  # past this, the designs used longest ago are removed

_WARNINGS_MEMBER = "warnings.txt"


def cached_design(*args: Any, **options: Any) -> Bank:
    """`design`, with the same arguments and warnings, remembered under $XDG_CACHE_HOME/gr-dfrc/banks."""
    call = inspect.signature(design).bind(*args, **options)
    call.apply_defaults()
    path = _folder() / f"{_key(call.arguments)}.npz"
    try:
        bank, messages = _recall(path)
    except (InputError, OSError, KeyError, UnicodeError, zipfile.BadZipFile):  # absent or damaged
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DfrcWarning)
            bank = design(*args, **options)
        messages = [str(warning.message) for warning in caught]
        try:
            _store(path, bank, messages)
        except (InputError, OSError):
            warn(f"cannot write to the cache in {path.parent}, so the bank will be designed again each time")
    for message in messages:
        warn(message)
    return bank


def _folder() -> Path:
    root = os.environ.get("XDG_CACHE_HOME", "")
    return Path(root if os.path.isabs(root) else os.path.expanduser("~/.cache"), "gr-dfrc", "banks")


@functools.cache
def _code_digest() -> bytes:
    """Of the code that decides what a design comes to. A change in it starts the cache afresh."""
    sources = sorted(Path(banks.__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def _key(arguments: dict[str, Any]) -> str:
    digest = hashlib.sha256(_code_digest())
    for name, value in arguments.items():
        if name == "waveforms" and value is not None:
            waveforms = as_waveforms(value)
            value = waveforms.shape, hashlib.sha256(waveforms.tobytes()).digest()
        elif isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer():
            value = math.floor(value)  # 2e3 is 2000
        if name != "progress":
            digest.update(f"{name}={value!r};".encode())
    return digest.hexdigest()[:32]


def _recall(path: Path) -> tuple[Bank, list[str]]:
    bank = load_bank(path)
    with zipfile.ZipFile(path) as archive:
        messages = archive.read(_WARNINGS_MEMBER).decode().splitlines()
    _mark_used(path)
    return bank, messages


def _mark_used(path: Path) -> None:
    now = time.time_ns()  # the file system's own clock can be too coarse to order two uses
    with contextlib.suppress(OSError):  # a read-only cache still serves
        os.utime(path, ns=(now, now))


def _store(path: Path, bank: Bank, messages: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    contents = io.BytesIO()
    save_bank(bank, contents)
    with zipfile.ZipFile(contents, "a") as archive:
        archive.writestr(_WARNINGS_MEMBER, "\n".join(messages))
    with atomic_write(path) as file:
        file.write(contents.getbuffer())
    _mark_used(path)
    with contextlib.suppress(FileNotFoundError):  # another process is trimming too
        _trim(path.parent)


def _trim(folder: Path) -> None:
    kept = 0
    for path in sorted(folder.glob("*.npz"), key=os.path.getmtime, reverse=True):
        kept += path.stat().st_size
        if kept > MAX_CACHE_BYTES:
            path.unlink()
