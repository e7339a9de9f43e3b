"""The Python packages that we need, and how to get the missing ones. It uses the standard library alone.

As a script it prints that advice for the Python that runs it, which CMake shows.
"""

import importlib.util
import shlex
import shutil
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class Package(NamedTuple):
    module: str  # also its name for pip
    debian: str  # empty if Debian 12 has none
    needed_for: str


PACKAGES = [
    Package("numpy", "python3-numpy", "everything"),
    Package("scipy", "python3-scipy", "everything"),
    Package("matplotlib", "python3-matplotlib", "pictures"),
    Package("threadpoolctl", "python3-threadpoolctl", "steady speed"),
    Package("numba", "python3-numba", "speed"),
    Package("sigmf", "", "reading SigMF"),
    Package("jsonschema", "python3-jsonschema", "reading SigMF"),
    Package("reedsolo", "", "error correction"),
    Package("PyQt5", "python3-pyqt5", "the displays"),
    Package("pyqtgraph", "python3-pyqtgraph", "the displays"),
]
if sys.version_info < (3, 11):
    PACKAGES.append(Package("tomli", "python3-tomli", "scene files"))


def install_commands(missing: Sequence[Package], numpy_version: str | None) -> list[str]:
    """Shell commands that give this Python the ``missing`` packages, and leave its NumPy alone."""
    in_venv = sys.prefix != sys.base_prefix
    use_apt = not in_venv and sys.base_prefix == "/usr" and shutil.which("apt-get")
    from_apt = [package.debian for package in missing if use_apt and package.debian]
    from_pip = [package.module for package in missing if not (use_apt and package.debian)]
    commands = [["sudo", "apt-get", "install", *from_apt]] if from_apt else []
    if from_pip:
        managed = not in_venv and Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists()
        flags = ["--user", "--break-system-packages"] if managed else []
        pin = [f"numpy=={numpy_version}"] if numpy_version else []
        commands.append([sys.executable, "-m", "pip", "install", *flags, *from_pip, *pin])
    return [shlex.join(command) for command in commands]


def _print_advice() -> None:
    import numpy

    missing = [package for package in PACKAGES if importlib.util.find_spec(package.module) is None]
    if missing:
        print(f"{sys.executable} lacks these packages:")
        print(*(f"  {package.module}, for {package.needed_for}" for package in missing), sep="\n")
        print("Get them with:", *install_commands(missing, numpy.__version__), sep="\n  ")


if __name__ == "__main__":
    _print_advice()
