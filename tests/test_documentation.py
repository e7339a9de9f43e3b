"""Runs the examples in the docstrings, and the Python in the manual."""

import doctest
import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.io.recording_writer import write_recording
from grc_tools import EXAMPLES, ROOT

PACKAGE = ROOT / "python" / "dfrc"
WITH_EXAMPLES = [path for path in sorted(PACKAGE.rglob("*.py")) if ">>> " in path.read_text()]


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_in_the_docstrings(path):
    name = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
    results = doctest.testmod(import_module(f"gnuradio.dfrc.{name}"), verbose=False)
    assert results.attempted
    assert not results.failed


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run a page's Python in a folder that has the example scenes. Returns the names that it made."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES / "scenes", "examples/scenes")

    def run_page(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL):
            exec(compile(code, page, "exec"), names)
        return names

    return run_page


def test_the_banks_page(run_page):
    assert run_page("banks.md")["bank"].waveforms.shape == (16, 192)


def test_the_scenes_page(run_page):
    names = run_page("scenes.md")
    assert (names["frames"].shape, names["truth"][0].range_bin) == ((50, 540), 120.5)
    for text in re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "scenes.md").read_text(), re.DOTALL):
        np.save("measured.npy", np.ones((2, 3)))
        Path("scene.toml").write_text(text)
        assert dfrc.load_scene("scene.toml") != dfrc.Scene()


def test_the_link_page(run_page, capsys):
    run_page("link.md")
    assert capsys.readouterr().out == "Hello, radar\n"


def test_the_recordings_page(run_page):
    with write_recording("run.sigmf-meta") as writer:
        writer.write(np.ones(30_000, np.complex64))
    assert run_page("recordings.md")["samples"].sum() == 27_000


def test_the_python_page_runs_and_names_everything_that_is_not_a_block(run_page):
    assert len(run_page("python.md")["reports"]) == 3
    page = (ROOT / "docs" / "python.md").read_text()
    names = [name for name in dfrc.__all__ if not (ROOT / "grc" / f"dfrc_{name}.block.yml").exists()]
    assert [name for name in [*names, *dfrc.dsp.__all__, *dfrc.sim.__all__] if name not in page] == []
