import json

import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli.main import _parse
from grc_tools import EXAMPLES


@pytest.fixture
def run(default_bank, tmp_path, monkeypatch, capsys):
    def run(line, *more):
        args = _parse([*line.split(), *map(str, more)])
        assert args.run(args) == 0
        return capsys.readouterr().out

    monkeypatch.chdir(tmp_path)
    dfrc.save_bank(default_bank, "bank.npz")
    run("simulate --bank bank.npz --cpis 2 -o array", EXAMPLES / "scenes" / "array.toml")
    return run


def test_calibrate_then_process(run):
    def last(options):
        lines = run(
            f"process array --channel all --clutter-band 0.02 --pfa 1e-9 --json {options}"
        ).splitlines()
        return json.loads(lines[-1])["detections"]

    assert [(len(found["phase_differences_deg"]), "angle_deg" in found) for found in last("")] == [
        (3, False)
    ] * 3
    run("calibrate array --spacing 0.5 --angle 20 -o cal.json")
    shipped = dfrc.load_calibration(EXAMPLES / "scenes" / "array.json")
    assert dfrc.load_calibration("cal.json").phases_deg == pytest.approx(shipped.phases_deg, abs=3)
    for align in ("none", "leakage"):
        angles = [found["angle_deg"] for found in last(f"--calibration cal.json --align {align}")]
        assert angles == pytest.approx([-45, 20, -10], abs=1.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("calibrate array --spacing 0.5 --angle 20 --channel 1 -o c.json", "2 channels or more"),
        ("calibrate array --spacing 0.5 --angle 20 --clutter-band 0.4 --pfa 1e-9 -o c.json", "no mover"),
        ("calibrate array --spacing 0.5 --angle 120 -o c.json", "--angle"),
        ("process array --channel all --calibration bank.npz", "bank.npz"),
        ("process array --calibration cal.json", "add --channel all"),
        ("process array --separate-clocks --align none", "cannot take --align none"),
        ("radio sim --transmit-only --check", "receives nothing"),
        ("radio sim --channels 9", "at most 8"),
    ],
)
def test_mistakes_are_named(run, line, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        run(line)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_calibration_reads_however_it_was_saved(tmp_path, encoding):
    dfrc.save_calibration(calibration := dfrc.Calibration(0.5, [0, 12.5], 1e9), path := tmp_path / "c.json")
    path.write_text(text := path.read_text().replace("\n", "\r\n"), encoding)
    assert dfrc.load_calibration(path) == calibration
    for old, new, cause in (
        (": 1,", ": 2,", "newer"),
        ("12.5", "NaN", "finite"),
        ("phases", "x", "no phases"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(dfrc.InputError, match=cause):
            dfrc.load_calibration(path)


def test_the_receiver_of_a_pair_keeps_its_packets(run, tmp_path):
    run("radio sim --receive-only --carrier 868e6 --text =hi --cpis 8 --packets packets.jsonl")
    first = json.loads((tmp_path / "packets.jsonl").read_text().splitlines()[0])
    assert first == {"format_version": 1, "sequence": 0, "text": "=hi", "base64": "PWhp"}


def test_two_movers_of_like_strength_bring_a_warning(run, tmp_path):
    scene = (EXAMPLES / "scenes" / "array.toml").read_text().replace("snr_db = -8", "snr_db = -3")
    (tmp_path / "two.toml").write_text(scene)
    run("simulate two.toml --bank bank.npz --cpis 2 -o two")
    with pytest.warns(dfrc.DfrcWarning, match="another mover"):
        run("calibrate two --spacing 0.5 --angle 20 -o cal.json")
