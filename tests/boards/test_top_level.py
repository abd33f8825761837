"""The top level as it goes into synthesis, simulated from its pins."""

import re

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator
from board_helpers import guarded_design, make_build, needs_icarus, small_design, top_level_model
from factories import random_design, random_table

from lut_hw import GoldenModel
from lut_hw.families import FAMILIES
from lut_hw.hardware.board import load_board
from lut_hw.hardware.chip_model import run_program
from lut_hw.hardware.indicators import Indicators
from lut_hw.hardware.pin_bench import PinBench
from lut_hw.hardware.plan import plan_top
from lut_hw.hardware.timebase import Timebase
from lut_hw.hardware.wiring import pads

CODES = np.random.default_rng(0).integers(0, 8, 301)


def lpf(plan):
    return "\n".join(FAMILIES["ecp5"].constraints(pads(plan.wires, plan.board), {})["pins.lpf"])


def top_level(folder, name, design, mhz=None):
    board = load_board(name)
    build = make_build(folder / "build", design, board.family)
    plan = plan_top(build, board, mhz)
    bench = PinBench(
        design, board.oscillator.mhz, plan.clock_mhz, plan.pin_latency, bool(board.uart)
    )
    return plan, top_level_model(build, plan, folder), bench


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("board", "mhz", "frontend", "core"),
    [
        ("orangecrab", 50, {"edge": "falling", "invert": [2]}, {}),
        ("ulx3s-85f", 200, {"edge": "both"}, {"lanes": 4}),
        (
            "ulx3s-12f",
            30,
            {"edge": "both", "clock": "adc"},
            {"lanes": 2, "interface": "axi-stream"},
        ),
        ("ulx3s-12f", 2, {}, {"lanes": 2}),  # slower than the PLL goes
        ("icebreaker", 120, {}, {}),
        ("tang-nano-9k", 27, {}, {}),
        ("tang-nano-9k", 40, {"edge": "both", "out_clock": "half"}, {"lanes": 2}),  # divided again
        ("tang-nano-20k", 0.02, {"edge": "falling"}, {}),  # slower than the PLL goes
        ("ulx3s-85f", 200, {"clock": "adc", "out_clock": "half"}, {"lanes": 8}),
        ("upduino", 30, {"out_clock": "half", "spi": [5, 2], "spi_bits": 3, "spi_mode": 1}, {}),
    ],
)
def test_pins_to_pins(tmp_path, board, mhz, frontend, core):
    _, chip, bench = top_level(tmp_path, board, small_design(frontend=frontend, core=core), mhz)
    check = bench.check(chip, CODES)
    assert check.mismatches == 0, check.first_mismatch
    assert check.start_up_us > 20  # at any clock rate


