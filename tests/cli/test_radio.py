import argparse
import dataclasses
import json
import signal
import subprocess
import sys

import literal
import numpy as np
import pytest
from gnuradio import blocks, dfrc, gr
from gnuradio.dfrc.cli import radio
from gnuradio.dfrc.dsp.packet.packets import encode_packet
from gnuradio.dfrc.io.recording import open_recording
from report_tools import HEALTH_KEYS
from stand_in_radios import StandInRadio, check_call

DEFAULT_TARGETS = [(90, 0.3), (270, -0.2)]


def reports(text):
    return [json.loads(line) for line in text.splitlines()]


@pytest.fixture
def run_here(monkeypatch, default_bank, capsys):
    """Run the command in this process, where the drivers are replaced. Returns (radio, status, reports)."""
    scene = dfrc.Scene([dfrc.Target(*target) for target in DEFAULT_TARGETS])
    stand_in = StandInRadio(monkeypatch, default_bank, scene, latency=1234.0, sample_rate_hz=2e6)

    def run(line):
        parser = argparse.ArgumentParser()
        radio.add_arguments(parser)
        status = radio.run(parser.parse_args([*line.split(), "--json"]))
        stand_in.printed = capsys.readouterr()
        return stand_in, status, reports(stand_in.printed.out)

    run.radio = stand_in
    return run


@pytest.mark.parametrize(
    ("line", "sink_calls", "source_calls"),
    [
        (
            "uhd --channel 1 --rx-antenna RX2 --rx-gain 31",
            {"set_gain": (0, 0), "set_center_freq": (2.45e9, 0)},
            {"set_gain": (31, 0), "set_antenna": ("RX2", 0)},
        ),
        ("soapy --device driver=lime", {"set_gain": (0, -12)}, {"set_gain_mode": (0, False)}),
        ("soapy --channel 1 --tx-antenna BAND2", {"set_antenna": (1, "BAND2")}, {"set_gain": (1, 20)}),
        ("pluto", {"set_attenuation": (0, 60)}, {"set_samplerate": (2_000_000,)}),
    ],
)
def test_each_driver_is_called_as_its_bindings_allow(run_here, line, sink_calls, source_calls):
    stand_in, status, found = run_here(f"{line} --carrier 2.45e9 --cpis 2")
    assert status == 0
    assert [literal.match(report["detections"], DEFAULT_TARGETS, 0.5)[0] for report in found] == [2, 2]
    assert all(call in stand_in.sink.history for call in sink_calls.items())
    assert stand_in.source.calls.items() >= source_calls.items()
    if line.startswith("uhd"):
        starts = [end.calls["set_start_time"][0].get_real_secs() for end in (stand_in.sink, stand_in.source)]
        assert starts[0] == starts[1] > stand_in.source.calls["set_time_now"][0].get_real_secs()


