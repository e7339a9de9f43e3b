import literal
import numpy as np
import pytest
from gnuradio.dfrc import InputError, Scene
from gnuradio.dfrc.sim.radio import Radio, RadioModel

QUIET = Scene(noise=False)


@pytest.fixture(scope="module")
def sent(default_bank):
    train = literal.pulse_train(default_bank, np.random.default_rng(0).integers(4, size=60))
    return (train / np.abs(train).max()).ravel().astype(np.complex64)


@pytest.fixture
def run(default_bank, sent):
    def run(scene=QUIET, chunk=10**6, **settings):
        """(samples, [(position, event)], model)"""
        model = RadioModel(default_bank, scene, Radio(**{"latency": 0, "leakage_db": 0} | settings))
        parts, events = [], []
        for start in range(0, len(sent), chunk):
            model.send(sent[start : start + chunk])
            while model.ready:
                samples, new = model.receive(chunk)
                events += [(sum(map(len, parts)), event) for event in new]
                parts.append(samples)
        return np.concatenate(parts), events, model

    return run


def without_leakage_phase(received, reference):
    return received * np.exp(-1j * np.angle(np.vdot(reference, received)))


@pytest.mark.parametrize("latency", [700, 1234.3, -600.5])
def test_latency_is_a_delay(run, sent, latency):
    received = run(latency=latency)[0]
    ideal = literal.delayed(np.pad(sent, (0, 2000)), latency)[: len(received)]
    assert len(received) >= len(sent) + latency - 33
    assert np.linalg.norm(without_leakage_phase(received, ideal) - ideal) < 0.03 * np.linalg.norm(ideal)


def test_the_random_latency_follows_the_seed(run):
    first, again, other = (run(latency=None, seed=seed)[2].latency for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("fault", "timestamps", "zeros", "lost"),
    [
        (("overflow", 5000, 300), False, 0, 300),
        (("underflow", 5000, 300), False, 300, 0),
        (("underflow", 5000, 300), True, 300, 300),
        (("slip", 5000, 7), True, 7, 0),
        (("slip", 5000, -7), True, 0, 7),
    ],
)
def test_each_fault_edits_the_stream_as_documented(run, fault, timestamps, zeros, lost):
    whole = run()[0]
    received, _, model = run(faults=[fault], timestamps=timestamps)
    np.testing.assert_array_equal(
        received, np.concatenate([whole[:5000], np.zeros(zeros), whole[5000 + lost :]])
    )
    assert (model.fault_count, list(model.fault_log)) == (1, [fault])


def test_only_a_radio_with_time_stamps_reports_and_never_a_slip(run):
    faults = [("overflow", 1500, 2000), ("underflow", 6000, 10), ("slip", 9000, 5)]
    assert run(faults=faults)[1] == []
    assert run(faults=faults, timestamps=True, sample_rate_hz=1000)[1] == [
        (0, ("rx_time", 1, 0)),
        (1500, ("rx_time", 4, 0.5)),
        (4000, ("underflow", 7, 0)),
    ]


def test_run_lengths_do_not_matter(run):
    settings = {"latency": None, "fault_interval": 5000, "timestamps": True, "phase_noise_deg": 5, "seed": 3}
    whole, pieces = run(Scene(), **settings), run(Scene(), chunk=777, **settings)
    np.testing.assert_allclose(pieces[0], whole[0], atol=1e-5)
    assert pieces[1] == whole[1]
    assert whole[2].fault_count >= 4


def test_levels_are_over_the_noise(run):
    received = run(Scene(noise_db=-20), leakage_db=None, dc_offset_db=10)[0]
    assert np.var(received) == pytest.approx(0.01, rel=0.03)
    assert abs(received.mean()) ** 2 == pytest.approx(0.1, rel=0.03)


def test_iq_imbalance_makes_the_textbook_image(run):
    clean, skewed = run()[0], run(iq_gain_db=0.5, iq_phase_deg=3)[0]
    direct, image = np.linalg.lstsq(np.stack([clean, clean.conj()], axis=1), skewed, rcond=None)[0]
    gain, cosine = 10 ** (0.5 / 20), np.cos(np.radians(3))
    ratio = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert abs(image / direct) ** 2 == pytest.approx(ratio, rel=1e-3)


def test_phase_noise_has_its_rms_and_corner(run):
    clean, noisy = run()[0], run(phase_noise_deg=4, phase_noise_hz=5e4)[0]
    phase = np.angle(noisy * clean.conj()).reshape(60, -1)[:, 3:85]
    assert np.degrees(phase.std()) == pytest.approx(4, rel=0.1)
    assert np.mean(phase[:, 1:] * phase[:, :-1]) / phase.var() == pytest.approx(np.exp(-np.pi / 10), abs=0.05)


def test_the_adc_rounds_and_clips(run):
    parts = run(Scene(), full_scale_db=3, adc_bits=4)[0].view(np.float32)
    np.testing.assert_array_equal(np.unique(parts), np.arange(-8, 8) / 8)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"faults": [("glitch", 1, 1)]}, "kind must be one of"),
        ({"faults": ("overflow", 1, 1)}, "a fault is"),
        ({"faults": [("overflow", 1, -1)]}, "count must be at least 1"),
        ({"adc_bits": 12}, "needs full_scale_db"),
        ({"latency": float("nan")}, "latency"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Radio(**settings)
