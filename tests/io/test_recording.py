import hashlib
import json
import os
import re
import shutil
import tarfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf
from gnuradio.dfrc import DfrcWarning, InputError
from gnuradio.dfrc.io.recording import open_recording
from numpy.testing import assert_array_equal
from recordings import DATATYPES, encode, noise, write_pair

pytestmark = pytest.mark.filterwarnings("error::gnuradio.dfrc.DfrcWarning")
ARCHIVES = [".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"]


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("datatype", DATATYPES)
def test_every_sample_type_reads_as_in_the_sigmf_package(tmp_path, datatype, channels):
    samples = noise((500, channels))
    path = write_pair(tmp_path, encode(samples, datatype), datatype=datatype, num_channels=channels)
    read = open_recording(path, channel=channels - 1).read()
    assert_array_equal(read, sigmf.fromfile(path).read_samples().reshape(500, channels)[:, -1])
    assert np.abs(read - samples[:, -1]).max() < 2**-7


def test_off_air_recording_reads_as_in_the_sigmf_package(reference_data):
    path = reference_data / "V16-beacon-NB-IoT-uplink.sigmf-meta"
    recording = open_recording(path)
    assert_array_equal(recording.read(), sigmf.fromfile(path).read_samples())
    assert (recording.sample_rate_hz, recording.carrier_hz) == (640e3, 832344126)
    assert (recording.symbols, recording.bank, recording.pulses) == (None, None, None)
    assert not recording.fails_checksum()


@pytest.mark.parametrize("name", ["rec", "rec.sigmf-meta", "rec.sigmf-data"])
def test_a_pair_is_named_by_either_file_or_their_stem(tmp_path, name):
    write_pair(tmp_path, noise(9))
    assert_array_equal(open_recording(tmp_path / name).read(), noise(9))


@pytest.mark.parametrize(
    ("name", "given", "stored"),
    [
        ("x.cf32", None, "cf32"),
        ("x.CI16", None, "ci16"),
        ("x.cu8", None, "cu8"),
        ("x.bin", "ci16_be", "ci16_be"),
    ],
)
def test_raw_files(tmp_path, name, given, stored):
    samples = np.array([0.5 - 0.25j, -1, 0.125j])
    (tmp_path / name).write_bytes(encode(samples, stored))
    recording = open_recording(tmp_path / name, given)
    assert_array_equal(recording.read(), samples)
    assert (recording.sample_rate_hz, recording.carrier_hz) == (0, 0)