@pytest.mark.slow
@needs_icarus
def test_the_bench_waits_for_a_long_pipeline_on_a_slow_clock(tmp_path):
    design = random_design(random_table(1, [[1]] * 64, [2] * 63), frontend={"clock": "adc"})
    plan, chip, bench = top_level(tmp_path, "ulx3s-85f", design, 0.15)
    assert plan.pin_latency > 130
    check = bench.check(chip, CODES[:20] % 2)
    assert check.mismatches == 0, check.first_mismatch


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("board", "iq", "frontend", "core"),
    [
        (
            "ulx3s-12f",
            True,
            {"edge": "both", "invert": [1]},
            {"lanes": 2, "interface": "axi-stream"},
        ),
        ("icebreaker", True, {"edge": "both", "clock": "adc"}, {}),  # I and Q share their pins
        ("orangecrab", False, {}, {"lanes": 2}),
        ("tang-nano-20k", True, {"edge": "both", "clock": "adc"}, {}),
    ],
)
def test_a_guard_and_iq_from_pins_to_pins(tmp_path, board, iq, frontend, core):
    design = guarded_design(iq, frontend=frontend, core=core)
    codes = np.random.default_rng(0).integers(0, 4, (701, 2) if iq else 701)
    assert 0 < GoldenModel(design).ports(codes)["out_trusted"].mean() < 0.9
    _, chip, bench = top_level(tmp_path, board, design)
    check = bench.check(chip, codes)
    assert check.mismatches == 0, check.first_mismatch


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("old", "new"),
    [(r"\.CLKI_DIV\(\S+\)", ".CLKI_DIV(4)"), (r"\.Q0\((.*)\),(\s+)\.Q1\(", r".Q1(\1),\2.Q0(")],
    ids=["a VCO out of its range", "the edges exchanged"],
)
def test_a_fault_in_the_top_level_shows_on_the_pins(tmp_path, old, new):
    design = small_design(frontend={"edge": "both"}, core={"lanes": 2})
    _, chip, bench = top_level(tmp_path, "ulx3s-12f", design)
    source = tmp_path / "chip-top.v"
    source.write_text(re.sub(old, new, source.read_text()))
    assert bench.check(chip, CODES).mismatches > len(CODES) / 2


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("board", "levels"),
    [
        ("orangecrab", {"V17": 1, "K4": 1, "M3": 1, "J3": 1}),  # its LEDs are active low
        ("ulx3s-12f", {"L2": 1, "F1": 1, "B2": 0, "C2": 0}),
    ],
)
def test_held_pins_are_high_and_leds_dark_before_any_clock(tmp_path, board, levels):
    plan, chip, _ = top_level(tmp_path, board, small_design())
    located = lpf(plan)
    ports = [re.search(rf'COMP "(\S+)" SITE "{pin}"', located)[1] for pin in levels]
    shown = ", ".join(f"chip.{port}" for port in ports)
    (tmp_path / "look.v").write_text(
        f'module look; {chip.top} chip (); initial #1 $display("%b", {{{shown}}}); endmodule'
    )
    run_program(
        tmp_path, "iverilog", "-g2012", "-s", "look", "-o", "look.vvp", "look.v", *chip.sources
    )
    seen = run_program(tmp_path, "vvp", "-n", "look.vvp").strip()
    assert list(seen) == [str(level) for level in levels.values()]


@pytest.mark.parametrize(
    ("inputs", "clock_hz", "guard"),
    [
        ({"started": 1, "steady": 1}, 1, "lit"),
        ({"started": 1, "steady": 1, "blinking": 1}, 1, "lit"),
        ({"started": 1, "blinking": 1}, 1, "blinking"),
        ({"started": 1}, 1, "dark"),
        ({"steady": 1}, 8, "dark"),
    ],
)
def test_what_the_leds_show(inputs, clock_hz, guard):
    rate, seconds = 256, 2
    m = Module()
    m.domains += ClockDomain("link")
    m.submodules.timebase = timebase = Timebase(rate)
    m.submodules.leds = leds = Indicators(timebase)
    seen = []

    async def watch(context):
        for name, value in inputs.items():
            context.set(getattr(leds, name), value)
        await context.tick("link").repeat(rate + 4)
        for _ in range(seconds * rate + 1):
            seen.append((await context.tick("link").sample(leds.clock, leds.guard))[2:])

    simulator = Simulator(m)
    simulator.add_clock(1 / rate, domain="link")
    simulator.add_testbench(watch)
    simulator.run()
    clock, lit = np.array(seen).T
    assert (np.diff(clock) > 0).sum() == clock_hz * seconds
    assert lit.mean() == pytest.approx({"dark": 0, "blinking": 0.5, "lit": 1}[guard], abs=0.01)


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("board", ["icebreaker", "ulx3s-12f"])
def test_a_low_bypass_pin_passes_the_codes_on(tmp_path, board):
    design = small_design(core={"bypass": True}, output={"gain": "auto", "dither": "shaped"})
    plan, chip, bench = top_level(tmp_path, board, design, 30)
    for bypass in (False, True):
        check = bench.check(chip, np.resize(CODES, 1500), bypass)
        assert check.mismatches == 0, check.first_mismatch
    assert re.search(r'"bypass_n".*PULLMODE=UP', lpf(plan))
