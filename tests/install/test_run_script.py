"""./run on a pretend machine, where apt-get, sudo and pip only note how they were called."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
TOOLS = "bash cat chmod cksum cut dirname env flock grep ln mkdir mv readlink rm sed tail tee touch true"
FAKES = {
    "id": "echo 1000",
    "sudo": 'echo sudo >>"$MACHINE/log"; [ ! -e "$MACHINE/no-sudo" ] && exec "$@"',
    "dpkg": "",
    "apt-cache": "",
    "dpkg-query": 'grep -qw -- "install.* $4" "$MACHINE/log" && echo installed',
    "apt-get": 'echo "apt-get $*" | tee -a "$MACHINE/log"',
    # Has GNU Radio once that is installed, and makes venvs without the slow ensurepip.
    "python3": """grep -q "install.* gnuradio" "$MACHINE/log" || { echo "no gnuradio" >&2; exit 1; }
        [ "$2" = venv ] && set -- "$@" --without-pip
        exec "$REAL_PYTHON" "$@" """,
}
FAKE_PIP = """
import os, pathlib, signal, sys
machine = pathlib.Path(os.environ["MACHINE"])
if sys.argv[1] == "install":
    wanted = pathlib.Path(sys.argv[-1]).read_text().split() if "-r" in sys.argv else sys.argv[-1:]
    print("pip", *sys.argv[1:], *wanted, sys.stdin.read(), file=open(machine / "log", "a"), flush=True)
    print("pip's chatter")
    if (machine / "interrupt").exists():
        (machine / "interrupt").unlink()
        os.killpg(0, signal.SIGKILL)
    sys.exit((machine / "offline").exists() or (machine / "no-numba").exists() and "numba" in wanted)
"""
FAKE_CHECKER = """
import os, sys
print(os.path.basename(sys.argv[0]), *sys.argv[1:])
sys.exit(os.path.basename(sys.argv[0]) == os.environ.get("FAILING"))
"""
FAKE_MAIN = """
import os, sys
def main():
    print(os.path.realpath(__file__), sys.argv[1:], sys.stdin.read())
    return 3 * ("fail" in sys.argv)
"""


class Machine:
    def __init__(self, folder):
        self.folder, self.checkout = folder, folder / "a checkout"
        files = {f"bin/{name}": f"#!/bin/sh\n{text}\n" for name, text in FAKES.items()}
        files |= {f"modules/{name}.py": FAKE_CHECKER for name in ("ruff", "mypy", "pytest")}
        files |= {"modules/pip.py": FAKE_PIP, "log": "", "a checkout/python/dfrc/cli/main.py": FAKE_MAIN}
        files |= {
            "a checkout/python/dfrc/__init__.py": "",
            "cwd/gnuradio.py": "raise SystemExit('from the cwd')",
        }
        files |= {
            f"a checkout/{name}": (ROOT / name).read_text()
            for name in ("run", "pyproject.toml", "apps/dfrc.in")
        }
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)
        for tool in filter(None, map(shutil.which, TOOLS.split())):
            (folder / "bin" / Path(tool).name).symlink_to(tool)
        inherited = {key: value for key, value in os.environ.items() if key != "DFRC_PYTHON"}
        self.environment = inherited | {
            "PATH": str(folder / "bin"),
            "HOME": str(folder),
            "MACHINE": str(folder),
            "REAL_PYTHON": sys.executable,
            "PYTHONPATH": str(folder / "modules"),
        }

    def start(self, *args, script=None, **variables):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        options = {"cwd": self.folder / "cwd", "env": self.environment | variables, "start_new_session": True}
        return subprocess.Popen([script or self.checkout / "run", *args], text=True, **pipes, **options)

    def run(self, *args, status=0, **options):
        process = self.start(*args, **options)
        out, err = process.communicate("typed", timeout=100)
        assert process.returncode == status, err
        return out, err

    def calls(self, program):
        return [line for line in (self.folder / "log").read_text().splitlines() if line.startswith(program)]

    def output(self, *args):
        return f"{self.checkout.resolve()}/python/dfrc/cli/main.py {list(args)} typed\n"


@pytest.fixture
def machine(tmp_path):
    if sys.version_info < (3, 11):
        (tmp_path / "modules").mkdir()
        (tmp_path / "modules" / "tomli").symlink_to(Path(pytest.importorskip("tomli").__file__).parent)
    return Machine(tmp_path)


def test_a_fresh_machine_is_set_up_once_even_by_two_runs_at_once(machine):
    (machine.folder / "link").symlink_to(machine.checkout / "run")
    processes = [machine.start("demo", "a b"), machine.start("demo", "a b", script=machine.folder / "link")]
    outs, errs = zip(*(process.communicate("typed", timeout=100) for process in processes), strict=True)
    assert outs == (machine.output("demo", "a b"),) * 2
    assert "".join(errs).count("installing system packages: gnuradio") == 1
    assert machine.calls("sudo")
    (pip,) = [call for call in machine.calls("pip") if " -r " in call]
    assert {f"numpy=={np.__version__}", "sigmf>=1.2"} <= set(pip.split())
    assert "pytest" not in pip.split("requirements.txt")[1]
    log = machine.calls("")
    assert machine.run("fail", status=3) == (machine.output("fail"), "")
    assert machine.calls("") == log


def test_an_interrupted_set_up_is_redone_and_a_moved_checkout_is_followed(machine):
    (machine.folder / "interrupt").touch()
    machine.run("demo", status=-9)
    out, err = machine.run("demo")
    assert (out, "making" in err) == (machine.output("demo"), True)
    machine.checkout = machine.checkout.rename(machine.folder / "moved")
    out, err = machine.run("demo")
    assert (out, "making" in err) == (machine.output("demo"), False)


def test_test_runs_every_check_and_fails_if_one_does(machine):
    out, _ = machine.run("test", "-k", "a or b")
    assert [line.split(".")[0] for line in out.splitlines()] == ["ruff", "ruff", "pytest", "mypy"]
    assert "-k a or b\n" in out
    assert "xvfb" in machine.calls("apt-get")[-1]
    assert "ruff==" in machine.calls("pip")[-1]
    assert machine.run("test", status=1, FAILING="mypy.py") == (machine.run("test")[0], "run: failed: mypy\n")


def test_it_goes_on_without_numba_but_not_without_pip(machine):
    (machine.folder / "offline").touch()
    assert "pip could not install" in machine.run("demo", status=1)[1]
    (machine.folder / "offline").rename(machine.folder / "no-numba")
    out, err = machine.run("demo")
    assert (out, "trying again without Numba" in err) == (machine.output("demo"), True)


def test_without_root_or_apt_it_says_how_to_get_gnuradio(machine):
    (machine.folder / "no-sudo").touch()
    out, err = machine.run("demo", status=1)
    assert (out, "As root, run: apt-get install gnuradio" in err) == ("", True)
    (machine.folder / "bin" / "apt-get").unlink()
    assert "conda install -c conda-forge gnuradio" in machine.run("demo", status=1)[1]
    assert not (machine.checkout / ".venv").exists()
