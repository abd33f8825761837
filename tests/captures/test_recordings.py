"""A pipe cannot be replayed, so whatever ends a recording must leave its good part."""

import signal
from contextlib import contextmanager

import numpy as np
import pytest
from factories import random_design, random_table

from lut_hw.captures import CaptureOptions, open_capture, open_codes
from lut_hw.captures.pipes import _DESCRIPTORS, STANDARD_INPUT, STANDARD_OUTPUT
from lut_hw.design.tablefile import save_design
from lut_hw.errors import InputError
from lut_hw.gateware.golden import GoldenModel

resource = pytest.importorskip("resource")

CODES = np.random.default_rng(0).integers(0, 4, 40_000)
ODD = (2 * CODES - 3).astype("i1")
NAMES = ["out.npy", "out.wav", "out.sigmf", "out.sigmf-meta", "out.csv", "out.i16"]


@pytest.fixture
def record(cli, tmp_path, monkeypatch):
    """Runs `apply` on pieces from a pipe, and checks the file against the count that it states."""
    design = random_design(random_table(2, [[2] * 3]), adc={"sample_rate": "1 kHz"})
    save_design(design, tmp_path / "table.npz")
    monkeypatch.setattr("lut_hw.captures.plausibility.warn_if_unlikely", lambda *_: None)

    def run(pieces, name):
        monkeypatch.setattr("lut_hw.captures.live.arrivals", lambda _: pieces)
        result = cli(*f"apply table.npz - --format int8 --emit code -o {name} --json".split())
        capture = open_capture(tmp_path / name, CaptureOptions())
        kept = np.concatenate(list(capture.values(capture.column)))
        assert np.array_equal(kept, GoldenModel(design).run(CODES[: result.json["samples"]])[1])
        assert not list(tmp_path.glob(".lut-hw-*"))
        return result

    return run


@contextmanager
def files_of_at_most(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(("name", "split"), [("out.npy", 100), ("out.sigmf", 39_000)])
def test_every_sample_before_a_bad_one_is_kept(record, name, split):
    data = np.insert(ODD, 5000, 0).tobytes()
    run = record([data[:split], data[split:]], name)
    assert (run.status, run.json["samples"]) == (2, 5000)
    assert (
        "sample 5000: 0 is even" in run.err
        and f"5,000 samples before that are kept in {name}" in run.err
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_full_disk_leaves_a_valid_file(record, name):
    with files_of_at_most(30_001):
        run = record([part.tobytes() for part in np.array_split(ODD, 7)], name)
    assert run.status == 2 and 10_000 < run.json["samples"] < 30_000


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_ends_a_recording_and_keeps_it(record, monkeypatch, name):
    number = signal.Signals[name]
    previous = signal.signal(number, signal.SIG_DFL)  # nohup would have it ignored
    monkeypatch.setattr(
        "lut_hw.captures.encoders.Encoder.stored", lambda *_: signal.raise_signal(number)
    )
    run = record([ODD[:700].tobytes(), ODD[700:].tobytes()], "out.npy")
    signal.signal(number, previous)
    assert (run.status, run.json["samples"]) == (128 + number, 700)


def test_a_recording_becomes_rf64_when_it_outgrows_wav(record, tmp_path, monkeypatch):
    monkeypatch.setattr("lut_hw.captures.encoders._LARGEST_RIFF", 1000)
    monkeypatch.setattr("lut_hw.captures.recording._MOVED_AT_ONCE", 999)
    assert record([ODD.tobytes()], "out.wav").json["samples"] == len(ODD)
    assert (tmp_path / "out.wav").read_bytes()[:4] == b"RF64"


@pytest.mark.parametrize("capture", ["-", "in.i8"])
@pytest.mark.usefixtures("record")
def test_standard_output_may_not_be_appended_to_the_input(cli, tmp_path, monkeypatch, capture):
    ODD.tofile(path := tmp_path / "in.i8")
    with path.open("rb") as read, path.open("ab") as appended:
        monkeypatch.setitem(_DESCRIPTORS, STANDARD_INPUT, read.fileno())
        monkeypatch.setitem(_DESCRIPTORS, STANDARD_OUTPUT, appended.fileno())
        with files_of_at_most(1 << 20):
            run = cli("apply", "table.npz", capture, "--format", "int8", "-o", "-")
    assert run.status == 2 and "standard output is the input" in run.err
    assert path.stat().st_size == len(ODD)


@pytest.mark.parametrize("stray", [0, -2, 100])
@pytest.mark.parametrize(("name", "form"), [("in.bin", "int8"), ("in.i8", None)])
def test_an_even_value_among_odd_levels_is_the_one_named(tmp_path, stray, name, form):
    np.insert(ODD, 777, stray).tofile(tmp_path / name)
    with pytest.raises(InputError, match=f"sample 777: {stray} is even"):
        open_codes(tmp_path / name, CaptureOptions(format=form), 2, "gray")