@pytest.mark.parametrize("suffix", ARCHIVES)
def test_archives_of_the_sigmf_package(tmp_path, suffix):
    pair = sigmf.fromfile(write_pair(tmp_path, encode(noise(9000), "ci16_be"), datatype="ci16_be"))
    archive = tmp_path / f"packed{suffix}"
    pair.tofile(archive)
    recording = open_recording(archive)
    assert_array_equal(recording.read(5000, 100), pair.read_samples(5000, 100))
    assert_array_equal(recording.read(), pair.read_samples())
    assert not recording.fails_checksum()
    os.truncate(archive, archive.stat().st_size // 2)
    with pytest.raises(InputError, match="damaged or cut short"):
        open_recording(archive)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf", ".sigmf.gz", ".sigmf.zip"])
def test_memory_does_not_grow_with_the_file(tmp_path, suffix):
    pair = sigmf.fromfile(write_pair(tmp_path, bytes(24 << 20), datatype="ci16_le"), skip_checksum=True)
    if suffix != ".sigmf-meta":
        pair.tofile(tmp_path / f"rec{suffix}")
    out = np.empty(1 << 17, np.complex64)
    tracemalloc.start()
    recording = open_recording(tmp_path / f"rec{suffix}")
    for start in range(0, recording.num_samples, len(out)):
        recording.read_into(start, out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


def test_samples_beyond_two_to_the_32(tmp_path):
    with open(tmp_path / "long.ci8", "wb") as file:  # sparse
        file.seek(2 * (2**32 + 5))
        file.write(bytes([64, 32]))
    assert_array_equal(open_recording(tmp_path / "long.ci8").read(2**32 + 4), [0, 0.5 + 0.25j])


@pytest.mark.parametrize("seed", range(8))
def test_gaps_headers_and_trailers_match_a_literal_timeline(tmp_path, seed):
    rng = np.random.default_rng(seed)
    offset, counter = rng.integers(0, 1000, 2).tolist()
    data, timeline, captures, start = b"", [], [], offset
    for index in range(5):
        header, count = rng.integers(0, 30, 2).tolist()
        lost = int(rng.integers(1, 30)) if index % 2 else 0
        samples = noise(count, index)
        timeline += [0] * lost + list(samples)
        index_now = counter + len(timeline) - count
        captures.append(
            {"core:sample_start": start, "core:header_bytes": header, "core:global_index": index_now}
        )
        data, start = data + b"H" * header + samples.tobytes(), start + count
    write_pair(tmp_path, data + b"end", captures, offset=offset, trailing_bytes=3, dataset="rec.dat")
    with pytest.warns(DfrcWarning, match="in 2 gap"):
        recording = open_recording(tmp_path / "rec.dat")
    assert [i for gap in recording.gaps for i in gap] == np.flatnonzero(np.array(timeline) == 0).tolist()
    assert recording.num_samples == len(timeline)
    for first, count in rng.integers(0, len(timeline), (50, 2)):
        out = np.full(min(count, len(timeline) - first), np.nan, np.complex64)
        recording.read_into(first, out)
        assert_array_equal(out, timeline[first : first + count])


@pytest.mark.parametrize(
    "captures",
    [
        [],
        [{}],
        [{"core:sample_start": 4.0}],
        [{"core:sample_start": 4, "core:global_index": 900}],
        [
            {"core:global_index": 50},
            {"core:sample_start": 3},
            {"core:sample_start": 6, "core:global_index": 56},
        ],
    ],
)
def test_sparse_captures_leave_the_samples_whole(tmp_path, captures):
    assert_array_equal(open_recording(write_pair(tmp_path, noise(9), captures)).read(), noise(9))


def test_a_null_counts_as_not_given(tmp_path):
    with pytest.warns(DfrcWarning, match="core:sample_rate is null"):
        assert open_recording(write_pair(tmp_path, noise(9), sample_rate=None, hw=None)).sample_rate_hz == 0


def test_fields_that_we_do_not_use_may_be_missing_or_wrong(tmp_path):
    path = write_pair(tmp_path, noise(9))
    path.write_text('{"global": {"core:datatype": "cf32", "core:license": 7, "core:extensions": {"a": "b"}}}')
    assert_array_equal(open_recording(path).read(), noise(9))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_in_other_encodings(tmp_path, encoding):
    path = write_pair(tmp_path, noise(9), sample_rate=2e6, author="?")
    path.write_text(path.read_text().replace("?", "é"), encoding, newline="\r\n")
    assert open_recording(path).sample_rate_hz == 2e6


@pytest.mark.parametrize(("second", "carrier"), [(2.4e9 + 1e3, 2.4e9), (5.8e9, 0)])
def test_a_change_of_frequency_is_marked_and_reported(tmp_path, second, carrier):
    captures = [{"core:frequency": 2.4e9}, {"core:sample_start": 5, "core:frequency": second}]
    with pytest.warns(DfrcWarning, match="changes frequency"):
        recording = open_recording(write_pair(tmp_path, noise(9), captures))
    assert recording.invalid == [(range(5, 6), "retune")]
    assert recording.carrier_hz == carrier


def test_breaks_of_unknown_length_are_reported(tmp_path):
    def opened(first, second):
        captures = [first, {"core:sample_start": 6} | second]
        return open_recording(write_pair(tmp_path, noise(9), captures, sample_rate=2))

    with pytest.warns(DfrcWarning, match="goes back at sample 6"):
        assert opened({"core:global_index": 0}, {"core:global_index": 0}).invalid == [
            (range(6, 7), "restart")
        ]
    noon = {"core:datetime": "2024-05-01T12:00:00.9Z"}
    with pytest.warns(DfrcWarning, match="pause before sample 6"):
        opened(noon, {"core:datetime": "2024-05-01T12:00:09Z"})
    for harmless in ("2024-05-01T12:00:03.9Z", "yesterday", 7):
        assert opened(noon, {"core:datetime": harmless}).num_samples == 9


def test_data_that_ends_early_is_reported(tmp_path):
    with pytest.warns(DfrcWarning, match="last 5 bytes, which are not a whole sample"):
        assert open_recording(write_pair(tmp_path, noise(9).tobytes()[:-3])).num_samples == 8
    with pytest.warns(DfrcWarning, match="ends before the capture at sample 20"):
        assert (
            open_recording(write_pair(tmp_path, noise(9), [{}, {"core:sample_start": 20}])).num_samples == 9
        )
    recording = open_recording(write_pair(tmp_path, noise(9)))
    os.truncate(tmp_path / "rec.sigmf-data", 8)
    with pytest.raises(InputError, match="became shorter"):
        recording.read()


def test_checksum(tmp_path):
    digest = hashlib.sha512(noise(9)).hexdigest()
    assert not open_recording(write_pair(tmp_path, noise(9), sha512=digest.upper())).fails_checksum()
    assert open_recording(write_pair(tmp_path, noise(9, seed=1), sha512=digest)).fails_checksum()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"datatype": "rf32_le"}, "real-valued"),
        ({"datatype": "ci12_le"}, "unknown sample type 'ci12_le'"),
        ({"datatype": 7}, "core:datatype is wrong"),
        ({"sample_rate": "2 MHz"}, "core:sample_rate is wrong"),
        ({"sample_rate": -1}, "core:sample_rate is wrong"),
        ({"sample_rate": float("nan")}, "core:sample_rate must be a finite number"),
        ({"samplerate": 1e6}, "did you mean 'core:sample_rate'"),
        ({"num_channels": 0}, "core:num_channels is wrong"),
        ({"num_channels": 10**12}, "core:num_channels must be at most"),
        ({"trailing_bytes": 999}, "fewer than its metadata says to skip"),
        ({"dataset": "sub/../rec.dat"}, "must name a file beside the metadata"),
        ({"extensions": [{"name": "dfrc", "version": "2.0.0", "optional": True}]}, "upgrade gr-dfrc"),
        ({"captures": [{}, {}]}, "only the first capture"),
        ({"captures": [{"core:sample_start": 5}, {"core:sample_start": 2}]}, "not in the order"),
        ({"captures": [{}, {"core:sample_start": 2, "core:global_index": 2**62}]}, "at most 4294967296"),
        ({"captures": [{"dfrc:rx_time": [1]}]}, "dfrc:rx_time is wrong"),
        ({"captures": [3]}, "list of objects"),
    ],
)
def test_bad_metadata_is_refused_with_its_cause(tmp_path, options, cause):
    (tmp_path / "sub").mkdir()
    with pytest.raises(InputError, match=f"rec.sigmf-meta.*{cause}"):
        open_recording(write_pair(tmp_path, noise(9), **options))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", 'no "global" object'),
        ('{"global": {}}', "core:datatype is missing"),
        ('{"global": {"core:datatype": "cf32", "core:datatype": "ci16"}}', "given twice"),
    ],
    ids=["empty", "deep", "list", "bare", "twice"],
)
def test_files_that_are_not_metadata(tmp_path, text, cause):
    path = write_pair(tmp_path, b"")
    path.write_text(text)
    with pytest.raises(InputError, match=cause):
        open_recording(path)


