import re

import literal
import numpy as np
import pytest
from gnuradio import dfrc
from gnuradio.dfrc.dsp import RadarProcessor
from gnuradio.dfrc.sim import planning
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
    plan = dfrc.plan(2e6, 5.8e9, 1500, velocity_resolution_mps=4, power_w=1, **options)
    assert plan.detection_range_m < plan.max_range_m
    assert 0.82 < detection_rate(plan, 2e6, 5.8e9, options.get("max_velocity_mps", 40), 1, 250) < 0.97
    assert sum(db for _, db in plan.budget) == pytest.approx(40 * np.log10(plan.detection_range_m / 1500))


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
        ({"velocity_resolution_mps": 1e-4}, "resolution and the sample rate conflict"),
    ],
)
def test_bad_requirements_are_named(change, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        dfrc.plan(**{"sample_rate_hz": 20e6, "carrier_hz": 2.45e9, "max_range_m": 900} | change)
