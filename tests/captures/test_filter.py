"""`apply` as a filter: pipes in and out."""

import json
import os
import select
import signal
import subprocess
import sys
import threading
import tracemalloc
from itertools import repeat
from pathlib import Path

import numpy as np
import pytest
from factories import random_design, random_table, windowed_table

from lut_hw.captures import CaptureOptions, open_codes
from lut_hw.captures.apply import Destination, apply_table
from lut_hw.captures.live import HEAD, LiveCodes
from lut_hw.captures.pipes import STANDARD_INPUT
from lut_hw.design.tablefile import save_design
from lut_hw.errors import InputError, LutHwWarning
from lut_hw.estimators.parallel import pipelined
from lut_hw.estimators.taps import outside_in
from lut_hw.gateware.golden import GoldenModel
from lut_hw.parts.timeline import Timeline

RNG = np.random.default_rng(0)
CODES = RNG.integers(0, 4, (3000, 2))
ODD = (2 * CODES - 3).astype("i1")


@pytest.fixture
def design(tmp_path):
    table = windowed_table(random_table(2, [[2] * 4]), outside_in(2, 0, 2), guarded=True)
    made = random_design(table, adc={"sample_rate": "1 kHz"})
    save_design(made, tmp_path / "table.npz")
    return made


@pytest.fixture
def arriving(monkeypatch):
    """Call it with pieces of bytes, which standard input then gives one by one."""
    return lambda pieces: monkeypatch.setattr("lut_hw.captures.live.arrivals", lambda _: pieces)


def cut(data):
    """In pieces of every size from a byte up, which fall within samples."""
    ends = np.cumsum(np.arange(len(data)) ** 2 + 1)
    return [
        piece.tobytes() for piece in np.split(np.frombuffer(data, "u1"), ends[ends < len(data)])
    ]


def live(iq=True, **options):
    return LiveCodes(STANDARD_INPUT, CaptureOptions(**options), 2, "gray", iq)


@pytest.mark.parametrize(
    ("numbers", "iq", "options"),
    [
        (ODD, True, {"format": "cint8", "invert_q": True}),
        (ODD, True, {"format": "int8", "header": 6, "skip": 11, "take": 1001}),
        (ODD.astype(">i2"), False, {"format": "cint16be", "part": "q"}),
        (ODD, False, {"format": "int8", "channels": 3, "column": "2"}),
        (np.sort(ODD, axis=0)[::-1], True, {"format": "cint8"}),  # it starts like unsigned codes
        (np.sort(CODES - 2, axis=0)[::-1].astype("i1"), True, {"format": "cint8"}),
        (CODES.astype("u1"), True, {"format": "cuint8", "coding": "sign-magnitude"}),
        (RNG.integers(0, 256, 999, "u1"), False, {"format": "uint2be", "skip": 3}),
        (RNG.integers(0, 256, 999, "u1"), False, {"format": "int4", "channels": 3, "column": "1"}),
        (RNG.integers(0, 256, 1000, "u1"), True, {"packing": "64:59-58,57-56,...", "skip": 7}),
        (
            RNG.integers(0, 256, 999, "u1"),
            False,
            {"packing": "24be:22-20,19-17,...", "format": "int3", "channels": 3, "column": "2"},
        ),
        (np.pad(RNG.uniform(-1, 1, 800).astype("f4"), (200, 0)), True, {"format": "cfloat32"}),
        (RNG.integers(-2048, 2048, 800, "i2"), False, {"format": "int16", "capture_bits": 12}),
        (np.resize(ODD, (2 * HEAD, 2)), True, {"format": "cint8", "skip": 5}),
    ],
)
def test_a_pipe_gives_the_codes_of_a_file(tmp_path, arriving, numbers, iq, options):
    (tmp_path / "in.bin").write_bytes(numbers.tobytes())
    whole = open_codes(tmp_path / "in.bin", CaptureOptions(**options), 2, "gray", iq)
    arriving(cut(numbers.tobytes()))
    stream, heads = live(iq, **options), []
    stream.on_head = heads.append
    assert np.array_equal(np.concatenate(list(stream.chunks(1000))), whole.read())
    assert stream.description == whole.description
    assert [head.read().tolist() for head in heads] == [whole.read(HEAD).tolist()]


def test_a_stream_that_changes_its_kind_is_refused_there(arriving):
    arriving([ODD.tobytes(), bytes([1, 1, 9, 1])])
    chunks = live(format="cint8").chunks()
    assert [len(next(chunks)), len(next(chunks))] == [len(ODD), 1]
    with pytest.raises(InputError, match="standard input, sample 3001: 9 is outside -3 to 3"):
        next(chunks)
    arriving([np.resize([-1, 1], 2 * HEAD).astype("i1").tobytes(), bytes([0, 0])])
    with pytest.raises(InputError, match=r"began as .*odd levels.* after sample 65,536"):
        list(live(format="cint8").chunks())


def test_a_last_part_sample_is_left_out_with_a_warning(arriving):
    arriving([ODD.astype("i2").tobytes()[:-1]])
    with pytest.warns(LutHwWarning, match="3 of 4 bytes into sample 2,999"):
        assert sum(map(len, live(format="cint16").chunks())) == 2999


