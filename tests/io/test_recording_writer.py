import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import sigmf
from gnuradio.dfrc import DfrcWarning, InputError
from gnuradio.dfrc.io.recording import open_recording
from gnuradio.dfrc.io.recording_writer import RecordingWriter, write_recording
from numpy.testing import assert_array_equal
from recordings import noise

pytestmark = pytest.mark.filterwarnings("error::gnuradio.dfrc.DfrcWarning")


def names(folder):
    return sorted(os.listdir(folder))


@pytest.mark.filterwarnings("error:Found undeclared extensions")
@pytest.mark.parametrize("name", ["a.b", "a.b.sigmf-data", "a.b.sigmf-meta", "a.b.sigmf"])
def test_the_sigmf_package_validates_and_reads_what_we_write(tmp_path, default_bank, name):
    options = {"bank": default_bank, "pulses": 2e1, "sample_rate_hz": 1e6, "carrier_hz": np.float32(2**30)}
    with write_recording(tmp_path / name, **options) as writer:
        writer.mark_time(0, 1_700_000_000, 0.9999)
        writer.mark_invalid(3, "overflow")
        writer.mark_health(9, {"leakage_db": -20})
        writer.mark_time(40, 1_700_000_001, 0.000001)
        writer.write(noise(90))
        writer.write_symbols([3, 0, 2])
    theirs = sigmf.fromfile(writer.path)
    theirs.validate()
    assert_array_equal(theirs.read_samples(), noise(90))
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 101]
    ours = open_recording(tmp_path / name)
    assert_array_equal(ours.read(), noise(90))
    assert_array_equal(ours.symbols, [3, 0, 2])
    assert_array_equal(ours.bank.filters, default_bank.filters)
    assert (ours.pulses, ours.sample_rate_hz, ours.carrier_hz, ours.complete) == (20, 1e6, 2**30, True)
    assert ours.timestamps == [(0, 1_700_000_000, 0.9999, 0), (40, 1_700_000_001, 0.000001, 0)]


def test_raw_output_is_the_samples_alone(tmp_path, default_bank):
    with write_recording(tmp_path / "x.cf32", bank=default_bank) as writer:
        writer.write(noise((3, 5)))
        writer.write_symbols([1])
    assert names(tmp_path) == ["x.cf32"]
    assert_array_equal(np.fromfile(writer.path, np.complex64), noise(15))


def test_a_failed_job_leaves_the_old_recording_and_nothing_else(tmp_path):
    with write_recording(tmp_path / "x") as writer:
        writer.write([1])
        assert not (tmp_path / "x.sigmf-data").exists()

    def interrupted():
        with write_recording(tmp_path / "x") as writer:
            writer.write([2, 3])
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert names(tmp_path) == ["x.sigmf-data", "x.sigmf-meta"]
    assert_array_equal(open_recording(tmp_path / "x").read(), [1])


def test_a_new_recording_inherits_nothing_from_the_one_it_replaces(tmp_path, default_bank):
    with write_recording(tmp_path / "x", bank=default_bank) as writer:
        writer.write([1])
        writer.write_symbols([1])
    old = open_recording(tmp_path / "x")
    RecordingWriter(tmp_path / "x").close()
    assert names(tmp_path) == ["x.sigmf-data", "x.sigmf-meta"]
    assert open_recording(tmp_path / "x").num_samples == 0
    assert_array_equal(old.read(), [1])


def test_renamed_missing_and_damaged_symbols(tmp_path):
    with write_recording(tmp_path / "x") as writer:
        writer.write_symbols([1, 2])
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("y"))
    assert_array_equal(open_recording(tmp_path / "y").symbols, [1, 2])
    (tmp_path / "y.dfrc-symbols").write_bytes(b"\1\3")
    with pytest.raises(InputError, match="damaged"):
        _ = open_recording(tmp_path / "y").symbols
    (tmp_path / "y.dfrc-symbols").unlink()
    with pytest.warns(DfrcWarning, match="'x.dfrc-symbols', which is missing"):
        assert open_recording(tmp_path / "y").symbols is None


