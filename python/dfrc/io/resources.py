"""Where the package, its GRC files and its examples are, in a checkout or after any kind of install."""

from pathlib import Path


def package_folder() -> Path:
    """The folder of ``gnuradio.dfrc``, with links resolved."""
    return Path(__file__).resolve().parent.parent


def _folder(name: str) -> Path:
    """An install keeps these folders inside the package, and a checkout keeps them beside python/."""
    installed = package_folder() / name
    return installed if installed.is_dir() else package_folder().parent.parent / name


def grc_folder() -> Path:
    """The folder of ``dfrc_*.block.yml`` files."""
    return _folder("grc")


def examples_folder() -> Path:
    """The folder that holds simulation/, hardware/ and scenes/."""
    return _folder("examples")
