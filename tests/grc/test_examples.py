"""Compiles every example, runs each simulated one, and checks what it finds against its scene."""

import ast
import csv
import json
import re
from pathlib import Path

import pytest
from chance import most_events
from grc_tools import EXAMPLES, ROOT, compile_flowgraphs, need_displays, run_python, virtual_display

SIMULATED = sorted((EXAMPLES / "simulation").glob("*.grc"))
PAPER_TARGETS = [(225, 0.3), (228, 0.3), (221, 0.3), (235, -0.3), (215, -0.25), (245, 0.2)]
BIN_M, CYCLE_MPS = 14.9896, 115.66  # at 10 MS/s and 24 GHz, with a PRI of 540


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    return compile_flowgraphs(sorted(EXAMPLES.glob("*/*.grc")), tmp_path_factory.mktemp("generated"))


@pytest.fixture(scope="module")
def display():
    need_displays()
    with virtual_display() as name:
        yield name


@pytest.fixture
def operate(scripts, display, tmp_path):
    """Run an example in an empty folder, with its routine in operate.py. Returns what it showed."""

    def operate(name, *args):
        env = {"PYTHONPATH": str(ROOT / "tests"), "XDG_CONFIG_HOME": str(tmp_path)}
        driver = Path(__file__).with_name("operate.py")
        done = run_python(driver, scripts[name], *args, display=display, env=env, cwd=tmp_path)
        assert "error:" not in done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return operate


def count_found(targets, points, bins=0.6, doppler=0.008):
    return sum(any(abs(p[0] - r) < bins and abs(p[1] - d) < doppler for p in points) for r, d in targets)


def in_cells(points):
    return [(range_m / BIN_M, speed / CYCLE_MPS) for range_m, speed in points]


def test_every_example_compiles_and_each_simulated_one_has_a_test(scripts):
    for script in scripts.values():
        compile(script.read_text(), script, "exec")
    assert [path.stem for path in SIMULATED if f"test_{path.stem}" not in globals()] == []


def test_whole_chain(scripts):
    *reports, text = run_python(scripts["whole_chain"]).stdout.splitlines()
    assert text == "Received: Each pulse carries two bits of this text, and lights up the targets as well"
    assert len(reports) == 6
    for report in map(json.loads, reports):
        points = [(found["range_bin"], found["doppler"]) for found in report["detections"]]
        assert count_found([(120, 0.3), (300.5, -0.25)], points) == 2
        assert len(points) <= 4


def test_smallest_radar(operate):
    assert count_found([(120, 0.3), (300.5, -0.2)], operate("smallest_radar")["marks"]) == 2


def test_angle(operate):
    shown = operate("angle")
    assert sorted(row[3] for row in shown["rows"]) == pytest.approx([-45, -10, 20], abs=1.5)
    assert count_found([(308, 846), (-283, 283), (-226, 1280)], shown["marks"], 30, 30) == 3


def test_gait(operate):
    assert operate("gait") == pytest.approx({"slowest": 0, "torso": 1.4, "fastest": 4.8}, abs=0.45)


def test_paper_scene(operate):
    shown = operate("paper_scene")
    assert [count_found(PAPER_TARGETS, shown[key]) for key in ("matched", "coherent", "rows")] == [0, 6, 6]


def test_data_link(operate):
    shown = operate("data_link")
    assert set(shown["lines"]) == {"typed", "Hello from the radar"}
    assert shown["link"].startswith("locked")
    assert float(re.search(r"carrier\soffset\s(\S+)\sHz", shown["link"])[1]) == pytest.approx(3000, abs=200)


def test_radar_and_link(operate, tmp_path):
    shown = operate("radar_and_link", "--cpis", 60)
    assert set(shown["lines"]) == {"The same pulses carry this text"}
    assert sorted(row[0] for row in shown["rows"]) == [1, 2]
    logged = list(csv.DictReader((tmp_path / "tracks.csv").read_text().splitlines()))
    for start, rate, doppler in ((150, 0.012, -0.3), (190, -0.01, 0.25)):  # they pass at CPI 36
        mine = [row for row in logged if row["id"] and abs(float(row["doppler"]) - doppler) < 0.01]
        assert len({row["id"] for row in mine}) == 1
        assert [int(row["cpi"]) for row in mine][-50:] == list(range(10, 60))
        assert float(mine[-1]["range_m"]) / BIN_M == pytest.approx(start + rate * 59.5 * 50, abs=1)


def test_replay(operate):
    points = in_cells(row[1:3] for row in operate("replay")["rows"])
    assert count_found([(100 + 0.015 * 1975, -0.3), (320 - 0.01 * 1975, 0.2)], points) == 2
    assert len(points) <= 2 + most_events(1e-6 * 50 * 540)


def test_showcase(operate):
    shown = operate("showcase")
    strong, weak = [(70, 0.22), (130, -0.33)], [(139, -0.26), (410, -0.2)]
    assert count_found(strong + weak + in_cells([(5400, 30)]), in_cells(shown["start"]), bins=1) == 5
    assert count_found(in_cells([(4500, -45), (5400, 30)]), in_cells(shown["clicked"]), bins=2) == 1
    assert count_found(in_cells([(4500, -45)]), in_cells(shown["clicked"]), bins=2) == 1
    expected = {
        "Matched": 0,
        "Paper: linear": 2,
        "Paper: circular": 2,
        "Ours: shaped": 2,
        "Matched, no clutter": 2,
    }
    assert {
        key: count_found(strong, in_cells(shown[key]), bins=1.5, doppler=0.02) for key in expected
    } == expected
    assert shown["lines"] == ["Hello <b>radar</b>"]
    assert {"canceller", "display", "link"} <= set(shown["sources"])


def test_demo_opens_the_showcase_and_ends_when_it_closes(display, tmp_path):
    code = """
import sys
from PyQt5 import Qt
from gnuradio.dfrc.cli.main import main

def close_at_once(*_):
    (window,) = (widget for widget in Qt.QApplication.topLevelWidgets() if widget.isVisible())
    print(window.windowTitle(), window.close())

Qt.QApplication.exec_ = close_at_once
sys.exit(main(["demo", "--gui"]))
"""
    done = run_python(
        "-c", code, display=display, cwd=tmp_path, env={"XDG_CONFIG_HOME": str(tmp_path / "qt")}
    )
    assert done.stdout == "DFRC console True\n"


def test_demo_without_a_display_says_so():
    need_displays()
    done = run_python("-m", "gnuradio.dfrc", "demo", "--gui", status=2, env={"QT_QPA_PLATFORM": "xcb"})
    assert "cannot open a display" in done.stderr


def test_the_script_needs_no_gnu_radio():
    code = "import runpy, sys; sys.modules['gnuradio.gr'] = None; runpy.run_path(sys.argv[1])"
    output = run_python("-c", code, EXAMPLES / "simulation" / "without_gnuradio.py").stdout
    found = [re.findall(r"bin +(\S+) +Doppler (\S+)", part) for part in output.split("shaped")]
    assert [count_found(PAPER_TARGETS, [tuple(map(float, p)) for p in points]) for points in found] == [0, 6]


def test_the_python_in_the_first_flowgraph_page():
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "first-flowgraph.md").read_text(), re.DOTALL
    )
    reports = [ast.literal_eval(line) for line in run_python("-c", code).stdout.splitlines()]
    points = [[(found["range_bin"], found["doppler"]) for found in r["detections"]] for r in reports]
    assert [count_found([(120, 0.3), (300.5, -0.2)], cpi) for cpi in points] == [2, 2, 2]
