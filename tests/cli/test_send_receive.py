import json

import numpy as np
import pytest
from gnuradio import dfrc
from link_tools import hard_link, noise, off_air, quick_bank

CONTENT = np.random.default_rng(0).bytes(1000)


@pytest.fixture(scope="module")
def sent(tmp_path_factory, default_bank, dfrc_command):
    """A folder with a bank, a file of three packets and its recording."""
    folder = tmp_path_factory.mktemp("link")
    dfrc.save_bank(default_bank, folder / "bank.npz")
    (folder / "file").write_bytes(CONTENT)
    dfrc_command("send", "file", "--bank", "bank.npz", "-o", "sent", cwd=folder)
    return folder


@pytest.fixture
def samples(sent):
    return np.fromfile(sent / "sent.sigmf-data", np.complex64)


@pytest.fixture
def receive(sent, tmp_path, dfrc_command):
    def run(samples, *options, status, bank=sent / "bank.npz"):
        samples.tofile(tmp_path / "in.cf32")
        arguments = "in.cf32", "--bank", bank, "-o", "out", *options
        return dfrc_command("receive", *arguments, status=status, cwd=tmp_path)

    return run


def test_a_file_crosses_the_hard_link(default_bank, samples, receive, tmp_path):
    result = json.loads(receive(hard_link(default_bank, samples), "--json", status=0).stdout)
    assert (tmp_path / "out").read_bytes() == CONTENT
    assert (result["complete"], result["packets"], result["missing_packets"]) == (True, 3, [])
    assert abs(result["carrier_offset"]) == pytest.approx(0.025, abs=5e-4)


def test_a_file_survives_off_air_interference(default_bank, samples, receive, tmp_path, reference_data):
    received = hard_link(default_bank, samples, seed=1)
    receive(received + off_air(reference_data, len(received)), status=0)
    assert (tmp_path / "out").read_bytes() == CONTENT


def test_256_waveforms_without_error_correction(tmp_path, receive, dfrc_command):
    bank = quick_bank(256, 128, 3, 2048)
    dfrc.save_bank(bank, tmp_path / "256.npz")
    (tmp_path / "file").write_bytes(CONTENT)
    dfrc_command("send", "file", "--bank", "256.npz", "-o", "sent.cf32", "--no-fec", cwd=tmp_path)
    receive(hard_link(bank, np.fromfile(tmp_path / "sent.cf32", np.complex64)), bank="256.npz", status=0)
    assert (tmp_path / "out").read_bytes() == CONTENT


def test_an_empty_file_arrives_with_the_stored_bank(sent, tmp_path, dfrc_command):
    (tmp_path / "empty").touch()
    dfrc_command("send", "empty", "--bank", sent / "bank.npz", "-o", "sent.sigmf-meta", cwd=tmp_path)
    dfrc_command("receive", "sent.sigmf-data", "-o", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == b""


def test_a_recording_cut_short_names_its_gaps_and_keeps_the_rest_apart(samples, receive, tmp_path):
    (tmp_path / "out").write_bytes(b"older")
    message = receive(samples[: len(samples) // 2], status=1).stderr
    assert "missing packets: 1-2" in message
    assert "bytes 428-999" in message
    assert (tmp_path / "out").read_bytes() == b"older"
    assert (tmp_path / "out.partial").read_bytes() == CONTENT[:428] + bytes(572)


def test_lost_samples_cost_one_packet(samples, receive, tmp_path):
    done = receive(np.delete(samples, np.s_[1_500_000:1_700_123]), "--json", status=1)
    assert json.loads(done.stdout)["missing_packets"] == [1]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("count", "cause"), [(500_000, "no pulses"), (100, "too short")])
def test_noise_gives_no_file(receive, tmp_path, count, cause):
    assert cause in receive(noise(count, 1.0), status=1).stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.cf32"]


def test_the_wrong_bank_is_named(sent, samples, receive, tmp_path, dfrc_command):
    dfrc.save_bank(quick_bank(), tmp_path / "other.npz")
    assert "bank" in receive(samples, bank="other.npz", status=1).stderr
    done = dfrc_command("receive", sent / "sent", "--bank", "other.npz", "-o", "out", status=1, cwd=tmp_path)
    assert "different bank" in done.stderr
    assert not list(tmp_path.glob("out*"))


def test_a_file_over_the_limit_is_refused(sent, tmp_path, dfrc_command):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(2**24 + 1)
    done = dfrc_command("send", "large", "--bank", sent / "bank.npz", "-o", "out", status=2, cwd=tmp_path)
    assert "16 MiB" in done.stderr


def test_the_recording_is_not_overwritten(sent, dfrc_command):
    done = dfrc_command("receive", "sent.sigmf-meta", "-o", "sent.sigmf-data", status=2, cwd=sent)
    assert "overwrite" in done.stderr
