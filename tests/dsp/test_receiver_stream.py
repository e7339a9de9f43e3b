"""`dfrc.dsp.Receiver`: a radio's raw samples in, in any pieces, and reports out."""

import json
import pickle
import threading

import literal
import numpy as np
import pytest
from flawed_radio import DELAY, RATE_HZ, WALLS, WEAK, literal_radio
from gnuradio import dfrc
from gnuradio.dfrc.dsp import Receiver
from grc_tools import run_python
from raw_streams import raw_stream

PULSES, CPIS, SPAN = 64, 6, 64 * 540
OPTIONS = {"pulses": PULSES, "pfa": 1e-8, "clutter_band": 0.02, "align": "leakage"}
OPTIONS |= {"sample_rate_hz": RATE_HZ, "carrier_hz": 2.45e9}

pytestmark = pytest.mark.filterwarnings("ignore:left out an incomplete", "ignore:the floor is high")


@pytest.fixture(scope="module")
def room(default_bank):
    """(samples, symbols) of a room, which lose seven samples in CPI 2."""
    rng = np.random.default_rng(0)
    symbols = rng.integers(4, size=PULSES * CPIS)
    samples = literal_radio(rng, default_bank, symbols, WALLS + WEAK, offset_hz=30)
    return np.delete(samples, np.s_[int(2.5 * SPAN) : int(2.5 * SPAN) + 7]), symbols


def whole(receiver, samples, symbols=None):
    return receiver.feed(samples, symbols) + receiver.finish()


def assert_same(value, expected):
    """Equal but for round-off, since FFTW may plan otherwise in another process."""
    if isinstance(expected, dict):
        assert list(value) == list(expected)
        assert_same(list(value.values()), list(expected.values()))
    elif isinstance(expected, list):
        for pair in zip(value, expected, strict=True):
            assert_same(*pair)
    elif isinstance(expected, float):
        assert value == pytest.approx(
            expected, rel=1e-3, abs=0.11 if expected == round(expected, 1) else 1e-3
        )
    else:
        assert value == expected


def test_it_finds_the_targets_in_si_units_and_names_the_slip(default_bank, room):
    statuses = []
    reports = whole(Receiver(default_bank, on_status=statuses.append, **OPTIONS), *room)
    assert [report.get("reason") for report in reports] == [None, None, "slip", None, None, None]
    assert json.loads(json.dumps(reports)) == reports
    for report in reports[:2] + reports[3:]:
        assert literal.match(report["detections"], WEAK, 0.5) == (3, 0)
        assert report["floor_db"] == pytest.approx(0, abs=1)
        assert report["carrier_offset_hz"] == pytest.approx(30, abs=0.1)
        assert report["detections"][1]["range_m"] == pytest.approx(60.4 * 74.95, abs=30)
        assert report["detections"][1]["velocity_mps"] == pytest.approx(-0.33 * 226.6, abs=1)
    last = statuses[-1]
    assert (last["slips"], last["invalid_cpis"], last["delay_samples"]) == (
        1,
        1,
        pytest.approx(DELAY - 7, abs=0.1),
    )
    assert [status["reason"] for status in statuses if not status["locked"]] == [
        "the leakage was interrupted"
    ]


@pytest.mark.filterwarnings("error:the symbols are being decoded")
@pytest.mark.parametrize("align", ["leakage", "none"])
@pytest.mark.parametrize("order", ["samples first", "symbols first", "mixed"])
def test_the_pieces_do_not_matter(default_bank, room, align, order):
    rng, (samples, symbols) = np.random.default_rng(1), room
    if align == "none":
        paths = [(range_bin, doppler, 10 ** (level_db / 20)) for range_bin, doppler, level_db in WALLS + WEAK]
        samples = literal.echoes(default_bank, symbols, paths).ravel() + literal.noise(rng, CPIS * SPAN)
        samples = np.pad(samples, (0, 40))
    pieces, runs = (np.split(each, np.sort(rng.integers(len(each), size=150))) for each in (samples, symbols))
    calls = {
        "samples first": [([], [])] + [(piece, None) for piece in pieces] + [([], run) for run in runs],
        "symbols first": [([], run) for run in runs] + [(piece, None) for piece in pieces],
        "mixed": list(zip(pieces, runs, strict=True)),
    }[order]
    receiver = Receiver(default_bank, **OPTIONS | {"align": align})
    reports = [report for call in calls for report in receiver.feed(*call)]
    assert len(reports) >= CPIS - 1  # they are not all held back to the end
    reports += receiver.finish()
    receiver.reset()
    assert len(reports) == CPIS
    assert reports == whole(receiver, samples, symbols)


