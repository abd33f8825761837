"""Slices of a bus, and a clock that a logic analyser has sampled, in VCD and in CSV."""

import numpy as np
import pytest

from lut_hw.captures import CaptureOptions, open_capture, open_codes
from lut_hw.errors import InputError, LutHwWarning

pytestmark = pytest.mark.filterwarnings("error")

CODES = np.random.default_rng(11).integers(0, 4, 1000)


def read(path, **options):
    stream = open_codes(path, CaptureOptions(**options), 2, "offset-binary")
    return stream.read().tolist(), stream.sample_rate


@pytest.mark.parametrize("suffix", ["vcd", "csv"])
@pytest.mark.parametrize(
    ("declared", "top", "bottom", "outside"),
    [
        ("[3:0]", "[3:2]", "[0:1]", "[4:3]"),
        ("[4:1]", "[4:3]", "[2:1]", "[1:0]"),
        ("[0:3]", "[0:1]", "[2],d[3]", "[3:4]"),
        ("[103:100]", "[103:102]", "[101:100]", "[1:0]"),
        ("[1:-2]", "[1:0]", "[-1:-2]", "[3:2]"),
    ],
)
def test_a_slice_follows_the_declared_range(tmp_path, suffix, declared, top, bottom, outside):
    high, low = CODES[:40], CODES[40:80]
    words = [f"{word:04b}" for word in 4 * high + low]
    if suffix == "vcd":
        text = f"$timescale 1ns $end $var wire 4 ! d {declared} $end $enddefinitions $end\n"
        text += "".join(f"#{n} b{word} !\n" for n, word in enumerate(words))
    else:
        text = "\n".join([f"d{declared}", *words])
    (path := tmp_path / f"a.{suffix}").write_text(text)
    assert read(path, column=f"d{top}")[0] == high.tolist()
    assert read(path, column=f"d{bottom}")[0] == low.tolist()
    with pytest.raises(InputError, match="has no column"):
        read(path, column=f"d{outside}")


def test_bits_that_a_double_would_lose_are_sliced_from_text_and_refused_in_an_array(tmp_path):
    (path := tmp_path / "a.csv").write_text("d[63:0]\n" + "0xF000000000000003\n" * 3)
    capture = open_capture(path, CaptureOptions(column="d[1:0]"))
    assert next(capture.values(capture.column)).tolist() == [3, 3, 3]
    np.savez(path := tmp_path / "a.npz", d=np.full(3, float(0xF000000000000003)))
    with pytest.raises(InputError, match=r"sample 0: .*up to 53 bits"):
        read(path, column="d[1:0]")


def analysed(rate, clock=16.368e6, stopped=()):
    """An analyser's samples of the clock, and of two data pins that change as it falls."""
    cycles = np.arange(int((len(CODES) - 0.1) * rate / clock)) * clock / rate + 0.05
    number = cycles.astype(int)
    ticks = (cycles % 1 >= 0.5) & ~np.isin(number, stopped)
    return np.c_[ticks, CODES[number] >> 1, CODES[number] & 1]


def changes(pins):
    return np.flatnonzero(np.diff(pins, axis=0, prepend=-1).any(axis=1))


def sigrok_vcd(pins, rate):
    head = "".join(f"$var wire 1 {code} D{n} $end\n" for n, code in enumerate("abc"))
    rows = (f"#{n / rate * 1e9:.0f} {{}}a {{}}b {{}}c\n".format(*pins[n]) for n in changes(pins))
    return f"$timescale 1 ns $end\n{head}$enddefinitions $end\n" + "".join(rows)


def timed(pins, rate, rows):
    return "".join(f"{n / rate - 1e-6:.9f},{{}},{{}},{{}}\n".format(*pins[n]) for n in rows)


EXPORTS = {
    "sigrok VCD": sigrok_vcd,
    "sigrok CSV": lambda pins, rate: (
        f"; Samplerate: {rate / 1e6:g} MHz\nD0,D1,D2\n"
        + "".join("{},{},{}\n".format(*row) for row in pins)
    ),
    "Saleae's changes": lambda pins, rate: "Time [s],D0,D1,D2\n" + timed(pins, rate, changes(pins)),
    "DSView's samples": lambda pins, rate: (
        f"; Sample rate: {rate / 1e6:g} MHz\nTime(s), D0, D1, D2\n"
        + timed(pins, rate, range(len(pins)))
    ),
}


@pytest.mark.parametrize(
    "rate", [40e6, *(pytest.param(r, marks=pytest.mark.slow) for r in (48e6, 100e6))]
)
@pytest.mark.parametrize("name", EXPORTS)
def test_a_sampled_clock_gets_its_mean_rate(tmp_path, name, rate):
    (path := tmp_path / "capture").write_text(EXPORTS[name](analysed(rate), rate))
    codes, found = read(path, clock="D0", column="D1,D2", take=999)
    assert codes == CODES[:999].tolist() and found == 16.368e6


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPORTS)
def test_one_missing_edge_is_a_pause_and_leaves_the_rate_alone(tmp_path, name):
    (path := tmp_path / "capture").write_text(EXPORTS[name](analysed(40e6, stopped=[500]), 40e6))
    with pytest.warns(LutHwWarning, match="D0 pauses"):
        codes, rate = read(path, clock="D0", column="D1,D2", take=998)
    assert codes == np.delete(CODES, 500)[:998].tolist()
    assert rate == pytest.approx(16.368e6, rel=1e-4)


@pytest.mark.slow
def test_an_analysers_clock_is_asked_for_and_is_no_candidate(tmp_path):
    for name in ("sigrok VCD", "Saleae's changes"):
        (path := tmp_path / "capture").write_text(EXPORTS[name](analysed(40e6), 40e6))
        with pytest.raises(InputError, match="--clock"):
            open_capture(path)
        columns = open_capture(path, CaptureOptions(clock="D0:falling")).columns
        assert [column.name for column in columns] == ["D1", "D2"]


@pytest.mark.parametrize(
    ("row", "message"), [("2e-6,7,1", "'clk' is not 0 or 1"), ("0,0,1", "column 't' .*earlier")]
)
def test_a_spoilt_clock_or_time_is_named_with_its_line(tmp_path, row, message):
    (path := tmp_path / "a.csv").write_text(f"t,clk,d\n0,0,1\n1e-6,1,1\n{row}\n3e-6,1,0\n")
    with pytest.raises(InputError, match=f"line 4: {message}"):
        read(path, clock="clk")