@pytest.mark.parametrize("name", ["out.npy", "out.wav", "out.sigmf", "out.csv", "out.cs16"])
def test_a_file_from_a_pipe_has_the_same_bytes(cli, tmp_path, design, arriving, name):
    ODD.tofile("in.bin")
    arriving(cut(ODD.tobytes()))
    results = []
    for capture in ("in.bin", "-"):
        run = cli("apply", "table.npz", capture, "--format", "cint8", "-o", name, "--json")
        results.append(((tmp_path / name).read_bytes(), run.json | {"warnings": None}))
    assert results[0] == results[1]


def test_memory_does_not_grow_with_the_stream(design, arriving):
    piece, peaks = np.resize(ODD, (1 << 12, 2)).tobytes(), []
    for pieces in (40, 400):
        arriving(repeat(piece, pieces))
        tracemalloc.start()
        applied = apply_table(design, live(format="cint8"), Destination(Path(os.devnull)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert applied.samples == pieces << 12
    assert peaks[1] < peaks[0] + (1 << 20)


def test_fifos_carry_the_samples_and_a_line_comes_each_second(cli, tmp_path, design):
    for name in ("in.fifo", "out.cs8"):
        os.mkfifo(name)
    got = []

    def other_ends():  # the output's first, which must not wait for the input
        with (tmp_path / "out.cs8").open("rb") as results:
            (tmp_path / "in.fifo").write_bytes(ODD.tobytes())
            got.append(results.read())

    (thread := threading.Thread(target=other_ends, daemon=True)).start()
    options = "--format cint8 --emit level --monitor --chunk-size 500"
    run = cli("apply", "table.npz", "in.fifo", "-o", "out.cs8", *options.split())
    thread.join(10)
    ports = GoldenModel(design).ports(CODES)
    assert got == [(2 * ports["out_code"].astype("i1") - 3).tobytes()]
    assert f"2.0 s: estimating {ports['out_trusted'][1000:2000].mean():.0%} of" in run.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.fifo", "out.cs8", "table.npz"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("- -o -", "must hold raw samples"),
        ("- --format wav -o -", "must hold raw samples"),
        ("- --format cint8 -o -", "gave no samples"),
        ("- --format cint8 --column 3 --output=-", "has no column"),
        ("- -o - --no-such-flag", "No such option"),
    ],
)
def test_no_error_goes_to_standard_output(cli, design, arriving, arguments, cause):
    arriving([])
    run = cli("apply", "table.npz", *arguments.split(), "--json")
    assert (run.status, run.out) == (2, "")
    assert cause in json.loads(run.err.splitlines()[-1])["error"]


def test_a_pipeline_keeps_its_order_and_raises_in_turn():
    results = pipelined(range(100), [lambda x: x - 50, lambda x: 1 / x])
    assert [next(results) for _ in range(50)] == [1 / (x - 50) for x in range(50)]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_a_timeline_of_unknown_length_stays_even_and_short():
    timeline = Timeline(["sample"], None)
    for chunk in np.array_split(np.arange(100_000), 37):
        timeline.add({"sample": chunk})
    assert timeline.points.tolist() == [list(range(0, 100_000, 32))]


def started(folder, output):
    command = f"-m lut_hw apply table.npz - --format cint8 --emit code -o {output}"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, *command.split()], cwd=folder, bufsize=0, **pipes)


@pytest.mark.slow
@pytest.mark.parametrize(("ending", "status"), [("end", 0), ("closed", 0), ("interrupted", 130)])
@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_samples_come_out_as_they_go_in_and_it_ends_quietly(tmp_path, design, ending, status):
    wanted = GoldenModel(design).run(CODES)[1]
    with started(tmp_path, "-") as process:
        for part in (slice(0, 100), slice(100, 101), slice(101, 400)):
            process.stdin.write(ODD[part].tobytes())
            assert select.select([process.stdout], [], [], 60)[0]
            assert process.stdout.read(1000) == wanted[part].tobytes()
        if ending == "closed":
            process.stdout.close()
            process.stdin.write(ODD[:10].tobytes())
        elif ending == "interrupted":
            process.send_signal(signal.SIGINT)
        else:
            process.stdin.close()
        assert process.wait(60) == status
        said = process.stderr.read().decode()
    assert "Wrote 400 codes to standard output" in said if ending == "end" else said == ""


@pytest.mark.slow
@pytest.mark.usefixtures("ctrl_c_interrupts")
def test_ctrl_c_ends_a_recording_and_keeps_it(tmp_path, design):
    with started(tmp_path, "out.npy") as process:
        codes = np.resize(CODES, (1 << 22, 2))  # more than the pipe and the pipeline hold
        data = memoryview((2 * codes - 3).astype("i1").tobytes())
        while data:
            data = data[process.stdin.write(data) :]
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    kept = np.load(tmp_path / "out.npy")
    assert len(kept) and np.array_equal(kept, GoldenModel(design).run(codes[: len(kept)])[1])