@pytest.mark.parametrize(
    ("method", "args"), [("set_samplerate", (2e6,)), ("set_gain", (20,)), ("set_gain_mode", (0, "manual", 1))]
)
def test_the_stand_ins_refuse_what_the_bindings_would(method, args):
    with pytest.raises(AssertionError, match="fits none"):
        check_call(pytest.importorskip("gnuradio.iio").fmcomms2_source_fc32, method, args)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("soapy --carrier 1e9 --tx-gain 70", "transmit gain to 70 dB: it takes -12 to 64"),
        ("pluto --carrier 1e9 --tx-gain 10", "transmit gain to 10 dB: it takes -89.75 to 0"),
        ("uhd --carrier -5", "--carrier must be at least"),
        ("uhd --carrier 1e9 --amplitude 2", "--amplitude must be at most 1"),
        ("sim --flaw warp=9", "--flaw takes NAME=VALUE"),
        ("sim --flaw offset_hz=fast", "--flaw offset_hz takes a number"),
        ("sim --flaw offset_hz=[1]", "offset_hz must be"),
        ("sim --check --delay 3", "takes no --delay"),
        ("sim --cpis 0", "--cpis must be at least 1"),
        ("sim --sample-rate 0", "--sample-rate must be at least"),
        ("sim --text " + "x" * 5000, "--text has 5000 bytes"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_settings_are_refused(run_here, line, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        run_here(line)


def test_a_missing_device_is_a_short_error(run_here, monkeypatch):
    def absent(*args):
        raise RuntimeError("LookupError: KeyError: No devices found for ----->\nEmpty Device Address")

    monkeypatch.setattr("gnuradio.uhd.usrp_sink", absent)
    with pytest.raises(dfrc.InputError, match="cannot set up the UHD radio: .*No devices found.* Empty"):
        run_here("uhd --carrier 1e9")


@pytest.mark.parametrize("extra", ["--timestamps", "--latency 77.5 --delay 77.5"])
def test_a_recording_replays_to_the_live_reports_and_holds_the_text(run_here, dfrc_command, tmp_path, extra):
    path = tmp_path / "run.sigmf-meta"
    _, _, live = run_here(f"sim --cpis 16 --fault-interval 1.5e5 --text hello -o {path} {extra}")
    assert len(live) == 16
    assert 1 <= sum(not report["valid"] for report in live) <= 6
    replay = reports(dfrc_command("process", path, "--json").stdout)[:16]
    for seen, again in zip(live, replay, strict=True):  # FFTW's plans, and so its round-off, can differ
        if seen.get("reason") == "underflow":  # the sink's reports are not recorded
            assert again.pop("reason") in ("slip", "the leakage was interrupted")
            del seen["reason"]
        keys = [key for key in seen if key in (*HEALTH_KEYS, "leakage_db") or key.startswith("phase_noise")]
        health = {key: pytest.approx(seen.pop(key), abs=0.11) for key in keys}
        assert ("floor_db" in health) == seen["valid"]
        close = [pytest.approx(found, rel=1e-4) for found in seen["detections"]]
        if "--delay" in extra:  # recorded behind the aligner
            stored = health.keys() & {"leakage_db", "phase_noise_cancelled_db"}
            health = {key: pytest.approx(health[key].expected, abs=0.5) for key in stored}
        assert again == seen | {"detections": close} | health
    assert encode_packet(b"hello", 4).tobytes() in open_recording(path).symbols.tobytes()


def test_the_console_prints_a_slip_but_not_a_creeping_delay(capsys):
    console = radio._Console(False, 10)
    for delay in (77.5, 77.56, 77.43, None, None, 77.45, 78.5):
        console.status({"locked": delay is not None, "delay_samples": delay, "reason": "no leakage"})
    assert capsys.readouterr().err.replace("dfrc: ", "").splitlines() == [
        "aligned: delay 77.50 samples",
        "searching: no leakage",
        "aligned: delay 77.45 samples",
        "aligned: delay 78.50 samples",
    ]


def test_a_run_with_no_valid_cpi_fails(run_here, tmp_path, monkeypatch):
    usual = radio._settings
    monkeypatch.setattr(radio, "_settings", lambda *args: dataclasses.replace(usual(*args), max_delay=50_000))
    (tmp_path / "deaf.toml").write_text("leakage_db = -100\n")
    _, status, found = run_here(f"sim --scene {tmp_path / 'deaf.toml'} --sample-rate 5e7 --cpis 2")
    assert (status, [report["reason"] for report in found]) == (1, ["no leakage"] * 2)


def test_ctrl_c_ends_the_run_and_the_recording_cleanly(tmp_path):
    command = [sys.executable, "-m", "gnuradio.dfrc", "radio", "sim", "--json", "-o", tmp_path / "run"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert json.loads(process.stdout.readline())["valid"]
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 0
    assert "stopped after" in errors
    assert "Traceback" not in errors
    assert "warning" not in errors
    assert open_recording(tmp_path / "run.sigmf-meta").num_samples >= 50 * 540


@pytest.mark.parametrize("stop", ["--cpis 2", "--seconds 0.3"])
def test_a_stop_that_was_asked_for_warns_of_nothing(run_here, stop):
    stand_in, status, _ = run_here(f"pluto --carrier 1e9 --text {'x' * 4000} {stop}")
    assert status == 0
    assert "warning" not in stand_in.printed.err


def test_ranges_use_the_rate_that_the_radio_has_set(run_here):
    stand_in, _, found = run_here("uhd --carrier 1e9 --sample-rate 2.015e6 --cpis 2")
    assert "set the sample rate to 2000000" in stand_in.printed.err
    target = found[-1]["detections"][0]
    assert target["range_m"] / target["range_bin"] == pytest.approx(299_792_458 / 4e6, rel=1e-4)


def test_each_side_can_have_its_own_channel(run_here):
    stand_in, status, _ = run_here("soapy --carrier 1e9 --channel 1 --tx-channel 0 --cpis 1")
    assert [end.calls["set_frequency"][0] for end in (stand_in.sink, stand_in.source)] == [0, 1]
    assert status == 0


@pytest.mark.parametrize(
    "extra", ["--pfa 7", "--delay 1e30", "--reach 99", "-o /no/such/folder/run", "--rx-gain 90"]
)
def test_no_device_is_opened_until_every_argument_is_sound(run_here, extra):
    with pytest.raises(dfrc.InputError):
        run_here(f"pluto --carrier 1e9 {extra}")
    assert run_here.radio.sink is run_here.radio.source is None


@pytest.mark.parametrize("fault", ["waits", "ends", "ends later"])
def test_a_receiver_that_delivers_nothing_fails_and_says_why(run_here, monkeypatch, fault):
    monkeypatch.setattr("gnuradio.dfrc.blocks.radio_device.SILENCE_S", 0.5)
    run_here.radio.receiver = (
        pytest.importorskip("gnuradio.pdu").pdu_to_tagged_stream(gr.types.complex_t)
        if fault == "waits"
        else blocks.vector_source_c(np.ones(1000 * (fault == "ends later")))
    )
    stand_in, status, _ = run_here("pluto --carrier 1e9")
    assert status == 1
    assert "error: the receiver delivers no samples. Check" in stand_in.printed.err


def check(run_here, options):
    _, status, (report,) = run_here(f"sim --check --cpis 16 {options}")
    assert status == (not report["passed"]) == bool(report["flaws"])
    return report["flaws"], {finding["name"]: finding["value"] for finding in report["findings"]}


@pytest.mark.parametrize("preset", ["ideal", "ordinary", "ad936x"])
def test_the_check_passes_a_sound_radio(run_here, preset):
    flaws, values = check(run_here, f"--preset {preset}")
    assert flaws == []
    assert values["leakage"] == pytest.approx(-20 + 20 * np.log10(0.7), abs=0.5)
    jitter = pytest.approx((0.4 * np.sqrt(2), 1e5), rel=0.25) if preset == "ad936x" else (None, None)
    assert (values["phase jitter"], values["jitter width"]) == jitter


@pytest.mark.parametrize("flag", ["", "--keep-phase-noise"])
def test_the_check_measures_phase_noise_and_faults_it_only_if_it_is_kept(run_here, flag):
    model = "--preset ordinary --flaw phase_noise_deg=0.57 --flaw phase_noise_hz=1e5 --flaw leakage_db=50"
    flaws, values = check(run_here, f"{model} {flag}")
    assert flaws == (["floor", "phase noise"] if flag else [])
    assert values["phase jitter"] == pytest.approx(0.57, rel=0.2)
    assert values["jitter width"] == pytest.approx(1e5, rel=0.4)
    assert ("leave out --keep-phase-noise" in run_here.radio.printed.out) == bool(flag)


@pytest.mark.parametrize(
    ("flaw", "name", "value"),
    [
        ("leakage_db=5", "leakage", -58),
        ("full_scale_db=30", "headroom", 0),
        ("full_scale_db=42 --flaw adc_bits=7", "quantisation", None),
        ("phase_noise_deg=1 --keep-phase-noise", "phase noise", None),
        ("rx_cutoff_hz=3e5", "bandwidth", None),
        ("compression_db=4", "distortion", None),
        ("dc_offset_db=35", "DC and carrier", -2),
        ("feedthrough_dbc=-15", "DC and carrier", -12),
        ("iq_gain_db=1", "receive image", -24.8),
        ("tx_image_dbc=-20", "transmit image", -20),
        ("offset_hz=50", "carrier offset", 50),
        ("offset_drift_hz_per_s=10", "offset drift", 10),
        ("gain_drift_db_per_s=2", "gain drift", 2),
        ("gain_steps=[[200000,3,20]]", "gain steps", 1),
        ('faults=[["overflow",200000,500]]', "lost samples", 1),
        ('faults=[["slip",200000,1]]', "lost samples", 1),
    ],
)
def test_the_check_names_each_flaw_first(run_here, flaw, name, value):
    flaws, values = check(run_here, f"--preset ideal --flaw {flaw}")
    assert flaws[0] == name
    if value is not None:
        assert values[name] == pytest.approx(value, abs=2.5 if abs(value) > 5 else 0.5)