def test_symbols_that_are_left_out_are_decoded(default_bank, room):
    receiver = Receiver(default_bank, **OPTIONS)
    decoded = receiver.feed(room[0])
    with pytest.warns(dfrc.DfrcWarning, match="those given are not used"):
        decoded += receiver.feed([], room[1])
    decoded += receiver.finish()
    assert decoded == whole(Receiver(default_bank, with_symbols=False, **OPTIONS), room[0])
    assert [literal.match(report["detections"], WEAK)[0] for report in decoded] == [3, 3, 0, 3, 3, 3]
    receiver.reset()
    with pytest.warns(dfrc.DfrcWarning, match="does not carry the symbols"):
        assert not any(report["valid"] for report in whole(receiver, room[0][: SPAN + 2000], room[1][::-1]))


@pytest.mark.parametrize("kind", ["listed", "array", "pair"])
def test_it_gives_the_commands_reports_without_gnu_radio(default_bank, room, dfrc_command, tmp_path, kind):
    (samples, symbols), options = room, dict(OPTIONS)
    flags = ["--sent", "sent.txt"]
    if kind == "array":
        samples = np.array([samples, 1j * samples + literal.noise(np.random.default_rng(2), len(samples))])
        dfrc.save_calibration(dfrc.Calibration(0.5, [0, -90]), tmp_path / "cal.json")
        flags += ["--channels", 2, "--channel", "all", "--calibration", "cal.json"]
        options |= {"channels": 2, "calibration": str(tmp_path / "cal.json")}
    elif kind == "pair":
        symbols = None
        flags, options["separate_clocks"] = ["--separate-clocks"], True
    samples = samples.astype(np.complex64)
    samples.T.tofile(tmp_path / "rx.cf32")
    np.savetxt(tmp_path / "sent.txt", room[1], "%d")
    dfrc.save_bank(default_bank, tmp_path / "bank.npz")
    words = f"--pulses {PULSES} --pfa 1e-8 --clutter-band 0.02 --sample-rate 2e6 --carrier 2.45e9 --json"
    done = dfrc_command(
        "process", "rx.cf32", "--bank", "bank.npz", "--align", "leakage", *words.split(), *flags, cwd=tmp_path
    )
    expected = list(map(json.loads, done.stdout.splitlines()))
    key = {"listed": "range_m", "array": "angle_deg", "pair": "excess_path_m"}[kind]
    assert [key in found for found in expected[-2]["detections"]] == [True] * 3

    (tmp_path / "job").write_bytes(pickle.dumps((default_bank, options, samples, symbols)))
    (tmp_path / "alone.py").write_text(
        "import json, pickle, sys\n"
        "from gnuradio import dfrc\n"
        "bank, options, samples, symbols = pickle.load(open(sys.argv[1], 'rb'))\n"
        "receiver = dfrc.dsp.Receiver(bank, **options)\n"
        "reports = receiver.feed(samples[..., :77], symbols) + receiver.feed(samples[..., 77:])\n"
        "print(json.dumps(reports + receiver.finish()))\n"
        "assert not {'gnuradio.gr', 'pmt'} & set(sys.modules)\n"
    )
    assert_same(json.loads(run_python(tmp_path / "alone.py", tmp_path / "job").stdout), expected)


