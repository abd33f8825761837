"""The emitted Verilog: that it equals the golden model, and that tools accept it."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from cores import built, lint, needs_icarus, run, small_cascade, tiny_cascade, write_verilog
from factories import random_design, random_table
from hypothesis import example, given, settings
from hypothesis import strategies as st

from lut_hw._version import VERSION
from lut_hw.export import core_verilog, open_build
from lut_hw.export.vectors import Vectors
from lut_hw.spec import parse_spec

CODINGS = st.sampled_from(["offset-binary", "twos-complement", "sign-magnitude", "gray"])


@st.composite
def designs(draw):
    bits, output_bits = draw(st.integers(1, 8)), draw(st.integers(1, 16))
    mask = st.lists(st.integers(0, bits), min_size=1, max_size=5).filter(lambda m: 0 < sum(m) <= 8)
    masks = draw(st.lists(mask, min_size=1, max_size=4))
    states = [draw(st.integers(1, 20)) for _ in masks[1:]]
    value_bits = draw(st.integers(2, 16))
    fraction_bits = draw(st.integers(value_bits - 3, value_bits) | st.integers(-32, 32))

    def coding(width):
        return draw(CODINGS | st.permutations(list(range(1 << width))) if width <= 5 else CODINGS)

    return random_design(
        random_table(bits, masks, states, value_bits, fraction_bits),
        adc={"coding": coding(bits)},
        output={
            "bits": output_bits,
            "coding": coding(output_bits),
            "dither": draw(st.sampled_from(["rectangular", "none"])),
        },
        core={
            "lanes": draw(st.sampled_from([1, 2, 4, 8])),
            "loadable": draw(st.booleans()),
            "interface": draw(st.sampled_from(["valid", "axi-stream"])),
        },
    )


def shuffled(bits):
    return np.random.default_rng(0).permutation(1 << bits).tolist()


@needs_icarus
@pytest.mark.slow
@settings(max_examples=30)
@given(designs(), st.sampled_from([None, "ice40", "ecp5"]))
@example(random_design(random_table(3, [[3] * 5 + [1]], value_bits=3)), None)
@example(random_design(random_table(1, [[1] + [0] * 60 + [1, 1, 0]]), core={"lanes": 8}), None)
@example(random_design(random_table(2, [[2]] * 64, [3] * 63), core={"loadable": True}), None)
@example(
    random_design(
        random_table(8, [[8]], value_bits=12),
        adc={"coding": shuffled(8)},
        output={"bits": 11, "coding": shuffled(11)},
    ),
    "ecp5",
)
def test_any_core_is_clean_under_lint_and_equals_the_golden_model(design, family):
    with tempfile.TemporaryDirectory() as name:
        folder = built(design, Path(name) / "core", family)
        sources = ["tone3.v", *(["sim/dp16kd.v"] if family == "ecp5" else [])]
        assert lint(folder, *sources) == []

        rng, lanes = np.random.default_rng(0), design.spec.core.lanes
        with (folder / "vectors.txt").open("wb") as file:
            vectors = Vectors(file, design, open_build(folder).manifest.latency)
            for idle in (0, 0.5, 0.2):
                vectors.reset()
                vectors.send(rng.integers(0, 1 << design.table.shape.bits, 200 * lanes), idle)
            vectors.drain()
            if design.spec.core.loadable:
                vectors.reload()
        bench = "sim/harness.v", "sim/testbench.v", f"-Plut_hw_testbench.LANES={lanes}"
        assert run(folder, "iverilog", "-g2005", "-o", "bench", *bench[::-1], *sources).stdout == ""
        checked = re.search(r"PASS: (\d+) samples", run(folder, "vvp", "bench").stdout)
        assert int(checked[1]) >= 200 * lanes


@pytest.mark.parametrize("family", [None, "ice40", "ecp5"])
def test_lint_is_clean_with_two_waivers(tmp_path, family):
    design = small_cascade(core={"lanes": 2, "loadable": True, "interface": "axi-stream"})
    folder = built(design, tmp_path / "core", family)
    assert lint(folder, "tone3.v", *(["sim/dp16kd.v"] if family == "ecp5" else [])) == []
    text = (folder / "tone3.v").read_text()
    assert text.count("lint_off") == text.count("lint_on") == 2
    assert ("DP16KD" in text) == (family == "ecp5")


@pytest.mark.parametrize("name", ["lookup", "dither", "datapath", "word", "estimate", "verilator"])
def test_a_core_may_share_its_name_with_something_inside_it(tmp_path, name):
    write_verilog(tiny_cascade(name=name), tmp_path)
    assert lint(tmp_path, f"{name}.v") == []


@pytest.mark.parametrize("name", ["result", "skid"])
def test_no_signal_of_the_top_module_hides_the_modules_name(tmp_path, name):
    write_verilog(tiny_cascade(name=name, core={"interface": "axi-stream"}), tmp_path)
    assert lint(tmp_path, f"{name}.v") == []


@needs_icarus
def test_two_cores_share_a_design(tmp_path):
    wide = random_table(3, [[3] * 5])
    cores = {"rx": random_design(wide, "rx"), "rx_lookup": small_cascade(name="rx_lookup")}
    files = [set(write_verilog(design, tmp_path).files) for design in cores.values()]
    assert not files[0] & files[1]
    (tmp_path / "both.v").write_text(
        "module both (input clk, input rst, input valid, input [2:0] code, output [23:0] out);\n"
        "rx a (clk, rst, valid, code, out[0], out[3:1], out[11:4]);\n"
        "rx_lookup b (clk, rst, valid, code, out[12], out[15:13], out[23:16]);\nendmodule\n"
    )
    sources = "both.v", "rx.v", "rx_lookup.v"
    assert run(tmp_path, "iverilog", "-g2005", "-Wall", *sources).stdout == ""
    assert lint(tmp_path, *sources) == []


@needs_icarus
def test_memory_files_are_found_through_a_macro(tmp_path):
    table = random_table(3, [[3] * 5])
    (tmp_path / "ip").mkdir()
    write_verilog(random_design(table), tmp_path / "ip")
    (tmp_path / "peek.v").write_text(
        "module peek; tone3__stage0_bank1 ram ();\n"
        'initial #1 $display("%0d", ram.words[5]); endmodule'
    )
    run(tmp_path, "iverilog", '-Dtone3_TABLE_DIR="ip"', "-s", "peek", "peek.v", "ip/tone3.v")
    assert int(run(tmp_path, "vvp", "a.out").stdout) == table.words[0][16384 + 5] % 256


def test_the_header_says_what_the_core_is_and_the_names_are_readable():
    design = small_cascade(core={"lanes": 2})
    verilog = core_verilog(design)
    text = verilog.files["tone3.v"].decode()
    header, body = text.split("\n\n", 1)
    for fact in (VERSION, f"{verilog.latency} clocks", "8.0 dB", "[15:0]  out_estimate"):
        assert fact in header
    assert parse_spec("\n".join(re.findall(r"^// \|(.*)", header, re.M))) == design.spec
    assert not re.search(r"[\\$]|\b_\d|\.py\b", body)
    assert core_verilog(design).files == verilog.files


def test_the_file_is_laid_out_for_a_reader():
    thresholds = np.linspace(-0.99, 0.99, 255).tolist()
    design = random_design(random_table(8, [[8]]), adc={"thresholds": thresholds})
    text = core_verilog(design).files["tone3.v"].decode()
    assert 'thresholds = "255 values, from -0.99 to 0.99' in text
    assert len(re.findall(r"^//.*\nmodule ", text, re.M)) == text.count("endmodule") > 5
    assert text.index("words[0] =") > text.rindex("if (rst)")
    assert re.search(r"^ *words\[8\] = .* words\[15\] = \d+'h\w+;$", text, re.M)
