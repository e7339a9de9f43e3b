"""How the commands show, and use, a detection whose direction is not known."""

from types import SimpleNamespace

import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli import process, process_plot
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.cli.report_printer import ReportPrinter
from gnuradio.dfrc.dsp.maps.doppler import MapFormat
from report_tools import detections, either_way

REPORT = either_way(detections(0, (0.4, -0.2), (30, -0.3)), 0)


@pytest.mark.parametrize(
    ("keys", "text"), [({"angle_deg": 20.0}, "+20.0"), ({"phase_differences_deg": [-61.0]}, "-61")]
)
def test_the_text_has_both_signs_and_explains_them_once(capsys, keys, text):
    show = ReportPrinter(as_json=False)
    show(detections(0, (30, -0.3)))
    assert "±" not in capsys.readouterr().out
    show(either_way(REPORT, velocity_mps=-12.3, **keys))
    first = capsys.readouterr().out.splitlines()
    assert first[2].split() == ["0.40", "±0.2000", "30.0", "±12.30", text + "?"]
    assert first[3].split() == ["30.00", "-0.3000", "30.0", "-12.30", text]
    assert "approaching or receding" in first[4]
    show(either_way(REPORT, velocity_mps=-12.3, **keys))
    assert capsys.readouterr().out.splitlines() == first[:4]


def test_the_plot_draws_it_at_both_signs_and_only_then_has_a_key(monkeypatch, tmp_path):
    figures = []
    monkeypatch.setattr(process_plot, "save_figure", lambda figure, *_, **__: figures.append(figure))
    for report in (REPORT, detections(0, (30, -0.3))):
        plot = process_plot.RecordingPlot(
            str(tmp_path / "a.png"), MapFormat(64, 16), dfrc.dsp.Units(64), 1, None
        )
        plot.add_cells(np.ones(16 * 64, np.float32))
        plot.add_report(report)
        plot.save()
    for axes in (figures[0].axes[0], figures[0].axes[3]):  # the map, and the Doppler against time
        assert [dots.get_offsets()[:, 1].tolist() for dots in axes.collections] == [[-0.3], [-0.2, 0.2]]
    assert [len(figure.legends) for figure in figures] == [1, 0]


def test_a_calibration_is_not_taken_from_what_may_be_a_mirror(monkeypatch, tmp_path):
    mirror = either_way(detections(0, (0.4, -0.2)), 0, phase_differences_deg=[-40.0])
    reports = [mirror]
    job = SimpleNamespace(
        settings=SimpleNamespace(channels=2, pulses=50),
        recording=SimpleNamespace(name="walk", carrier_hz=0.0),
        run=lambda take: list(map(take, reports)),
    )
    monkeypatch.setattr(process, "Job", lambda args: job)
    args = _parse(["calibrate", "walk", "--spacing", "0.5", "--angle", "0", "-o", str(tmp_path / "c.json")])
    with pytest.raises(dfrc.InputError, match="hides the mover's direction"):
        args.run(args)
    reports.append(either_way(detections(1, (0.4, 0.2)), phase_differences_deg=[40.0]))
    args.run(args)
    assert dfrc.load_calibration(tmp_path / "c.json").phases_deg == pytest.approx([0, 40])
