import json
import shlex

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.cli.main import _parse
from gnuradio.dfrc.dsp import RadarProcessor


def test_a_plan_for_rate_carries_a_file_and_is_a_radar_on_the_same_pulses(dfrc_command, tmp_path):
    def run(*args):
        return dfrc_command(*args, cwd=tmp_path).stdout

    needs = "--sample-rate", 20e6, "--carrier", 2.45e9, "--max-range", 110, "--prefer", "rate"
    plan = json.loads(run("plan", *needs, "-o", "my bank.npz", "--json"))
    radio = _parse(shlex.split(plan["command"])[1:])
    assert (radio.bank, radio.pulses, radio.carrier) == ("my bank.npz", plan["pulses"], 2.45e9)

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
