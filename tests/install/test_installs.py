"""The wheel and the CMake install, into scratch prefixes and run from outside the checkout."""

import json
import os
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from gnuradio import dfrc

ROOT = Path(__file__).resolve().parents[2]
needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="cmake is not installed")


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def files_under(folder):
    paths = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder).as_posix() for path in paths}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the checkout, for builds to leave their files in."""
    folder = tmp_path_factory.mktemp("source") / "gr dfrc"
    for name in ("apps", "cmake", "examples", "grc", "python"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("CMakeLists.txt", "LICENSE", "pyproject.toml"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def package_files(source):
    data = {f"{name}/{file}" for name in ("grc", "examples") for file in files_under(source / name)}
    return files_under(source / "python" / "dfrc") | data


def test_the_wheel_holds_every_file_and_runs_in_another_venv(tmp_path, source, package_files):
    pip = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    call(*pip, "wheel", "--no-build-isolation", "--no-deps", "--no-index", "-w", tmp_path, source)
    (wheel,) = tmp_path.glob(f"gr_dfrc-{dfrc.__version__}-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert names == {f"gnuradio/dfrc/{name}" for name in package_files}

    venv = tmp_path / "venv"
    call(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", venv)
    (packages,) = venv.glob("lib/python*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    call(venv / "bin/python", *pip[1:], "install", "--no-deps", "--no-index", "--no-compile", "-I", wheel)
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    report = json.loads(call(venv / "bin/dfrc", "doctor", "--json", cwd=tmp_path, env=environment).stdout)
    found = {check["name"]: check["found"] for check in report["checks"]}
    assert found["examples"] == str(packages.resolve() / "gnuradio/dfrc/examples")


def configure(source, build, prefix):
    options = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}"
    return call("cmake", "-S", source, "-B", build, *options)


@needs_cmake
def test_cmake_installs_a_demo_that_runs_and_uninstalls_it(tmp_path, source, package_files):
    build, prefix = tmp_path / "build", tmp_path / "my prefix"
    assert "dfrc doctor --register" in configure(source, build, prefix).stdout
    call("ctest", "--no-tests=error", "-R", "import", cwd=build)
    call("cmake", "--build", build, "--target", "install")
    (package,) = prefix.glob("lib/python*/site-packages/gnuradio/dfrc")
    assert files_under(package) == package_files
    assert files_under(prefix / "share/gnuradio/grc/blocks") == files_under(source / "grc")
    assert not (package.parent / "__init__.py").exists()

    with open(package / "__init__.py", "a") as file:
        file.write("__version__ = 'installed copy'\n")
    assert call(prefix / "bin/dfrc", "--version", cwd=tmp_path).stdout == "dfrc installed copy\n"
    uncompiled = os.environ | {"NUMBA_DISABLE_JIT": "1"}  # as without Numba, and quicker than compiling anew
    call(prefix / "bin/dfrc", "demo", "--text", "a", "-o", "out", cwd=tmp_path, env=uncompiled)
    assert list((tmp_path / "out").glob("*.png"))

    call("cmake", "--build", build, "--target", "uninstall")
    assert not list(prefix.rglob("dfrc"))
    assert not files_under(prefix)


@needs_cmake
@pytest.mark.skipif(
    not Path("/usr/lib/python3/dist-packages/gnuradio").exists(), reason="not Debian's layout"
)
@pytest.mark.parametrize(("prefix", "folder"), [("/usr", "lib/python3/"), ("/usr/local", "lib/python3.*/")])
def test_cmake_installs_where_debians_python_looks(tmp_path, source, prefix, folder):
    call(
        "cmake",
        "-S",
        source,
        "-B",
        tmp_path,
        f"-DCMAKE_INSTALL_PREFIX={prefix}",
        "-DPython3_EXECUTABLE=/usr/bin/python3",
    )
    call("cmake", "--install", tmp_path, env=os.environ | {"DESTDIR": str(tmp_path / "root")})
    assert list(tmp_path.glob(f"root{prefix}/{folder}dist-packages/gnuradio/dfrc/__init__.py"))
