"""Banks as .npz files."""

import dataclasses
import os
import zipfile
from typing import IO, Any

import numpy as np

from ..dsp.banks.bank import Bank, check_bank
from ..dsp.banks.waveforms import as_waveforms, estimate_samples_per_chip
from ..dsp.checks import InputError, as_int
from .arrays import read_npy
from .atomic import atomic_write
from .errors import as_damage, check_regular_file, within

FORMAT_VERSION = 1

_ARRAYS = ("waveforms", "filters")
_REQUIRED = (*_ARRAYS, "circular", "delay", "pri")
_FIELDS = tuple(field.name for field in dataclasses.fields(Bank))

BankFile = str | os.PathLike[str] | IO[bytes]


def save_bank(bank: Bank, path: BankFile) -> None:
    """Write ``bank`` to a path, which is replaced whole or not at all, or to an open binary file."""
    check_bank(bank)
    if isinstance(path, str | os.PathLike):
        with atomic_write(path) as file:
            save_bank(bank, file)
    else:
        np.savez(path, format_version=FORMAT_VERSION, **{name: getattr(bank, name) for name in _FIELDS})


def load_bank(path: BankFile) -> Bank:
    """Read a bank from a path or an open binary file. Keys that this release does not know are ignored."""
    name = "the bank"
    if isinstance(path, str | os.PathLike):
        name = f"bank {os.fspath(path)}"
        check_regular_file(path, name)
    with within(f"cannot use {name}"):
        return _to_bank(_read_fields(path))


@as_damage("the file is damaged, or is not an .npz bank from 'dfrc design'", unless=MemoryError)
def _read_fields(path: BankFile) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            keys = {member.removesuffix(".npy") for member in archive.namelist()}
            if "format_version" in keys:
                _check_version(_read_key(archive, "format_version"))
            if missing := [key for key in ("format_version", *_REQUIRED) if key not in keys]:
                raise InputError(f"it lacks {', '.join(missing)}")
            return {key: _read_key(archive, key) for key in _FIELDS if key in keys}
    except PermissionError as error:
        raise InputError(str(error.strerror)) from error


def _read_key(archive: zipfile.ZipFile, key: str) -> Any:
    with archive.open(f"{key}.npy") as member:
        array = read_npy(member, key)
        if member.read(1):  # reaching the end also checks the CRC
            raise InputError(f"the file is damaged: {key} is longer than its header says")
    if key in _ARRAYS:
        return array
    if array.size != 1:
        raise InputError(f"{key} must be a single value, not an array of shape {array.shape}")
    return array.item()


def _check_version(version: Any) -> None:
    if as_int("format_version", version, 1) > FORMAT_VERSION:
        raise InputError(
            f"its format_version is {version}, and this release reads up to {FORMAT_VERSION}: upgrade gr-dfrc"
        )


def _to_bank(fields: dict[str, Any]) -> Bank:
    if "samples_per_chip" not in fields:
        fields["samples_per_chip"] = estimate_samples_per_chip(as_waveforms(fields["waveforms"]))
    bank = Bank(**fields)
    mean = np.abs(bank.responses.mean(axis=0))
    if not mean[bank.delay] > 0.5 * mean.max():
        raise InputError(
            f"delay is {bank.delay} but the response peaks at {mean.argmax()}, so every range would be wrong"
        )
    return bank