def test_the_maps_are_those_of_the_reports_just_returned(default_bank):
    rng, receiver = np.random.default_rng(3), Receiver(default_bank, 16, maps=True)
    frames, symbols = literal.noise(rng, (40, 540)), rng.integers(4, size=40)
    assert len(receiver.feed(frames, symbols)) == len(receiver.maps) == 2
    radar = dfrc.dsp.RadarProcessor(default_bank, 16)
    radar.process(frames[16:32], symbols[16:32])
    np.testing.assert_allclose(receiver.maps[1], radar.power_map(), rtol=1e-3, atol=1e-5)
    with pytest.warns(dfrc.DfrcWarning, match=r"incomplete last CPI \(4320 of 8640"):
        assert (receiver.finish(), receiver.maps) == ([], [])


@pytest.mark.parametrize(
    ("options", "samples", "symbols", "cause"),
    [
        ({}, np.zeros((2, 100)), None, "a row for each of 1 channel"),
        ({"channels": 2}, np.zeros((100, 2)), None, "a row for each of 2 channel"),
        ({"channels": 2}, [[1, 2], [3]], None, "the same number of samples"),
        ({}, ["1+2j"], None, "must be numbers"),
        ({}, [], [0, 4], "symbol 4 at pulse 1"),
        ({}, [], [0.5], "must be integers"),
        ({}, [], [[0], [1, 2]], "must be integers"),
    ],
)
def test_bad_input_is_refused(default_bank, options, samples, symbols, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        Receiver(default_bank, **options).feed(samples, symbols)


def test_the_end_is_final_and_says_what_was_left_without_symbols(default_bank):
    receiver = Receiver(default_bank, 4)
    assert len(receiver.feed(np.ones(12 * 540), [0] * 5)) == 1
    with pytest.warns(dfrc.DfrcWarning, match="the symbols ended before the samples, after 1 CPIs"):
        receiver.finish()
    with pytest.raises(dfrc.InputError, match="has finished"):
        receiver.feed([1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pulses": 32}, "a setting that can change"),
        ({"pfa": 2}, "pfa"),
        ({"clutter_band": 1}, "clutter_band"),
    ],
)
def test_a_refused_change_changes_nothing(default_bank, change, cause):
    receiver = Receiver(default_bank)
    before = receiver.stages
    with pytest.raises(dfrc.InputError, match=cause):
        receiver.configure(window="hann", **change)
    assert receiver.stages is before


def test_changes_from_several_threads_all_stand(default_bank):
    receiver, other = Receiver(default_bank, **OPTIONS), default_bank.with_filter("matched")
    changes = {"bank": other, "pfa": 1e-3, "window": "hann", "clutter_band": 0.1, "remove_tones": False}
    together = threading.Barrier(len(changes), timeout=60)

    def change(name):
        together.wait()
        receiver.configure(**{name: changes[name]})

    threads = [threading.Thread(target=change, args=[name]) for name in changes]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert {name: getattr(receiver.stages.settings, name) for name in changes} == changes
    assert receiver.stages.canceller_setup.settings.bank is other


def test_a_wider_band_takes_effect_at_once_and_keeps_what_was_learnt(default_bank):
    rng, statuses = np.random.default_rng(4), []
    symbols = rng.integers(4, size=PULSES * 12 + 1)
    samples = literal_radio(rng, default_bank, symbols, [*WALLS, *WEAK, (150, 0.05, 0)])
    receiver = Receiver(default_bank, on_status=statuses.append, **OPTIONS)
    before = receiver.feed(samples[: 10 * SPAN + 3000], symbols)
    receiver.configure(clutter_band=0.1, sample_rate_hz=2 * RATE_HZ)
    after = receiver.feed(samples[10 * SPAN + 3000 :]) + receiver.finish()
    assert [len(report["detections"]) for report in before + after] == [4] * 10 + [3] * 2
    assert [(status["source"], status["cpi"]) for status in statuses] == [("aligner", n) for n in range(12)]
    (model,) = receiver.canceller.models
    assert (model.band, model.templates.observations.sum() > 5 * PULSES) == (0.1, True)
    assert receiver.inputs.stream.sample_rate_hz == 2 * RATE_HZ
    assert receiver.sync.settings is receiver.stages.settings


def test_samples_that_are_refused_cost_no_report(default_bank):
    receiver, samples = Receiver(default_bank, 4, patience=5000), np.ones(24 * 540)
    with pytest.raises(dfrc.InputError, match="over 5000 ahead of their symbols"):
        receiver.feed(samples, [0] * 8)
    assert [report["cpi"] for report in receiver.feed(samples, [0] * 16)] == list(range(6))


def test_one_waveform_needs_no_symbols_and_channels_may_be_frames():
    rng, bank = np.random.default_rng(5), dfrc.design(symbols=1, alphabet="random", filter="matched")
    frames = literal.echoes(bank, [0] * 48, [(50, 0.2, 1)]) + literal.noise(rng, (2, 48, 540))
    frames[1, 20, 7] = np.nan
    reports = Receiver(bank, 16, 1e-9, channels=2).feed(frames)
    assert [literal.match(report["detections"], [(50, 0.2)]) for report in reports] == [
        (1, 0),
        (0, 0),
        (1, 0),
    ]
    assert reports[1]["reason"] == "NaN or infinite samples"


def test_a_new_detector_serves_a_bank_that_was_used_before_a_change(default_bank):
    rng, receiver = np.random.default_rng(6), Receiver(default_bank, pfa=1e-12)
    for change in ({"bank": default_bank.with_filter("matched")}, {"pfa": 1e-3}, {"bank": default_bank}):
        receiver.configure(**change)
    (report,) = receiver.feed(literal.noise(rng, 27_000), rng.integers(4, size=50))
    assert len(report["detections"]) > 3


def test_a_setting_that_changes_together_with_the_bank_takes_effect(default_bank):
    rng, receiver = np.random.default_rng(10), Receiver(default_bank, pfa=1e-12)
    receiver.configure(bank=default_bank.with_filter("matched"))
    receiver.configure(bank=default_bank, pfa=1e-3)
    cpi = literal.noise(rng, 27_000), rng.integers(4, size=50)
    (report,), (expected,) = receiver.feed(*cpi), Receiver(default_bank, pfa=1e-3).feed(*cpi)
    assert len(report["detections"]) > 3
    assert_same(report, expected)


def test_each_outage_is_advised_on_and_each_slip_counted(default_bank):
    rng, warnings, statuses = np.random.default_rng(7), [], []
    symbols = rng.integers(4, size=PULSES * 12)
    samples = literal_radio(rng, default_bank, symbols, [])
    for start in (1.5, 7.5):
        samples[int(start * SPAN) :][: 3 * SPAN] = 0
        samples = np.insert(samples, int(start * SPAN), [0, 0])
    options = {"on_warning": warnings.append, "on_status": statuses.append, "max_delay": 0}
    reports = whole(Receiver(default_bank, **OPTIONS | options), samples, symbols)
    assert [report["valid"] for report in reports] == [True, *[False] * 4, True] * 2
    assert sum("no leakage" in warning for warning in warnings) == 2
    assert (statuses[-1]["slips"], statuses[-1]["invalid_cpis"]) == (2, 8)


def test_a_slip_in_any_channel_costs_the_cpi(default_bank, room):
    sound = np.insert(room[0], int(2.5 * SPAN), np.zeros(7))[: 3 * SPAN + 3000]
    faulty = sound.copy()
    faulty[int(DELAY) + SPAN + 20 * 540 :][:540] = 0
    reports = Receiver(default_bank, channels=2, **OPTIONS).feed([sound, faulty], room[1])
    assert [report.get("reason") for report in reports[:2]] == [None, "the leakage was interrupted"]


@pytest.mark.parametrize("clipped", [(), (0,), (1,)], ids=str)
def test_clipping_in_any_one_channel_is_reported(default_bank, clipped):
    rng, warnings, statuses = np.random.default_rng(11), [], []
    symbols = rng.integers(4, size=52)
    channels = np.array([raw_stream(rng, default_bank, symbols, 100) for _ in range(2)])
    for channel in clipped:  # the leakage's amplitude is 100
        channels[channel] = np.clip(channels[channel].view(np.float32), -60, 60).view(np.complex64)
    options = {"on_warning": warnings.append, "on_status": statuses.append}
    Receiver(default_bank, align="leakage", channels=2, **options).feed(channels, symbols)
    assert [status["clipping"] for status in statuses] == [bool(clipped)]
    assert sum("clipping" in warning for warning in warnings) == len(clipped)


@pytest.mark.parametrize("plane_waves", [0, 1, 2])
def test_a_calibration_is_blamed_only_if_no_strong_target_fits_it(default_bank, plane_waves):
    """On three antennas, a plane wave explains at most 5/9 of an echo with the phases 0°, 90° and 0°."""
    rng, warnings = np.random.default_rng(12), []
    symbols, frames = rng.integers(4, size=50), literal.noise(rng, (3, 50, 540))
    targets = [(50, 0.2, 2), (300, -0.3, 2)]
    for number, target in enumerate(targets):
        steering = np.array([1, 1j, -1] if number < plane_waves else [1, 1j, 1])
        frames += steering[:, None, None] * literal.echoes(default_bank, symbols, [target])
    array = {"channels": 3, "calibration": dfrc.Calibration(0.5, [0, 0, 0]), "on_warning": warnings.append}
    (report,) = Receiver(default_bank, pfa=1e-9, **array).feed(frames, symbols)
    assert literal.match(report["detections"], targets) == (2, 0)
    assert ("do not fit the calibration" in report.get("warning", "")) == (plane_waves == 0)
    assert warnings == ([] if plane_waves else [report["warning"]])


def test_a_channel_that_misses_the_targets_gives_no_angles(default_bank):
    rng, warnings = np.random.default_rng(8), []
    symbols, frames = rng.integers(4, size=50), literal.noise(rng, (2, 50, 540))
    frames[0] += literal.echoes(default_bank, symbols, [(50, 0.2, 3)])
    array = {"channels": 2, "calibration": dfrc.Calibration(0.5, [0, 0]), "on_warning": warnings.append}
    (report,) = Receiver(default_bank, pfa=1e-9, **array).feed(frames, symbols)
    assert [list(found) for found in report["detections"]] == [["range_bin", "doppler", "snr_db"]]
    assert (
        warnings
        == [report["warning"]]
        == ["channel 1 is dead: it misses the strong targets, so there are no angles"]
    )


def test_a_bank_with_other_waveforms_is_refused(default_bank):
    with pytest.raises(dfrc.InputError, match="not its waveforms"):
        Receiver(default_bank).configure(bank=dfrc.design(alphabet="random", filter="matched"))


def test_the_map_of_an_array_is_the_mean_of_its_channels(default_bank):
    rng, (one, two) = (
        np.random.default_rng(9),
        (Receiver(default_bank, 8, maps=True, channels=n) for n in (1, 2)),
    )
    frames, symbols = literal.noise(rng, (8, 540)), rng.integers(4, size=8)
    one.feed(frames, symbols)
    two.feed([frames, 3j * frames], symbols)
    np.testing.assert_allclose(two.maps, 5 * np.array(one.maps), rtol=1e-3, atol=1e-5)


def test_with_a_fixed_delay_symbols_that_come_far_too_late_cost_only_the_oldest_cpis(default_bank):
    warnings, span = [], 50 * 540
    options = {"align": "leakage", "delay": 0, "patience": 4 * span, "on_warning": warnings.append}
    receiver = Receiver(default_bank, 50, **options)
    assert receiver.feed(literal.noise(np.random.default_rng(0), 20 * span), []) == []
    assert "far behind" in warnings[-1]
    reports = receiver.feed(symbols=np.arange(1000) % 4) + receiver.finish()
    assert [report["valid"] for report in reports] == [False] * 16 + [True] * 4