def test_bad_paths_and_arguments(tmp_path):
    path = write_pair(tmp_path, noise(9))
    os.mkfifo(tmp_path / "pipe.cf32")
    for name in ("x.bin", "x.sigmf-data", "y.sigmf"):
        (tmp_path / name).write_bytes(b"12345678")
    shutil.copy(path, tmp_path / "alone.sigmf-meta")
    with tarfile.open(tmp_path / "two.sigmf", "w") as archive:
        archive.add(path, "a.sigmf-meta")
        archive.add(path, "b.sigmf-meta")
    for name, options, cause in [
        ("absent", {}, "No such file"),
        ("pipe.cf32", {}, "not a regular file"),
        (".", {}, "not a regular file"),
        ("x.bin", {}, "give the sample type"),
        ("x.sigmf-data", {}, "no .sigmf-meta file beside it"),
        ("alone", {}, "'alone.sigmf-data' is missing"),
        ("y.sigmf", {}, "damaged"),
        ("two.sigmf", {}, "holds 2 .sigmf-meta files"),
        ("rec", {"channel": 1}, "no channel 1"),
        ("rec", {"datatype": "ci16"}, "gives the sample type as 'cf32_le'"),
    ]:
        with pytest.raises(InputError, match=re.escape(cause)):
            open_recording(tmp_path / name, **options)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"dfrc:health": 3}, "dfrc:health is wrong: 3 is not of type 'object'"),
        ({"dfrc:health": {"leakage_db": "loud"}}, "leakage_db in dfrc:health is wrong: 'loud' is not"),
        ({"dfrc:health": {"leakage_db": np.nan}}, "leakage_db in dfrc:health must be a finite number"),
        ({"dfrc:health": {"leakage_db": 4000}}, "4000 is greater than the maximum of 1000"),
        ({"dfrc:health": {"phase_noise_cancelled_db": -4000}}, "cancelled_db in dfrc:health is wrong: -4000"),
        ({"dfrc:health": {}, "core:sample_start": -1}, "core:sample_start is wrong"),
    ],
)
def test_bad_health_is_refused_by_name(tmp_path, fields, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        open_recording(write_pair(tmp_path, noise(9), annotations=[{"core:sample_start": 0} | fields]))


def test_health_is_laid_on_the_timeline_without_unknown_keys(tmp_path):
    captures = [{"core:sample_start": 100}, {"core:sample_start": 104, "core:global_index": 114}]
    annotations = [
        {"core:sample_start": 106, "dfrc:health": {"leakage_db": -7, "valid": False}},
        {"core:sample_start": 100, "dfrc:health": {"leakage_db": -9}},
    ]
    with pytest.warns(DfrcWarning, match="lost 10 samples"):
        recording = open_recording(write_pair(tmp_path, noise(9), captures, annotations, offset=100))
    assert recording.health == [(range(16), {"leakage_db": -9}), (range(16, 19), {"leakage_db": -7})]
    with pytest.raises(InputError, match="dfrc:health has no core:sample_start"):
        open_recording(write_pair(tmp_path, noise(9), annotations=[{"dfrc:health": {}}]))


def test_a_recording_of_version_1_still_opens():
    path = Path(__file__).parent / "data" / "recording-v1.sigmf"
    with tarfile.open(path) as archive:
        fields = json.load(archive.extractfile("recording-v1/recording-v1.sigmf-meta"))["global"]
    assert fields["core:extensions"] == [{"name": "dfrc", "version": "1.0.0", "optional": True}]
    recording = open_recording(path)
    assert_array_equal(recording.read(), np.arange(64) * 1j)
    assert_array_equal(recording.symbols, [1, 0, 0, 1])
    assert (recording.bank.pri, recording.pulses, recording.aligned) == (16, 2, False)
    assert (recording.sample_rate_hz, recording.carrier_hz) == (1e6, 2.4e9)
    assert recording.invalid == [(range(16, 33, 16), "slip")]
    assert recording.timestamps == [(0, 5, 0.25, 0), (40, 5, 0.5, 0)]
