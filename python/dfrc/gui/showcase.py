"""Opens the showcase flowgraph without GNU Radio Companion."""

import os
import runpy
import signal
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..dsp.checks import InputError
from ..io.resources import examples_folder, grc_folder

# Qt aborts the process if it cannot open a display, so another process tries first.
_TRY_DISPLAY = "from PyQt5.QtWidgets import QApplication; QApplication([])"
_GRCC = "from gnuradio.grc.compiler import main; main()"


def run_showcase() -> int:
    """Compile examples/simulation/showcase.grc and run it until its window closes. Returns an exit status."""
    for module, package in (("PyQt5", "python3-pyqt5"), ("pyqtgraph", "python3-pyqtgraph")):
        if find_spec(module) is None:
            raise InputError(f"the console needs {module}: install it ({package} on Debian and Ubuntu)")
    if _python(_TRY_DISPLAY).returncode:
        raise InputError(
            f"Qt cannot open a display (DISPLAY is {os.environ.get('DISPLAY') or 'not set'}): "
            "use a desktop or 'ssh -X', or leave out --gui"
        )
    print("Opening the console. The first start takes a while to compile.", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="dfrc-") as folder:
        source = examples_folder() / "simulation" / "showcase.grc"
        compiled = _python(_GRCC, "-o", folder, str(source))
        if compiled.returncode:
            raise InputError(f"GRC could not compile {source}:\n{compiled.stdout.strip()}")
        script = runpy.run_path(str(Path(folder) / "showcase.py"))
    if callable(signal.getsignal(signal.SIGHUP)):
        # An exception in Qt's loop would abort the process. The script closes cleanly on SIGTERM.
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    script["main"]()
    return 0


def _python(code: str, *args: str) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [sys.executable, "-c", code, *args],
        env=os.environ | {"GRC_BLOCKS_PATH": str(grc_folder())},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )
