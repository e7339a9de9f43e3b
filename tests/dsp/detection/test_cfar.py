import literal
import numpy as np
import pytest
from gnuradio.dfrc.dsp.detection.calibration import threshold_factor
from gnuradio.dfrc.dsp.detection.cfar import KINDS, Cfar
from gnuradio.dfrc.dsp.maps.doppler import WINDOWS
from gnuradio.dfrc.dsp.processor import RadarProcessor
from scipy.special import comb

pytestmark = pytest.mark.filterwarnings("ignore::gnuradio.dfrc.dsp.checks.DfrcWarning")

INDEPENDENT = np.eye(1, 200)[0].astype(complex)


@pytest.mark.parametrize("pfa", [1e-2, 1e-6, 1e-12])
def test_ca_factor_on_independent_cells_is_the_closed_form(pfa):
    assert threshold_factor("ca", pfa, 16, 2, 0, INDEPENDENT) == pytest.approx(32 * (pfa ** (-1 / 32) - 1))


def test_os_factor_on_independent_cells_is_the_published_one():
    assert threshold_factor("os", 1e-6, 16, 2, 18, INDEPENDENT) == pytest.approx(26.127, rel=0.02)


@pytest.mark.parametrize("kind", ["go", "so"])
def test_go_and_so_factors_give_the_closed_form_pfa(kind):
    t, k = threshold_factor(kind, 1e-6, 16, 2, 0, INDEPENDENT) / 16, np.arange(16)
    smallest_of = 2 * (2 + t) ** -16 * np.sum(comb(15 + k, k) * (2 + t) ** -k.astype(float))
    assert (smallest_of if kind == "so" else 2 * (1 + t) ** -16 - smallest_of) == pytest.approx(
        1e-6, rel=0.25
    )


def noise_maps(bank, count, **options):
    radar, rng = RadarProcessor(bank, **options), np.random.default_rng(5)
    return [
        radar.range_doppler(literal.noise(rng, (50, bank.pri)), rng.integers(4, size=50))
        for _ in range(count)
    ]


@pytest.mark.parametrize(
    ("name", "window"),
    [("shaped", w) for w in WINDOWS] + [(f, "hann") for f in ("matched", "linear", "circular")],
)
def test_noise_crosses_at_the_requested_rate(default_bank, name, window):
    bank = default_bank.with_filter(name)
    maps = np.concatenate(noise_maps(bank, 20, window=window))
    for kind in KINDS:
        assert 0.7 < len(Cfar(bank, 1e-3, kind).scan(maps).rows) / maps.size / 1e-3 < 1.4, kind


def test_a_short_window_is_calibrated_too_where_the_textbook_factor_is_not(default_bank):
    maps = np.concatenate(noise_maps(default_bank, 20))
    cfar = Cfar(default_bank, 1e-3, train=6)
    assert 0.7 < len(cfar.scan(maps).rows) / maps.size / 1e-3 < 1.4
    cfar.test = cfar.test._replace(factors=(12 * (1e-3 ** (-1 / 12) - 1), *cfar.test.factors[1:]))
    assert len(cfar.scan(maps).rows) / maps.size / 1e-3 > 2


@pytest.mark.parametrize("kind", KINDS)
def test_the_quick_scan_agrees_with_a_literal_one(default_bank, kind):
    cells, cfar = noise_maps(default_bank, 1)[0], Cfar(default_bank, 1e-2, kind)
    power = np.abs(cells) ** 2
    lags = np.arange(cfar.guard + 1, cfar.guard + cfar.train + 1)
    sides = np.array([[np.roll(power, sign * lag, axis=1) for lag in lags] for sign in (1, -1)])
    statistic = {
        "ca": sides.mean(axis=(0, 1)),
        "go": sides.mean(axis=1).max(axis=0),
        "so": sides.mean(axis=1).min(axis=0),
        "os": np.sort(np.concatenate(sides), axis=0)[cfar.rank - 1],
    }[kind]
    found, expected = cfar.scan(cells), set(zip(*np.nonzero(power > cfar.factor * statistic), strict=True))
    assert len(expected) > 200
    assert len(expected ^ set(zip(found.rows, found.columns, strict=True))) <= 3  # seeming clutter edges


@pytest.mark.parametrize("kind", ["ca", "go", "os"])
def test_a_clutter_edge_adds_few_false_alarms(default_bank, kind):
    maps = np.concatenate(noise_maps(default_bank, 40))
    maps[:, 100:400] *= 100
    columns = Cfar(default_bank, 1e-4, kind).scan(maps).columns
    at_edges = np.isin(columns, np.r_[100:120, 380:400]).sum()
    assert at_edges < 4 * 1e-4 * 40 * len(maps)  # plain cell averaging gives about 50 times the nominal rate


@pytest.mark.parametrize("name", ["shaped", "matched"])
def test_the_maps_edges_have_the_same_false_alarm_rate(default_bank, name):
    bank = default_bank.with_filter(name)
    maps = np.concatenate(noise_maps(bank, 40))
    columns = Cfar(bank, 1e-2).scan(maps).columns
    for edge in (np.r_[0:30], np.r_[510:540]):
        assert 0.5 < np.isin(columns, edge).sum() / (30 * len(maps)) / 1e-2 < 2
