import numpy as np
import pytest
import scipy.fft
from gnuradio import dfrc


@pytest.mark.parametrize("seed", range(3))
def test_the_default_size_is_quiet_narrow_and_flat(seed):
    bank = dfrc.design("fm", seed=seed)
    power = np.abs(np.fft.fft(bank.waveforms, 8192)) ** 2
    beyond = power[:, np.abs(np.fft.fftfreq(8192)) > 0.4].sum(axis=1) / power.sum(axis=1)
    assert bank.merit.snr_loss_db < 0.5
    assert bank.merit.cross_correlation_db < -8
    assert bank.merit.rsm_db < -250
    assert 10 * np.log10(beyond.max()) < -33
    np.testing.assert_allclose(np.abs(bank.waveforms[:, 3:-3]), 1)


def test_sixteen_lose_less_than_dpsk():
    assert dfrc.design("fm", 16).merit.snr_loss_db < dfrc.design("dpsk", 16).merit.snr_loss_db - 0.3


def test_another_machines_round_off_gives_the_same_bank(monkeypatch):
    here, fft, rng = dfrc.design("fm"), scipy.fft.fft, np.random.default_rng(0)

    def other_fft(*args, **options):
        exact = fft(*args, **options)
        return exact * (1 + 4e-16 * rng.standard_normal(exact.shape))

    monkeypatch.setattr(scipy.fft, "fft", other_fft)
    assert dfrc.design("fm").same_signal(here)


@pytest.mark.parametrize(("chips", "cause"), [(5, "too few chips"), (400, "at most 262144")])
def test_sizes_past_the_limits_are_refused(chips, cause):
    with pytest.raises(dfrc.InputError, match=cause):
        dfrc.design("fm", 256, chips)