@pytest.mark.parametrize("seed", range(4))
def test_tags_come_back_from_the_journal_and_from_the_metadata(tmp_path, seed):
    rng = np.random.default_rng(seed)
    samples = np.cumsum(rng.choice([0, 7, 7, 7, 9], 200)).tolist()
    tags = list(zip(samples, rng.choice(["slip", "overflow"], 200, p=[0.9, 0.1]).tolist(), strict=True))
    writer = RecordingWriter(tmp_path / "x")
    for tag in tags:
        writer.mark_invalid(*tag)
    with pytest.warns(DfrcWarning, match="cut short"):
        early = open_recording(tmp_path / "x")
    writer.close()
    for recording in (early, open_recording(tmp_path / "x")):
        assert [(sample, reason) for run, reason in recording.invalid for sample in run] == tags


def test_only_changes_of_health_are_stored_in_the_journal_and_in_the_metadata(tmp_path):
    writer = RecordingWriter(tmp_path / "x")
    for sample in range(10):
        writer.mark_health(sample, {"leakage_db": -20 + sample / 8})
    both = {"leakage_db": -19, "phase_noise_cancelled_db": 30}
    writer.mark_health(10, both)
    writer.mark_invalid(11, "slip")
    writer.mark_health(12, both)
    writer.mark_health(13, {})
    writer.mark_health(15, both)
    with pytest.raises(InputError, match="leakage_db"):
        writer.mark_health(16, {"leakage_db": np.nan})
    writer.write(noise(20))
    with pytest.warns(DfrcWarning, match="cut short"):
        early = open_recording(tmp_path / "x")
    writer.close()
    for recording in (early, open_recording(tmp_path / "x")):
        assert recording.invalid == [(range(11, 12), "slip")]
        assert recording.health == [
            (range(4), {"leakage_db": -20}),
            (range(4, 8), {"leakage_db": -19.5}),
            (range(8, 10), {"leakage_db": -19}),
            (range(10, 13), both),
            (range(15, 20), both),
        ]


def test_a_long_outage_takes_one_annotation(tmp_path):
    with write_recording(tmp_path / "x") as writer:
        for frame in range(1000):
            writer.mark_invalid(540 * frame, "no leakage")
    assert len(json.loads(writer.path.read_text())["annotations"]) == 1


RECORD = """
import os, resource, signal, sys
import numpy as np
from gnuradio.dfrc.io.recording_writer import RecordingWriter
writer = RecordingWriter(sys.argv[1])
writer.mark_invalid(5, "slip")
writer.write_symbols([1, 2, 3])
writer.write(np.arange(1000))
"""
KILL = "os.kill(os.getpid(), signal.SIGKILL)"
FILL = """
resource.setrlimit(resource.RLIMIT_FSIZE, (8005, 8005))
try:
    writer.write(np.arange(1000))
finally:
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
    writer.close()
"""


@pytest.mark.parametrize(
    ("ending", "status"), [(KILL, -signal.SIGKILL), (FILL, 1)], ids=["kill", "full disk"]
)
def test_a_recording_cut_short_still_opens(tmp_path, ending, status):
    done = subprocess.run([sys.executable, "-c", RECORD + ending, tmp_path / "x"], capture_output=True)
    assert done.returncode == status
    sigmf.fromfile(tmp_path / "x").validate()
    with open(tmp_path / "x.dfrc-journal", "a") as journal:
        journal.write('{"core:sample_st')
    with pytest.warns(DfrcWarning, match="cut short"):
        recording = open_recording(tmp_path / "x")
    assert_array_equal(recording.read(), np.arange(1000))
    assert_array_equal(recording.symbols, [1, 2, 3])
    assert recording.invalid == [(range(5, 6), "slip")]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x.cu8", "raw .cf32"),
        ("x.sigmf.gz", "raw .cf32"),
        ("no/x", "No such file"),
        ("d/", "give a file name"),
    ],
)
def test_bad_outputs_are_refused_before_any_work(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause), write_recording(f"{tmp_path}/{name}"):
        pass
    with pytest.raises(InputError, match=cause):
        RecordingWriter(f"{tmp_path}/{name}")
    assert names(tmp_path) == []
