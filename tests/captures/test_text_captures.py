"""Text captures, written here in the layouts that instruments and spreadsheets use."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lut_hw.captures import CaptureOptions, open_capture, open_codes
from lut_hw.errors import InputError, LutHwWarning

CODES = np.floor(4 + 3.6 * np.cos(0.33 * np.arange(60))).astype(int).tolist()
VOLTS = [(code - 3.5) / 4 for code in CODES]


def rows(form, values=VOLTS):
    return "".join(form(n, value) + "\n" for n, value in enumerate(values))


def bits_of(code):
    return ", ".join(f"{code:03b}")


SIDE = ['"Record Length",60,"Points"', '"Sample Interval",1e-6,s', '"Trigger Point",30,"Samples"']
ILA = "Sample in Buffer,Sample in Window,TRIGGER,"
# Name: text, column, sample rate
EXPORTS = {
    "plain": (rows(lambda n, c: f"{c}", CODES), None, None),
    "savetxt": (rows(lambda n, c: f"{c:.18e}", CODES), None, None),
    "one row": (",".join(map(str, CODES)), None, None),
    "pandas": (",0\n" + rows(lambda n, c: f"{n},{c}", CODES), None, None),
    "readmemb": ("// dump\n" + rows(lambda n, c: f"{c:03b}", CODES), None, None),
    "prefixed": (rows(lambda n, c: f"0x{c:02X}", CODES), None, None),
    "odd levels": (rows(lambda n, c: f"{2 * c - 7:+}", CODES), None, None),
    "comma decimals": (rows(lambda n, v: f"{v}".replace(".", ",")), None, None),
    "spaces and commas": (
        rows(lambda n, v: f"{n / 1e6:.6f}   {v}".replace(".", ",")),
        None,
        1e6,
    ),
    "commented": ("# fs = 2.5 MHz\n# n code\n" + rows(lambda n, c: f"{n} {c}", CODES), None, 2.5e6),
    "tektronix beside": (
        rows(lambda n, v: f"{SIDE[n] if n < 3 else ',,'},{(n - 30) / 1e6:.6e},{v:.5f},"),
        None,
        1e6,
    ),
    "tektronix above": (
        "Model,MSO58\nFirmware Version,2.0.3\n\nWaveform Type,ANALOG,ANALOG\nSample Interval,4e-09,"
        "4e-09\nRecord Length,60,60\nGating,0.0% to 100.0%,\nVertical Scale,2,2\n,,\nLabel,,\n"
        "TIME,CH1,CH2\n" + rows(lambda n, v: f"{n * 4e-9:.4e},0.1,{v}"),
        "ch2",
        250e6,
    ),
    "times rounded by a spreadsheet": (
        "Sample Interval,8e-07\nTIME,CH4\n" + rows(lambda n, v: f"{-4 + n * 8e-7:.2E},{v}"),
        None,
        1.25e6,
    ),
    "siglent": (
        "Record Length,Analog:60\nSample Rate,100000000.0\nVertical Scale,CH1: 0.05\n"
        "Horizontal Scale, 0.000010000\nSecond,Volt\n" + rows(lambda n, v: f"{n / 1e8:.11f},{v},"),
        "volt",
        1e8,
    ),
    "lecroy": (
        "LECROYHDO9404,30152,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,"
        "TimeSinceSegment1\n#1,28-Dec-2020 13:34:10,0\nTime,Ampl\n"
        + rows(lambda n, v: f"{-1.78051e-7 + n * 2e-9:.6g},{v}"),
        None,
        5e8,
    ),
    "rigol index": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-3.5e-03,5.000000e-07,\n"
        + rows(lambda n, v: f"{n},{v:e},0.0,"),
        "CH1",
        2e6,
    ),
    "rigol inline": (
        "CH1V,t0 = -6.0e-03s, tInc = 1.000000e-05s,\n" + rows(lambda n, v: f"{v:e},,"),
        None,
        1e5,
    ),
    "keysight": (
        "x-axis,1,2\nsecond,Volt,Volt\n" + rows(lambda n, v: f"{n - 9:+}.000E-09,+0.0E+00,{v:+E}"),
        "2",
        1e9,
    ),
    "picoscope": (
        "Time\tChannel A\n(us)\t(mV)\n\n" + rows(lambda n, v: f"{n / 4:.4f}\t{v * 1000:.0f}"),
        None,
        4e6,
    ),
    "vivado octal": (
        f"{ILA}top/u/adc[2:0],valid\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,OCTAL,HEX\n"
        + rows(lambda n, c: f"{n},{n},{int(n == 9)},{c:o},1", CODES),
        "adc",
        None,
    ),
    "vivado wide hex": (
        f"{ILA}adc[11:0]\n" + rows(lambda n, c: f"{n},{n},0,{c << 9 | n * 7:03x}", CODES),
        None,
        None,
    ),
    "vivado wide signed": (
        f"{ILA}adc[23:0]\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,SIGNED\n"
        + rows(lambda n, c: f"{n},{n},0,{(c - 4 << 21) + n}", CODES),
        None,
        None,
    ),
    "signaltap": (
        "Groups:\nadc[2..0] =, adc[2], adc[1], adc[0],  hex\n\nData:\n"
        "time unit: ns, adc[2..0], adc[2], adc[1], adc[0], \n"
        + rows(lambda n, c: f"{20 * n}, {c:X}, {bits_of(c)}, ", CODES),
        None,
        5e7,
    ),
    "a probe for each bit": (
        f"{ILA}d[0],d[1],d[2]\n" + rows(lambda n, c: f"{n},{n},0,{bits_of(c)[::-1]}", CODES),
        None,
        None,
    ),
    "sigrok": (
        "; Samplerate: 24 MHz\nD2,D1,D0\n" + rows(lambda n, c: bits_of(c), CODES),
        "D2,D1,D0",
        24e6,
    ),
    "infiniium": (
        ",Channel 1\nRevision:,0\nPoints:,60\nXInc:,2.5E-11\nMin Bandwidth:,0\n"
        + rows(lambda n, v: f",{v:.2E}"),
        None,
        4e10,
    ),
    "signaltap list": (
        "Signal Legend:\n\n  Key  Signal Name\n  0 = valid\n  1 = adc\n\nData Table:\n\n"
        "  Signals->  0  1\n  sample\n" + rows(lambda n, c: f"  {n - 8:4}  1  {c:X}h", CODES),
        "adc",
        None,
    ),
}


@pytest.fixture
def read(tmp_path):
    def codes(text, bits=3, **options):
        path = tmp_path / "capture.csv"
        path.write_text(text, encoding="utf-8")
        return open_codes(path, CaptureOptions(**options), bits, "offset-binary")

    return codes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_gives_the_codes_and_the_rate(read, name):
    text, column, rate = EXPORTS[name]
    stream = read(text, column=column)
    assert stream.read().tolist() == CODES
    assert stream.sample_rate == (rate and pytest.approx(rate, rel=1e-5))


@settings(max_examples=150)
@given(
    values=st.lists(st.integers(-999, 999), min_size=4, max_size=30),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Messung für Kanal 2", "Run 7, bench 3"]),
    blanks=st.sets(st.integers(0, 30)),
    trailing=st.booleans(),
    quoted=st.booleans(),
)
def test_the_way_a_table_is_saved_changes_nothing(
    tmp_path, values, encoding, marks, newline, title, blanks, trailing, quoted
):
    separator, point = marks
    table = [["time", "signal"]]
    table += [[f"{n / 1000:.4f}", f"{value / 100:.2f}"] for n, value in enumerate(values)]
    form = '"{}"' if quoted else "{}"
    lines = [title]
    for number, row in enumerate(table):
        cells = [form.format(cell.replace(".", point)) for cell in row]
        lines += [""] * (number in blanks) + [separator.join(cells) + separator * trailing]
    path = tmp_path / "table.csv"
    path.write_bytes(newline.join(lines).encode(encoding))
    capture = open_capture(path)
    assert np.concatenate([*capture.values(capture.column)]).tolist() == [v / 100 for v in values]
    assert capture.sample_rate == 1000


@settings(max_examples=60)
@given(
    width=st.integers(3, 16),
    radix=st.sampled_from(["HEX", "OCTAL", "BINARY", "UNSIGNED", "SIGNED"]),
    data=st.data(),
)
def test_a_probe_of_any_width_and_radix_is_cut_to_its_top_bits(read, width, radix, data):
    top = (1 << width) - 1
    levels = [0, top, *data.draw(st.lists(st.integers(0, top), max_size=20))]
    form = {"HEX": f"0{-(-width // 4)}x", "OCTAL": "o", "BINARY": f"0{width}b"}.get(radix, "d")
    offset = (radix == "SIGNED") << width - 1
    text = f"{ILA}d[{width - 1}:0]\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,{radix}\n"
    text += rows(lambda n, level: f"{n},{n},0,{level - offset:{form}}", levels)
    assert read(text).read().tolist() == [level >> width - 3 for level in levels]


@settings(max_examples=100)
@given(
    line=st.integers(0, len(CODES) - 1),
    fault=st.sampled_from(["", "nan", "#N/A", "inf", "8", "-1", "2.5", "3x", "oops", "3,4"]),
)
def test_one_bad_value_is_named_with_its_line(read, line, fault):
    cells = [fault if n == line else code for n, code in enumerate(CODES)]
    with pytest.raises(InputError, match=rf"line {line + 3}\b"):
        read("Title\nindex,code\n" + rows(lambda n, cell: f"{n},{cell}", cells))


@pytest.mark.parametrize("line", [0, 30, 59])
@pytest.mark.parametrize("fault", ["NaN", "9", "3x", "3 4", "?"])
def test_a_bad_line_of_a_bare_column_is_not_taken_for_a_title(read, line, fault):
    with pytest.raises(InputError, match=rf"line {line + 1}\b"):
        read(rows(lambda n, code: fault if n == line else str(code), CODES))


@settings(max_examples=200)
@given(text=st.text('0123456789.,;-+eExXh \t\n\n\n"#:[]V', max_size=60), data=st.binary(max_size=8))
@pytest.mark.filterwarnings("ignore")
def test_any_text_is_read_or_refused_cleanly(tmp_path, text, data):
    path = tmp_path / "any.txt"
    path.write_bytes(text.encode() + data)
    try:
        stream = open_codes(path, CaptureOptions(), 3, "gray")
    except InputError as error:
        assert "any.txt" in str(error)
    else:
        assert len(stream.read()) == stream.samples


@pytest.mark.parametrize(
    ("setting", "rate"),
    [
        ("Sample rate: 16,368,000 Hz", 16.368e6),
        ("Sample rate: 1 000 000 Hz", 1e6),
        ("Abtastrate: 2.500.000", 2.5e6),
        ("Sample rate: 16,368 MHz", 16.368e6),
        ("Sample rate: 250.000 Hz", 250),
        ("Sample rate 500 500", 500),
        ("Sample rate: 48,000 Hz", None),
        ("Sample interval: 2 microseconds", 5e5),
    ],
)
def test_a_stated_rate_may_group_its_digits_or_spell_its_unit(tmp_path, setting, rate):
    (path := tmp_path / "a.txt").write_text(f"# {setting}\n" + "3\n5\n1\n" * 9)
    assert open_capture(path).sample_rate == rate


def test_a_column_of_times_may_spell_its_unit(tmp_path):
    lines = ["Time (milliseconds),adc", *(f"{n / 2},{n * 3 % 8}" for n in range(20))]
    (path := tmp_path / "a.csv").write_text("\n".join(lines))
    assert open_capture(path).sample_rate == 2e3


def test_a_missing_row_is_found_by_the_gap_in_time(read):
    lines = EXPORTS["keysight"][0].splitlines(keepends=True)
    text = "".join(lines[:20] + lines[21:])
    with pytest.raises(InputError, match=r"line 21: .*missing"):
        read(text, column="2")
    assert read(text, column="2", take=18).read().tolist() == CODES[:18]
    with pytest.warns(LutHwWarning, match="line 21"):
        assert read(text, column="2", sample_rate=1e9).samples == 59


def test_a_file_shorter_than_it_announces_is_truncated(read):
    text = "".join(EXPORTS["siglent"][0].splitlines(keepends=True)[:45])
    with pytest.raises(InputError, match="line 45, after 40 of the 60"):
        read(text)
    assert read(text, take=40).read().tolist() == CODES[:40]


def test_several_columns_are_listed_and_never_chosen(read):
    with pytest.raises(InputError, match=r"'CH1'.*'CH2'.*--column"):
        read(EXPORTS["tektronix above"][0])
    with pytest.raises(InputError, match=r"no column 'CH3'.*'CH2'"):
        read(EXPORTS["tektronix above"][0], column="CH3")


def test_digits_that_fit_two_radixes_need_the_option(read):
    text = f"{ILA}d[7:0]\n" + rows(lambda n, value: f"{n},{n},0,{value}", [10, 42, 99, 80])
    with pytest.raises(InputError, match=r"line 2: '10' .*--radix"):
        read(text, bits=8)
    assert read(text, bits=8, radix="hex").read().tolist() == [16, 66, 153, 128]
    assert read(text, bits=8, radix="dec").read().tolist() == [10, 42, 99, 80]


def test_a_comma_that_may_group_thousands_needs_the_option(read):
    text = "n;code\n0;512\n1;2,047\n2;980\n3;1,024\n"
    with pytest.raises(InputError, match=r"line 3: '2,047' .*--decimal"):
        read(text, capture_bits=11)
    assert read(text, capture_bits=11, decimal="point").read().tolist() == [2, 7, 3, 4]


def test_rows_that_an_analyser_never_filled_are_left_out_aloud(read):
    head, _, body = EXPORTS["signaltap"][0].partition("adc[0], \n0,")
    with pytest.warns(LutHwWarning, match="lines 6 to 6"):
        stream = read(f"{head}adc[0], \n-20, X, X, X, X, \n0,{body}")
    assert stream.read().tolist() == CODES


def test_volts_past_the_default_full_scale_are_refused_and_past_a_given_one_saturate(read):
    text = rows(lambda n, volts: f"{1.65 + 1.65 * volts:.4f}")
    with pytest.raises(InputError, match=r"line 1: .*--full-scale"):
        read(text)
    assert read(text, full_scale=(0, 3.3)).read().tolist() == CODES
    with pytest.warns(LutHwWarning, match=r"line 1: .*saturate"):
        assert read(text, full_scale=(0, 1.65)).read()[0] == 7


@pytest.mark.parametrize("form", ["({})", "{}-", "\u2013{}"])
@pytest.mark.parametrize("start", ["time,adc,volts\n", ""])
@pytest.mark.parametrize("shift", [0, -0.5, -1])
def test_the_first_negative_in_an_accountants_form_is_named(read, form, start, shift):
    values = [volts + shift for volts in VOLTS]
    cells = [form.format(-value) if value < 0 else str(value) for value in values]
    first = next(n for n, value in enumerate(values) if value < 0)
    text = start + rows(lambda n, cell: f"{n / 1000:.3f},{CODES[n]}," * bool(start) + cell, cells)
    with pytest.raises(InputError, match=rf"line {first + 1 + bool(start)}: .*minus signs"):
        read(text)
    if start:
        assert read(text, column="adc").read().tolist() == CODES


def test_a_column_that_is_mostly_no_number_is_blamed_itself(read):
    text = "a,b\n" + rows(lambda n, code: f"{code},{'lost' if n % 3 else code}", CODES)
    assert read(text, column="a").read().tolist() == CODES
    with pytest.raises(InputError, match="line 3: the value 'lost'"):
        read(text, column="b")
