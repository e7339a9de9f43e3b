import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.dfrc import InputError
from gnuradio.dfrc.cli import doctor, registration
from gnuradio.dfrc.cli.doctor_probe import companion_python, probe
from gnuradio.dfrc.cli.requirements import PACKAGES
from grc_tools import QUICK_GRCC

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def user(tmp_path):
    """The environment of a user with an empty home."""
    (tmp_path / "a home").mkdir()
    ours = ("GRC_", "GR_", "XDG_CONFIG", "XDG_STATE", "PYTHON", "DFRC_")
    return {k: v for k, v in os.environ.items() if not k.startswith(ours)} | {
        "HOME": str(tmp_path / "a home")
    }


def checks_of(done):
    return {check["name"]: check for check in json.loads(done.stdout)["checks"]}


@pytest.mark.skipif(not shutil.which("grcc"), reason="GRC is not installed")
def test_registered_blocks_compile_and_run_in_grcs_own_python(dfrc_command, user, tmp_path):
    checks = checks_of(dfrc_command("doctor", "--register", "--json", env=user))
    assert checks["GRC blocks"]["status"] == checks["GRC import"]["status"] == "ok"
    assert checks["Python"]["found"].endswith(sys.executable)

    states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
    parameters = {"alphabet": "random", "filter": "matched", "pri": "600"}
    flowgraph = {
        "options": {"parameters": {"id": "first", "generate_options": "no_gui"}, "states": states},
        "blocks": [{"name": "bank", "id": "dfrc_bank", "parameters": parameters, "states": states}],
        "connections": [],
        "metadata": {"file_format": 1},
    }
    (tmp_path / "first.grc").write_text(json.dumps(flowgraph))
    options = {"env": user, "cwd": tmp_path, "check": True, "capture_output": True, "text": True}
    subprocess.run([companion_python(), QUICK_GRCC, "-o", ".", "first.grc"], **options)
    script = "import first; print(first.first().bank.pri); import sigmf, numba"
    assert subprocess.run([companion_python(), "-c", script], **options).stdout == "600\n"

    dfrc_command("doctor", "--unregister", env=user)
    home = Path(user["HOME"])
    assert not list(home.glob(".local/lib/*/site-packages/gnuradio"))
    assert not any("dfrc" in config.read_text() for config in home.rglob("config.conf"))


@pytest.mark.parametrize(
    "before",
    [
        "[log]\nlevel = info\n[grc]\n# mine\ncanvas_font_size = 9\n[audio]\nx = caf\xe9\n",
        "[grc]\nlocal_blocks_path = /my/blocks:/more\n",
    ],
)
def test_registration_keeps_the_users_settings_and_is_undone_exactly(tmp_path, before):
    config = tmp_path / "config.conf"
    config.write_text(before, "latin-1")
    for _ in range(2):
        registration.register(tmp_path, config, [])
    (setting,) = re.findall(r"\[grc\]\nlocal_blocks_path = (.*)", config.read_text("latin-1"))
    *others, ours = setting.split(":")
    assert others == (["/my/blocks", "/more"] if "/my" in before else [])
    assert Path(ours).resolve() == ROOT / "grc"
    assert registration.unregister(tmp_path, config) == [config, tmp_path / "gnuradio" / "dfrc"]
    assert config.read_text("latin-1") == before
    assert registration.unregister(tmp_path, config) == []


def test_registration_leaves_a_real_install_alone(tmp_path):
    module = tmp_path / "gnuradio" / "dfrc" / "__init__.py"
    module.parent.mkdir(parents=True)
    module.write_text("# real")
    with pytest.raises(InputError, match="another gr-dfrc"):
        registration.register(tmp_path, tmp_path / "config.conf", [])
    registration.unregister(tmp_path, tmp_path / "config.conf")
    assert module.read_text() == "# real"


def test_the_doctor_runs_on_a_python_that_has_nothing(tmp_path, user):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "bare"], check=True)
    (tmp_path / "gnuradio").mkdir()
    (tmp_path / "gnuradio" / "dfrc").symlink_to(ROOT / "python" / "dfrc")
    command = [tmp_path / "bare/bin/python", "-m", "gnuradio.dfrc", "doctor", "--json"]
    done = subprocess.run(command, env=user, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (1, "")
    checks = checks_of(done)
    assert checks["GNU Radio"]["status"] == checks["numpy"]["status"] == "problem"
    assert checks["sigmf"]["remedy"].endswith("-m pip install sigmf")
    assert ("--system-site-packages" if companion_python() else "apt-get") in checks["GNU Radio"]["remedy"]


def test_an_import_that_crashes_is_named_and_the_rest_are_still_checked(tmp_path):
    (tmp_path / "crashing.py").write_text("import os; print('noise', end=''); os._exit(7)")
    found = probe(sys.executable, ["crashing", "json", "absent"], os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "status 7" in found.error("crashing")
    assert found.error("json") is None
    assert found.error("absent") == "No module named 'absent'"


def test_the_doctor_knows_every_dependency():
    toml = pytest.importorskip("tomllib" if sys.version_info >= (3, 11) else "tomli")
    dependencies = toml.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    declared = {re.match(r"\w+", dependency)[0] for dependency in dependencies} - {"tomli"}
    assert declared == {package.module for package in PACKAGES} - {"PyQt5", "pyqtgraph", "tomli"}


def test_it_says_whether_fftw_or_the_fallback_is_in_use(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "companion_python", lambda: None)
    monkeypatch.setattr(doctor, "_check_packages", lambda *_: ())
    monkeypatch.setattr(doctor, "_MODULES", [])
    for library, status, word in ((object(), "ok", "FFTW"), (None, "note", "SciPy")):
        monkeypatch.setattr(doctor, "fftw", library)
        doctor.run(argparse.Namespace(register=False, unregister=False, json=True))
        (check,) = (c for c in json.loads(capsys.readouterr().out)["checks"] if c["name"] == "FFT")
        assert check["status"] == status
        assert check["found"].startswith(word)
        assert bool(check["remedy"]) == (library is None)


@pytest.mark.parametrize(("tool", "remedies"), [(None, 1), ("/usr/bin/uhd_images_downloader", 0)])
def test_missing_uhd_tools_are_a_note(monkeypatch, tool, remedies):
    monkeypatch.setattr(doctor.shutil, "which", lambda name: tool)
    assert [(check.status, "uhd-host" in check.remedy) for check in doctor._check_uhd()] == [
        ("note", True)
    ] * remedies
