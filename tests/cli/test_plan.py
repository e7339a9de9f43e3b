import json
import re
import shlex

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli import plan as plan_command
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.dsp import RadarProcessor


def test_a_plan_for_rate_carries_a_file_and_is_a_radar_on_the_same_pulses(dfrc_command, tmp_path):
    def run(*args):
        return dfrc_command(*args, cwd=tmp_path).stdout

    needs = "--sample-rate", 20e6, "--carrier", 2.45e9, "--max-range", 110, "--prefer", "rate"
    plan = json.loads(run("plan", *needs, "-o", "my bank.npz", "--json"))
    radio = _parse(shlex.split(plan["command"])[1:])
    assert (radio.bank, radio.pulses, radio.carrier) == ("my bank.npz", plan["pulses"], 2.45e9)
    assert radio.clutter_band_mps == pytest.approx(plan["velocity_resolution_mps"], rel=0.05)

    rng = np.random.default_rng(0)
    (tmp_path / "file").write_bytes(content := rng.bytes(20_000))
    samples = json.loads(run("send", "file", "--bank", radio.bank, "-o", "tx.cf32", "--json"))["samples"]
    assert 8 * len(content) / samples > 0.09
    assert 8 * len(content) / samples * 20e6 == pytest.approx(plan["bit_rate_bps"], rel=0.02)
    sent = np.fromfile(tmp_path / "tx.cf32", np.complex64)
    (literal.delayed(sent, 7.3) + 0.5 * literal.noise(rng, samples)).astype("c8").tofile(tmp_path / "rx.cf32")
    run("receive", "rx.cf32", "--bank", radio.bank, "-o", "copy")
    assert (tmp_path / "copy").read_bytes() == content

    bank = dfrc.load_bank(tmp_path / radio.bank)
    frames = sent.reshape(-1, bank.pri)[: plan["pulses"], : bank.pulse_length]
    symbols = np.abs(frames @ bank.waveforms.conj().T).argmax(axis=1)
    echoes = literal.echoes(bank, symbols, [(14.6, 0.01, 0.1), (3, 0, 100)])
    reports = RadarProcessor(bank, plan["pulses"]).process(echoes + literal.noise(rng, echoes.shape), symbols)
    assert literal.match(reports, [(14.6, 0.01), (3, 0)], doppler=1e-3) == (2, 0)


@pytest.mark.filterwarnings("error::gnuradio.dfrc.DfrcWarning")
def test_the_advice_on_power_follows_the_fourth_power_of_the_range(tmp_path, capsys):
    """The velocity sets the PRI here, so that the bank is the same at any power."""

    def run(power_w, *more):
        needs = (
            "--sample-rate 1e6 --carrier 1e9 --max-range 3000 --max-velocity 1000 --velocity-resolution 100"
        )
        more = (*more, "--phase-noise", "0", "--isolation", "150")
        args = _parse(["plan", *needs.split(), "--power", str(power_w), "-o", str(tmp_path / "b"), *more])
        assert args.run(args) == 0
        return capsys.readouterr().out

    with pytest.warns(dfrc.DfrcWarning, match="is detected out to") as caught:
        weak = json.loads(run(0.02, "--json"))
    advice = re.search(r"out to (\S+) m only. 3000 m takes (\S+) dB more: (\S+) W", str(caught[0].message))
    reach_m, more_db, needed_w = map(float, advice.groups())
    assert reach_m == pytest.approx(weak["detection_range_m"], rel=1e-3)
    assert needed_w == pytest.approx(0.02 * (3000 / reach_m) ** 4, rel=0.01)
    assert more_db == pytest.approx(10 * np.log10(needed_w / 0.02), abs=0.1)

    # With a tenth more than that there is no warning, and the target is just detected.
    assert json.loads(run(1.1 * needed_w, "--json"))["detection_range_m"] == pytest.approx(3072, rel=0.005)
    spare = re.search(r"there are (\S+) dB to spare", run(100 * needed_w * (weak["max_range_m"] / 3000) ** 4))
    assert float(spare[1]) == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize(
    ("rate", "carrier", "offered"), [(2e6, 2.45e9, True), (2e6, 5.8e9, False), (1e7, 1e9, False)]
)
def test_a_pluto_is_offered_only_where_it_would_work(rate, carrier, offered):
    args = _parse(f"plan --sample-rate {rate} --carrier {carrier} --max-range 100 -o b.npz".split())
    assert ("pluto" in plan_command._other_radios(args)) == offered
