"""An interleaved ADC on a board: the core and the captures must agree on the first sub-ADC."""

import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator
from board_helpers import needs_icarus
from factories import correction_design
from test_top_level import top_level

from lut_hw.families.family import Tile
from lut_hw.link.buffer import Buffer
from lut_hw.link.gateware import Link
from lut_hw.link.protocol import Mode


@pytest.mark.parametrize("has_pin", [False, True])
@pytest.mark.parametrize("turn_clocks", [2, 4, 8])
def test_every_recording_starts_at_a_clock_that_the_link_calls_first(turn_clocks, has_pin):
    """The ADC's code counts the clocks. A pin, if there is one, marks a 3 modulo `turn_clocks`."""
    widths = {"code_bits": 8, "result_bits": 1, "status_bits": 0, "write_bits": 0}
    buffer = Buffer(4, 32, Tile(256, 16))
    link = Link(b"?", **widths, latency=2, buffer=buffer, clocks_per_bit=8, turn_clocks=turn_clocks)
    m = Module()
    m.domains += [ClockDomain("sync"), ClockDomain("link"), quarter := ClockDomain("quarter")]
    m.submodules.link = link
    m.d.comb += quarter.clk.eq(link.quarter_clock)
    m.d.sync += link.adc_code.eq(link.adc_code + 1)
    if has_pin:
        m.d.sync += link.slip.eq(((link.adc_code - 3) & (turn_clocks - 1) == 0) & ~link.first)
    elaborated = {}
    quarter_side = link._quarter_side
    link._quarter_side = lambda m: elaborated.setdefault("ports", quarter_side(m))
    starts, firsts = set(), set()

    async def bench(ctx):
        await ctx.tick().repeat(100)
        for wait in range(1, 10, 2):
            ctx.set(link._mode, Mode.RECORD)
            await ctx.tick().repeat(4 + wait)
            ctx.set(link._requested, 1 - ctx.get(link._requested))
            await ctx.tick().repeat(48)
            ctx.set(link._mode, Mode.READ)
            for _ in range(16):
                await ctx.tick()
                if ctx.get(link.first):
                    firsts.add(ctx.get(link.adc_code) % turn_clocks)
            codes = list(ctx.get(elaborated["ports"][1]).to_bytes(4, "little"))
            assert (np.diff(codes) % 256 == 1).all()
            starts.add(codes[0] % turn_clocks)

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_clock(1.3e-6, domain="link")
    simulator.add_testbench(bench)
    simulator.run()
    assert starts == firsts and len(firsts) == 1
    assert not has_pin or firsts == {3 % turn_clocks}


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("frontend", [{}, {"first_pin": "GP13", "edge": "falling"}])
def test_the_pins_give_the_models_codes_for_an_interleaved_adc(frontend, tmp_path):
    sections = {"adc": {"interleave": 4}, "table": {"max_bytes": 1000}, "frontend": frontend}
    design = correction_design(10, random=True, **sections)
    _, chip, bench = top_level(tmp_path, "ulx3s-12f", design, 50)
    check = bench.check(chip, np.random.default_rng(0).integers(0, 1024, 300))
    assert (check.mismatches, check.first_mismatch) == (0, None)
