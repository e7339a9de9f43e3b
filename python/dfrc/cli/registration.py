"""Make the blocks appear and run in GNU Radio Companion for this user, and undo that.

GRC never looks in a venv or an unusual prefix. So a small ``gnuradio.dfrc`` in the user's site-packages
forwards to this install, and GNU Radio's config.conf names the GRC files through a link in it.
"""

import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..dsp.checks import InputError
from ..io.atomic import atomic_write
from ..io.resources import grc_folder, package_folder

_HEADER = "# Written by 'dfrc doctor --register'. 'dfrc doctor --unregister' removes it.\n"
_FORWARDER = """
import os as _os
import sys as _sys

_site = _os.path.dirname(_os.path.dirname(__path__[0]))
_registration, __path__ = __path__[0], [{package!r}]
__file__ = _os.path.join(__path__[0], "__init__.py")
if not _os.path.exists(__file__):
    raise ImportError(
        f"gr-dfrc is gone from {{__path__[0]}}: register it again, or delete {{_registration}}"
    )

# Its dependencies become visible only now, so that other programs are not affected.
_at = _sys.path.index(_site) if _site in _sys.path else len(_sys.path)
_sys.path[_at:_at] = [_path for _path in {dependencies!r} if _path not in _sys.path]
with open(__file__, "rb") as _file:
    exec(compile(_file.read(), __file__, "exec"))
"""
_SETTING = re.compile(r"\s*local_blocks_path\s*=([^#]*)")
_ENTRY = os.path.join("gnuradio", "dfrc", "grc")


def register(
    user_site: Path, config: Path, dependencies: Sequence[str], other_blocks: str = ""
) -> list[Path]:
    """Return what was written. ``dependencies`` are the folders that GRC's Python lacks on its path.

    ``other_blocks`` is the local block path in force, which is kept.
    """
    folder = user_site / "gnuradio" / "dfrc"
    if re.search(r"[#:\n]", str(folder)):
        raise InputError(f"GNU Radio's settings cannot name {folder}: set GRC_BLOCKS_PATH={grc_folder()}")
    written = [config]
    if folder.resolve() != package_folder():  # or else pip or CMake installed us just there
        if folder.exists() and not _is_forwarder(folder):
            raise InputError(f"another gr-dfrc is installed in {folder}: remove it first")
        folder.mkdir(parents=True, exist_ok=True)
        with atomic_write(folder / "__init__.py") as file:
            code = _FORWARDER.format(package=str(package_folder()), dependencies=list(dependencies))
            file.write((_HEADER + code).encode())
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        (folder / "grc").unlink(missing_ok=True)
        (folder / "grc").symlink_to(grc_folder())
        written.append(folder)
    _set_block_path(config, str(folder / "grc"), other_blocks)
    return written


def unregister(user_site: Path, config: Path) -> list[Path]:
    """Return what was changed or removed."""
    changed = [config] if _set_block_path(config, None) else []
    folder = user_site / "gnuradio" / "dfrc"
    if _is_forwarder(folder):
        shutil.rmtree(folder)
        if not any(folder.parent.iterdir()):
            folder.parent.rmdir()
        changed.append(folder)
    return changed


def _is_forwarder(folder: Path) -> bool:
    module = folder / "__init__.py"
    return module.is_file() and module.read_bytes().startswith(_HEADER.encode())


def _set_block_path(config: Path, entry: str | None, inherited: str = "") -> bool:
    """Make ``entry`` our only one in [grc] local_blocks_path, and keep every other line as it is."""
    lines = os.fsdecode(config.read_bytes()).splitlines(keepends=True) if config.exists() else []
    section, header, found = "", None, None
    for number, line in enumerate(lines):
        if line.lstrip().startswith("["):
            section = line.strip().lower()
            header = number if section.startswith("[grc]") else header
        elif section.startswith("[grc]") and (match := _SETTING.match(line)):
            found, inherited = number, match[1].strip()
    old = [path for path in inherited.split(os.pathsep) if path]
    new = [path for path in old if not path.endswith(_ENTRY)] + ([entry] if entry else [])
    if new == old and (found is not None or not entry):
        return False
    setting = [f"local_blocks_path = {os.pathsep.join(new)}\n"] if new else []
    if lines and not lines[-1].endswith("\n"):
        lines[-1] += "\n"
    if found is not None:
        lines[found : found + 1] = setting
    elif header is not None:
        lines[header + 1 : header + 1] = setting
    else:
        lines += ["[grc]\n", *setting]
    config.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(config) as file:
        file.write(os.fsencode("".join(lines)))
    return True
