"""An array's calibration, as JSON."""

import dataclasses
import json
import os

from ..dsp.angle import Calibration
from ..dsp.checks import InputError, as_int
from .atomic import atomic_write
from .text import read_text

FORMAT_VERSION = 1
MAX_BYTES = 1 << 16


def save_calibration(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Write a calibration file."""
    fields = {"format_version": FORMAT_VERSION} | dataclasses.asdict(calibration)
    with atomic_write(path) as file:
        file.write(json.dumps(fields, indent=2).encode() + b"\n")


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a file from ``dfrc calibrate``."""
    text = read_text(path, MAX_BYTES)
    try:
        fields = json.loads(text)
        if (version := as_int("format_version", fields["format_version"], 1)) > FORMAT_VERSION:
            raise InputError(f"format_version {version} is newer than this gr-dfrc reads: upgrade it")
        return Calibration(fields["spacing_wavelengths"], fields["phases_deg"], fields.get("carrier_hz", 0))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except KeyError as error:
        raise InputError(f"{path} is not a calibration: it has no {error.args[0]}") from None
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{path} is not a calibration: make one with 'dfrc calibrate'") from None
