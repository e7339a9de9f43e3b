"""Compile flowgraphs with grcc, and load or run what it generates."""

import contextlib
import functools
import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).resolve().parent.parent
BLOCKS = ROOT / "grc"
EXAMPLES = ROOT / "examples"
QUICK_GRCC = ROOT / "tests" / "quick_grcc.py"


def read_flowgraph(path):
    """A .grc file as plain data, with "options", "blocks" and "connections"."""
    return yaml.safe_load(Path(path).read_text())


def write_flowgraph(flowgraph, path):
    Path(path).write_text(yaml.safe_dump(flowgraph, sort_keys=False))
    return Path(path)


def compile_flowgraphs(paths, folder):
    """Compile .grc files into ``folder`` in one run of grcc. Returns {file's stem: generated script}."""
    if not shutil.which("grcc"):
        pytest.skip("grcc is not installed")
    done = subprocess.run(
        [sys.executable, QUICK_GRCC, "-o", str(folder), *map(str, paths)],
        env=os.environ | {"GRC_BLOCKS_PATH": str(BLOCKS), "HOME": str(folder)},
        capture_output=True,
        text=True,
        timeout=200,
    )
    output = done.stdout + done.stderr
    assert done.returncode == 0, output
    assert "Traceback" not in output, output  # grcc logs a variable that fails to evaluate, and goes on
    assert "is deprecated" not in output, output
    names = {Path(path).stem: read_flowgraph(path)["options"]["parameters"]["id"] for path in paths}
    return {stem: Path(folder) / f"{name}.py" for stem, name in names.items()}


def load_script(script):
    """Import a generated script without running it. Its top block class has the file's name."""
    spec = importlib.util.spec_from_file_location(Path(script).stem, script)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def run_python(*args, display=None, status=0, **options):
    """Run Python on ``args`` in a new process, which must end with ``status`` and without a traceback."""
    env = {key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY")}
    if display:
        env |= {"DISPLAY": display, "QT_QPA_PLATFORM": "xcb"}
    env |= options.pop("env", {})
    command = [sys.executable, *map(str, args)]
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


@contextlib.contextmanager
def virtual_display():
    """Yield the name of a private X display."""
    xvfb = shutil.which("Xvfb") or pytest.skip("Xvfb is not installed")
    command = [xvfb, "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "1400x900x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            number = server.stdout.readline().strip()
            assert number, "Xvfb did not start"
            yield f":{number}"
        finally:
            server.terminate()


@functools.cache
def qt_application():
    """A QApplication for this process that needs no display."""
    from PyQt5 import QtWidgets

    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["test", "-platform", "offscreen"])


def need_displays():
    """Skip the test without the displays' packages. PyQt5 comes first, or pyqtgraph may pick another Qt."""
    pytest.importorskip("PyQt5.QtWidgets")
    pytest.importorskip("pyqtgraph")
