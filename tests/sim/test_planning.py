import re
import warnings

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor
from gnuradio.dfrc.sim import planning
from gnuradio.dfrc.sim.channel import transmitted
from gnuradio.dfrc.sim.echoes import pulse_power
from scipy.constants import Boltzmann, c

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.DfrcWarning")


def detection_rate(plan, rate, carrier, velocity, power_w, trials, seed=0):
    """Of a literal target of 1 m² at the plan's detection range, with antennas of 6 dBi and 8 dB of noise."""
    rng, bank, distance = np.random.default_rng(seed), plan.bank, plan.detection_range_m
    echo_w = power_w * 10**1.2 * (c / carrier) ** 2 / ((4 * np.pi) ** 3 * distance**4)
    amplitude = np.sqrt(echo_w / (Boltzmann * 290 * rate * 10**0.8)) / np.abs(bank.waveforms).max()
    radar, found = RadarProcessor(bank, plan.pulses), 0
    for _ in range(trials):
        doppler = 2 * rng.uniform(-velocity, velocity) * carrier / c * bank.pri / rate
        symbols = rng.integers(bank.num_symbols, size=plan.pulses)
        frames = amplitude * literal.manoeuvring_echo(bank, symbols, 2 * distance / c * rate, doppler)
        reports = radar.process(frames + literal.noise(rng, frames.shape), symbols)
        found += literal.match(reports, [(2 * distance / c * rate, doppler)], 1.5, 1.5 / plan.pulses)[0]
    return found / trials


@pytest.mark.parametrize("options", [{"modulation": "fm"}, {"max_velocity_mps": 300, "prefer": "rate"}])
def test_a_target_at_the_detection_range_is_found_nine_times_in_ten(options):
    plan = dfrc.plan(2e6, 5.8e9, 1500, velocity_resolution_mps=4, power_w=1, phase_noise_deg=0, **options)
    assert plan.detection_range_m < plan.max_range_m
    assert 0.82 < detection_rate(plan, 2e6, 5.8e9, options.get("max_velocity_mps", 40), 1, 250) < 0.97
    assert sum(db for _, db in plan.budget) == pytest.approx(40 * np.log10(plan.detection_range_m / 1500))


def small_plan(range_m=500, **options):
    """The velocity sets the PRI, so the bank is the same at any power. Its pulse is 6 km long."""
    return dfrc.plan(2e6, 2.45e9, range_m, 400, 8, **{"rcs_m2": 10} | options)


def test_the_leakage_follows_from_the_power_and_the_isolation_and_warns_beyond_70_db():
    """10 dBm, over −174 dBm a hertz in 63 dBHz with a noise figure of 8 dB, is 113 dB."""
    with pytest.warns(dfrc.DfrcWarning, match="leakage is 83.0 dB over the noise.* 43 dB of isolation"):
        assert small_plan(10, isolation_db=30).leakage_db == pytest.approx(83, abs=0.05)
    with warnings.catch_warnings():
        warnings.simplefilter("error", dfrc.DfrcWarning)
        small_plan(10, isolation_db=43)


@pytest.mark.parametrize("leakage_db", [50, 66])
def test_the_planned_loss_is_the_receivers(leakage_db):
    """The SNR on the map: a target's peak, over the floor in its own range bin."""
    plan = small_plan(isolation_db=113 - leakage_db)
    bank, pulses, cpis = plan.bank, plan.pulses, 12
    scene = dfrc.Scene([dfrc.Target(7, 0.25, -10)], pulses=pulses)
    symbols = np.random.default_rng(0).integers(4, size=cpis * pulses + 2)

    def snr_db(make):
        level_db = leakage_db + 10 * np.log10(pulse_power(bank))
        model = dfrc.sim.RadioModel(bank, scene, make(sample_rate_hz=2e6, leakage_db=level_db, latency=50.3))
        model.send(transmitted(bank, symbols))
        receiver = dfrc.dsp.Receiver(bank, pulses, clutter_band=1 / pulses, align="leakage", maps=True)
        receiver.feed(model.receive(model.ready)[0], symbols)
        column = np.mean(receiver.maps[3:], axis=0)[:, 7]
        moving = column[np.abs(np.arange(pulses) / pulses - 0.5) > 0.1]  # zero Doppler is in the middle
        return 10 * np.log10(moving.max() / np.median(moving) - 1)

    lost_db = snr_db(dfrc.sim.Radio.ad936x) - snr_db(dfrc.sim.Radio.ordinary)
    assert dict(plan.budget)["phase noise on the leakage, cancelled"] == pytest.approx(lost_db, abs=1)


