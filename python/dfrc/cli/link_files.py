"""What ``send`` and ``receive`` share."""

import os

from ..dsp.checks import InputError


def refuse_overwrite(output: str | os.PathLike[str], *inputs: str | os.PathLike[str]) -> None:
    """Raise `InputError` if ``output`` is one of the command's own ``inputs``."""
    for path in inputs:
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"the output would overwrite the input {path}: choose another name")
