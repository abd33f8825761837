"""The Amaranth components, in Amaranth's simulator."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from amaranth.sim import Simulator
from cores import small_cascade, tiny_cascade
from factories import with_table

from lut_hw.blocks.write_port import WRITE_LATENCY
from lut_hw.estimators.table import Table
from lut_hw.gateware import Core, Dither, Indexer, Recoder, Requantizer
from lut_hw.gateware.golden import GoldenModel
from lut_hw.spec.coding import codes_by_level


def pack(fields, width):
    return sum((int(field) & (1 << width) - 1) << width * i for i, field in enumerate(fields))


def trace(component, clocks, *outputs):
    """The outputs at each clock, given a dictionary of inputs for each."""
    seen = []

    async def bench(ctx):
        for inputs in clocks:
            for port, value in inputs.items():
                ctx.set(getattr(component, port), int(value))
            seen.append(tuple(ctx.get(getattr(component, port)) for port in outputs))
            await ctx.tick()

    simulator = Simulator(component)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    return seen


def outputs_of(block, clocks, port):
    """One output for each clock's inputs, taken `latency` clocks later."""
    return [value for (value,) in trace(block, clocks + [{}] * block.latency, port)][
        block.latency :
    ]


@pytest.mark.parametrize(("lanes", "family"), [(1, None), (2, "ice40"), (8, None)])
def test_core_equals_the_golden_model_across_idle_clocks(lanes, family):
    design = small_cascade(adc={"coding": "gray"}, core={"lanes": lanes})
    core, rng = Core(design, family), np.random.default_rng(1)
    codes = rng.integers(0, 8, (60, lanes))
    estimates, out_codes = (p.reshape(-1, lanes) for p in GoldenModel(design).run(codes.ravel()))
    times = np.cumsum(rng.integers(1, 3, len(codes))).tolist()
    clocks = [{"in_valid": 0, "in_code": 5}] * (times[-1] + core.latency + 5)
    for time, beat in zip(times, codes, strict=True):
        clocks[time] = {"in_valid": 1, "in_code": pack(beat, 3)}
    seen = trace(core, clocks, "out_valid", "out_estimate", "out_code")
    assert [(time, *results) for time, (valid, *results) in enumerate(seen) if valid] == [
        (time + core.latency, pack(estimate, 8), pack(code, 3))
        for time, estimate, code in zip(times, estimates, out_codes, strict=True)
    ]


def test_the_write_port_loads_another_table():
    design = tiny_cascade(core={"loadable": True})
    *states, values = design.table.words
    other = Table(design.table.shape, (states[0] * 5 % 6, states[1] * 2 % 5, ~values))
    core, codes = Core(design), np.random.default_rng(2).integers(0, 4, 200)
    clocks = [
        {"write_enable": 1, "write_stage": stage, "write_address": address, "write_data": word}
        for stage, words in enumerate(other.words)
        for address, word in enumerate(words)
    ]
    clocks += [{"write_stage": 3, "write_address": 0}]  # there is no such stage
    clocks += [{"write_enable": 0}] * (WRITE_LATENCY - 2)
    clocks += [{"in_valid": 1, "in_code": code} for code in codes]
    wanted = GoldenModel(with_table(design, other)).estimates(codes)
    assert outputs_of(core, clocks, "out_estimate")[-len(codes) :] == list(wanted.astype(np.uint8))


def test_the_indexer_joins_the_kept_bits_oldest_highest():
    indexer, levels = Indexer(3, [1, 0, 3, 2]), np.array([7, 0, 5, 2, 3])
    wanted = [0b1_100_11, 0b1_111_00, 0b1_000_10, 0b1_101_01, 0b0_010_01]
    clocks = [{"in_valid": 1, "in_level": level} for level in levels]
    assert outputs_of(indexer, clocks, "out_index") == list(indexer.model(levels)) == wanted


@pytest.mark.parametrize(("bits", "lanes"), [(1, 1), (5, 1), (9, 8), (32, 8)])
def test_dither_equals_its_model_in_any_number_of_lanes(bits, lanes):
    words, _ = Dither(bits).model(80 * lanes)
    wanted = [pack(beat, bits) for beat in words.reshape(-1, lanes)]
    assert outputs_of(Dither(bits, lanes), [{"in_valid": 1}] * 80, "out_dither") == wanted


@pytest.mark.parametrize("widths", [(5, 4, 2), (4, 3, 1), (4, 2, 6), (3, -3, 2), (2, 5, 3)])
def test_the_requantizer_equals_its_model_at_every_input(widths):
    block = Requantizer(*widths)
    halves = 1 << widths[0] - 1, 1 << block.dither_bits - 1
    estimates, dither = (grid.ravel() for grid in np.meshgrid(*(range(-h, h) for h in halves)))
    clocks = [{"in_estimate": e, "in_dither": d} for e, d in zip(estimates, dither, strict=True)]
    assert outputs_of(block, clocks, "out_level") == list(block.model(estimates, dither))


@pytest.mark.parametrize("coding", ["sign-magnitude", "gray", [3, 1, 4, 0, 5, 2, 6, 7]])
def test_the_recoder_maps_every_word(coding):
    codes = codes_by_level(coding, 3)
    clocks = [{"in_word": level} for level in range(8)]
    assert outputs_of(Recoder(codes), clocks, "out_word") == list(codes)


def test_a_block_stands_still_while_it_is_not_enabled():
    clocks = [{"in_valid": 1, "enable": enable} for enable in (1, 0, 0, 1, 1)]
    words = Dither(8).model(3)[0] & 255
    assert outputs_of(Dither(8), clocks, "out_dither") == list(words[[0, 1, 1, 1, 2]])


@pytest.mark.slow
def test_the_embedding_example_measures_the_tones_amplitude(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/embed_core.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[1]) == pytest.approx(0.875, abs=0.02)
