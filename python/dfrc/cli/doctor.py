"""``dfrc doctor``: say what is in use and how to mend what is wrong. It runs on a bare Python."""

import argparse
import platform
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .. import __version__
from ..dsp.core.fftw_library import fftw
from ..io.resources import examples_folder, grc_folder, package_folder
from .common import print_json, say
from .doctor_probe import Probe, companion_python, outer_environment, probe
from .requirements import PACKAGES, install_commands

OK, NOTE, PROBLEM = "ok", "note", "problem"
_RUNTIME = "gnuradio.gr"
_GET_GNURADIO = "sudo apt-get install gnuradio, or: conda install -c conda-forge gnuradio"
_GET_FFTW = "sudo apt-get install libfftw3-single3, or: conda install -c conda-forge fftw"
_CHECKOUT_RUN = grc_folder().parent / "run"
_REGISTER = f"{shlex.quote(str(_CHECKOUT_RUN)) if _CHECKOUT_RUN.exists() else 'dfrc'} doctor --register"
_MODULES = [package.module for package in PACKAGES]


class Check(NamedTuple):
    name: str
    status: str
    found: str
    remedy: str = ""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--register", action="store_true", help="make the blocks work in GRC, for this user")
    action.add_argument("--unregister", action="store_true", help="undo --register")
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")


def run(args: argparse.Namespace) -> int:
    """Exit 1 if there is a problem. Something that only GRC or speed needs is a note."""
    ours = probe(sys.executable, [*_MODULES, _RUNTIME])
    companion = _probe_companion()
    if args.register or args.unregister:
        if not _change_registration(args.register, ours, companion):
            return 1
        companion = _probe_companion()
    checks = [
        Check("gr-dfrc", OK, f"{__version__} in {package_folder()}"),
        Check("examples", OK, str(examples_folder())),
        Check("Python", OK, f"{platform.python_version()} at {sys.executable}"),
        _check_gnuradio(ours, companion),
        *_check_packages(ours, companion),
        _check_fft(),
        *_check_uhd(),
        *_check_companion(ours, companion, PROBLEM if args.register else NOTE),
    ]
    healthy = all(check.status != PROBLEM for check in checks)
    if args.json:
        print_json({"healthy": healthy, "checks": [check._asdict() for check in checks]})
    else:
        _print_checks(checks)
    return 0 if healthy else 1


def _print_checks(checks: list[Check]) -> None:
    for check in checks:
        first, *rest = check.found.splitlines()
        print(f"{check.status:8}{check.name:16}{first}")
        for line in rest + [f"to mend: {line}" for line in check.remedy.splitlines()]:
            print(f"{'':24}{line}")


def _probe_companion() -> Probe | None:
    python = companion_python()
    # gnuradio.dfrc comes before the packages, because a registered one brings them along.
    modules = ["numpy", _RUNTIME, "gnuradio.grc", "gi", "gnuradio.dfrc", *_MODULES]
    return probe(python, modules, outer_environment()) if python else None


def _check_gnuradio(ours: Probe, companion: Probe | None) -> Check:
    if error := ours.error(_RUNTIME):
        remedy = _GET_GNURADIO
        if companion and not companion.error(_RUNTIME):
            venv = shlex.join([companion.python, "-m", "venv", "--system-site-packages", "VENV"])
            remedy = f"{companion.python} has GNU Radio: install gr-dfrc in a venv made by {venv}"
        elif "numpy" in error.lower() or "No module named" not in error:
            remedy = "if pip installed a NumPy, remove it: GNU Radio needs the one that it was built with"
        return Check("GNU Radio", PROBLEM, error, remedy)
    facts = ours.modules[_RUNTIME]
    found = f"{facts['version']} in {Path(facts['folder']).parent}"
    if facts["version"].lstrip("v").startswith(("3.7.", "3.8.", "3.9.")):
        return Check("GNU Radio", PROBLEM, f"{found}; 3.10 is needed", _GET_GNURADIO)
    return Check("GNU Radio", OK, found)


def _check_packages(ours: Probe, companion: Probe | None) -> Iterator[Check]:
    numpy_version = ours.modules["numpy"].get("version")
    theirs = companion.modules["numpy"].get("version") if companion else None
    for package in PACKAGES:
        facts = ours.modules[package.module]
        found = f"{facts.get('version')} in {facts.get('folder')}".strip()
        if "error" in facts:
            status = NOTE if package.needed_for in ("speed", "the displays") else PROBLEM
            remedy = "\n".join(install_commands([package], numpy_version))
            yield Check(package.module, status, f"{facts['error']} (needed for {package.needed_for})", remedy)
        elif package.module == "numpy" and theirs and theirs.split(".")[0] != facts["version"].split(".")[0]:
            remedy = shlex.join([sys.executable, "-m", "pip", "install", f"numpy=={theirs}"])
            status = PROBLEM if ours.error(_RUNTIME) else NOTE
            yield Check("numpy", status, f"{found}, but GNU Radio Companion's Python has {theirs}", remedy)
        else:
            yield Check(package.module, OK, found)