def test_the_detection_range_is_where_the_margin_is_zero():
    plan, thermal = small_plan(isolation_db=45), small_plan(isolation_db=45, phase_noise_deg=0)
    assert plan.detection_range_m < 0.7 * thermal.detection_range_m
    assert plan.margin_db == pytest.approx(sum(db for _, db in plan.budget))
    assert small_plan(plan.detection_range_m, isolation_db=45).margin_db == pytest.approx(0, abs=0.1)


def test_a_target_beyond_the_pulse_loses_nothing():
    plan, thermal = (small_plan(7000, rcs_m2=1e8, isolation_db=50, phase_noise_deg=deg) for deg in (1, 0))
    assert 2 * 7000 / c * 2e6 > plan.bank.pulse_length
    assert (plan.margin_db, plan.detection_range_m) == pytest.approx(
        (thermal.margin_db, thermal.detection_range_m)
    )


@pytest.mark.parametrize(
    ("range_m", "isolation_db", "keys"),
    [(450, 70, {"power_w"}), (300, 43, {"isolation_db"}), (1500, 43, {"isolation_db", "power_w"})],
)
def test_the_advice_is_isolation_where_the_leakage_sets_the_floor_and_it_works(range_m, isolation_db, keys):
    with pytest.warns(dfrc.DfrcWarning, match="is detected out to") as caught:
        small_plan(range_m, isolation_db=isolation_db)
    text, advice = str(caught[0].message), {}
    if watts := re.search(r"(\S+) W", text):
        advice["power_w"] = 1.01 * float(watts[1])
    if isolation := re.search(r"antennas to (\d+) dB", text):
        advice["isolation_db"] = float(isolation[1])
    assert set(advice) == keys
    followed = small_plan(range_m, **{"isolation_db": isolation_db} | advice)
    assert range_m <= followed.detection_range_m < 1.06 * range_m


def test_any_requirements_are_met_or_refused_with_what_would_fit():
    rng, met, refused = np.random.default_rng(0), 0, 0
    for _ in range(3000):
        rate, carrier, range_m, velocity, resolution = 10 ** rng.uniform([5, 8, 0, 0, -2], [8, 11, 5, 3, 2])
        try:
            limits = planning._Limits(rate, carrier, range_m, velocity, resolution)
        except dfrc.InputError as error:
            refused += 1
            if fits := re.search(r"a velocity of (\S+) m/s", str(error)):
                planning._Limits(rate, carrier, range_m, float(fits[1]), None)
            else:
                planning._Limits(rate, carrier, range_m, velocity, float(str(error).split()[-2]))
            continue
        met += 1
        for symbols, chips, samples, pri in (
            planning._size_for_rate(limits),
            planning._size_for_range(limits, limits.reach * 10 ** rng.uniform(-1, 2)),
        ):
            pulses, span_mps = limits.pulses(pri), c / carrier * rate / pri / 2
            assert 2 * range_m / c * rate + chips * samples <= pri
            assert velocity < span_mps / 2
            assert span_mps / pulses <= resolution
            assert pulses <= 16384
            assert max(pulses, symbols) * pri <= 2**23
            assert 4 <= symbols <= 2 ** (chips // 3)
    assert min(met, refused) > 500


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"carrier_hz": 2.45}, "carrier must be in Hz"),
        ({"max_range_m": float("nan")}, "range must be a finite"),
        ({"max_range_m": 1e8}, "too many samples"),
        ({"power_w": -1}, "power"),
        ({"isolation_db": -30}, "isolation"),
        ({"phase_noise_deg": 90}, "phase noise"),
        ({"pll_bandwidth_hz": 0}, "bandwidth"),
        ({"velocity_resolution_mps": 1e-4}, "resolution and the sample rate conflict"),
    ],
)
def test_bad_requirements_are_named(change, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        dfrc.plan(**{"sample_rate_hz": 20e6, "carrier_hz": 2.45e9, "max_range_m": 900} | change)
