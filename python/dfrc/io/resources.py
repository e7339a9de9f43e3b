"""Where the GRC files and the examples are, in a checkout or after any kind of install."""

from pathlib import Path

# An install keeps both folders inside the package. A checkout keeps them beside python/.
_PACKAGE = Path(__file__).resolve().parent.parent


def _folder(name: str) -> Path:
    installed = _PACKAGE / name
    return installed if installed.is_dir() else _PACKAGE.parent.parent / name


def grc_folder() -> Path:
    """The folder of ``dfrc_*.block.yml`` files."""
    return _folder("grc")


def examples_folder() -> Path:
    """The folder that holds simulation/, hardware/ and the scene files."""
    return _folder("examples")