def _check_fft() -> Check:
    if fftw is None:
        found = "SciPy, the slower fallback: FFTW's libfftw3f_threads is not installed"
        return Check("FFT", NOTE, found, _GET_FFTW)
    return Check("FFT", OK, "FFTW")


def _check_uhd() -> Iterator[Check]:
    """Debian's GNU Radio only suggests the package with UHD's tools. No device is looked for."""
    if not shutil.which("uhd_images_downloader"):
        found = "its tools are not installed, so a USRP B200 or B210 would not be found"
        yield Check("UHD", NOTE, found, "sudo apt-get install uhd-host && sudo uhd_images_downloader")


def _check_companion(ours: Probe, companion: Probe | None, bad: str) -> Iterator[Check]:
    """Whether the blocks appear in GRC, and whether its flowgraphs can run them."""
    if companion is None or companion.error("gnuradio.grc"):
        cause = companion.error("gnuradio.grc") if companion else "gnuradio-companion is not on the PATH"
        yield Check("GRC", bad, str(cause), _GET_GNURADIO)
        return
    if error := companion.error("gi"):
        remedy = "sudo apt-get install python3-gi-cairo gir1.2-gtk-3.0 adwaita-icon-theme librsvg2-common"
        yield Check("GRC", NOTE, f"its window cannot open: {error}", remedy)
    else:
        yield Check("GRC", OK, f"runs on {companion.python}")
    paths = companion.modules["gnuradio.grc"]["block_paths"]
    yield Check("GRC block paths", OK, "\n".join(paths) or "none")
    yield _check_block_files(paths, bad)
    folder = companion.modules["gnuradio.dfrc"].get("folder")
    lacking = [name for name in _MODULES if companion.error(name) and not ours.error(name)]
    if error := companion.error("gnuradio.dfrc"):
        yield Check("GRC import", bad, f"its flowgraphs cannot import the blocks: {error}", _REGISTER)
    elif Path(str(folder)) != package_folder():
        remedy = f"{_REGISTER}; if that copy still wins, uninstall it"
        yield Check("GRC import", bad, f"its flowgraphs use another copy, in {folder}", remedy)
    elif lacking:
        yield Check("GRC import", bad, f"its flowgraphs cannot import {', '.join(lacking)}", _REGISTER)
    else:
        yield Check("GRC import", OK, "its flowgraphs use this gr-dfrc")


def _check_block_files(paths: list[str], bad: str) -> Check:
    pattern = "dfrc_*.block.yml"
    wanted = {file.name: file.read_bytes() for file in grc_folder().glob(pattern)}
    if not wanted:
        return Check("GRC blocks", PROBLEM, f"there are none in {grc_folder()}", "install gr-dfrc again")
    seen = {file.name: file for path in paths for file in Path(path).rglob(pattern) if file.is_file()}
    stale = sorted({str(file.parent) for name, file in seen.items() if file.read_bytes() != wanted.get(name)})
    if stale:  # the last one found wins
        remedy = f"remove the {pattern} files there, then run {_REGISTER}"
        return Check("GRC blocks", bad, f"GRC uses another version's, from {', '.join(stale)}", remedy)
    if len(seen) < len(wanted):
        return Check("GRC blocks", bad, f"GRC finds {len(seen)} of our {len(wanted)}", _REGISTER)
    return Check("GRC blocks", OK, f"GRC finds all {len(wanted)}, under [DFRC]")


def _change_registration(register: bool, ours: Probe, companion: Probe | None) -> bool:
    if companion is None or (error := companion.error("gnuradio.grc") or ours.error("numpy")):
        cause = error if companion else "gnuradio-companion is not on the PATH"
    elif companion.user_site is None:
        cause = f"{companion.python} ignores the user's site-packages (is PYTHONNOUSERSITE set?)"
    else:
        from . import registration  # it needs NumPy

        places = Path(companion.user_site), Path(companion.modules[_RUNTIME]["settings"], "config.conf")
        if register:
            roots = {ours.modules[name].get("root") for name in _MODULES}
            dependencies = [path for path in ours.path if path in roots and path not in companion.path]
            other_blocks = companion.modules["gnuradio.grc"]["local_blocks_path"]
            changed = registration.register(*places, dependencies, other_blocks)
        else:
            changed = registration.unregister(*places)
        report = f"changed {' and '.join(map(str, changed))}; restart GRC" if changed else "nothing to undo"
        say(report)
        return True
    say(f"error: cannot change GRC's settings: {cause}")
    return False
