"""Find out what a Python can import, in a process of its own, since a broken library can crash one."""

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

_MARK = "dfrc-probe "
# One marked line for each module, so that a crash shows which import caused it.
_SCRIPT = f"""
import importlib, json, os, site, sys
sys.path[:] = filter(None, sys.path)
def report(name, **facts):
    print("\\n{_MARK}" + json.dumps([name, facts]), flush=True)
report("", path=sys.path, user_site=site.getusersitepackages() if site.ENABLE_USER_SITE else None)
for name in sys.argv[1:]:
    try:
        module = importlib.import_module(name)
        file = os.path.realpath(module.__file__ or "")
        root = os.path.dirname(module.__path__[0] if hasattr(module, "__path__") else module.__file__)
        facts = dict(version=str(getattr(module, "__version__", "")), folder=os.path.dirname(file), root=root)
        if name == "gnuradio.gr":
            paths = getattr(module, "paths", None)
            facts["version"] = module.version()
            facts["settings"] = str(paths.userconf() if paths else module.userconf_path())
        if name == "gnuradio.grc":
            from gnuradio import gr
            from gnuradio.grc.core.Config import Config
            facts["block_paths"] = Config(gr.version(), prefs=gr.prefs()).block_paths
            facts["local_blocks_path"] = gr.prefs().get_string("grc", "local_blocks_path", "")
        if name == "gi":
            module.require_version("Gtk", "3.0")
            module.require_version("PangoCairo", "1.0")
        report(name, **facts)
    except Exception as error:
        report(name, error=(str(error).strip() or repr(error)).splitlines()[0])
"""


@dataclass
class Probe:
    """For each module, its ``version``, ``folder`` and ``root`` on the path, or an ``error``."""

    python: str
    modules: dict[str, dict[str, Any]] = field(default_factory=dict)
    path: list[str] = field(default_factory=list)
    user_site: str | None = None

    def error(self, module: str) -> str | None:
        return self.modules[module].get("error")


def probe(python: str, modules: Sequence[str], environment: dict[str, str] | None = None) -> Probe:
    """Import ``modules`` in ``python``. After a crash it goes on with the rest in a new process."""
    found = Probe(python)
    while left := [name for name in modules if name not in found.modules]:
        try:
            command = [python, "-c", _SCRIPT, *left]
            done = subprocess.run(command, capture_output=True, env=environment, timeout=120, check=False)
        except (OSError, subprocess.TimeoutExpired) as error:
            cause = error.strerror if isinstance(error, OSError) else "it does not answer"
            found.modules |= {name: {"error": f"cannot run {python}: {cause}"} for name in left}
            break
        for line in done.stdout.decode(errors="replace").splitlines():
            if line.startswith(_MARK):
                name, facts = json.loads(line.removeprefix(_MARK))
                if name:
                    found.modules[name] = facts
                else:
                    found.path, found.user_site = facts["path"], facts["user_site"]
        for name in [name for name in left if name not in found.modules][:1]:
            found.modules[name] = {"error": f"importing it ends Python with status {done.returncode}"}
    return found


def companion_python() -> str | None:
    """The Python that runs GNU Radio Companion and its flowgraphs, or None if GRC is not on the PATH."""
    script = shutil.which("gnuradio-companion") or shutil.which("grcc")
    if script is None:
        return None
    with open(script, "rb") as file:
        line = file.readline(1000).decode(errors="replace")
    words = line.removeprefix("#!").split() if line.startswith("#!") else []
    python = next((word for word in words if "python" in os.path.basename(word)), None)
    return shutil.which(python) if python else getattr(sys, "_base_executable", sys.executable)


def outer_environment() -> dict[str, str]:
    """The environment that GRC would start in: ours, without what the launcher added."""
    environment = dict(os.environ)
    if "DFRC_OUTER_PYTHONPATH" in environment:
        environment["PYTHONPATH"] = environment.pop("DFRC_OUTER_PYTHONPATH")
    return environment
