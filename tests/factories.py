"""Specs and random tables for tests."""

import math
from dataclasses import replace

import numpy as np

from lut_hw.design import Design, Prediction
from lut_hw.design.making import make_design
from lut_hw.estimators.table import Shape, StageShape, Table
from lut_hw.parts import CorrectionPart, GuardPart, OutputStage, WindowTable
from lut_hw.parts.correction.stimulus import scrambled
from lut_hw.spec import parse_spec, spec_from_dict
from lut_hw.spec.example_specs import example_texts

PAPER_TONE = {
    "adc": {"bits": 3, "noise": 0.04},
    "signal": {"kind": "tone", "amplitude": 0.875, "frequency": math.pi / 10},
}


_TWO_BIT_CW = """
name = "two_bit_cw"
adc = { bits = 2, noise = 0.0875, sample_rate = "16.368 MHz", coding = "sign-magnitude" }
signal = { kind = "noise" }
interferer = [{ kind = "tone", amplitude = 0.696, frequency = "4.5 MHz" }]
table = { window = 16 }
output = { bits = 6, coding = "twos-complement" }
core = { guard = true }
"""


def spec_named(name):
    """An example, or "2-bit-cw": white noise under a known line 15 dB over it, at a fixed gain."""
    return parse_spec(_TWO_BIT_CW if name == "2-bit-cw" else example_texts()[name], name)


def tone_spec(name="tone3", **sections):
    """The paper's tone, with some keys changed: tone_spec(table={"window": 4})."""
    return spec_from_dict({"name": name} | PAPER_TONE).updated(**sections)


def random_table(bits, masks, states=(), value_bits=8, fraction_bits=None, seed=0):
    """Random words. `masks` has one entry a stage, and `states` one for each gap between them."""
    rng = np.random.default_rng(seed)
    widths = [(count - 1).bit_length() for count in states] + [value_bits]
    stages = tuple(map(StageShape, map(tuple, masks), [1, *states], widths))
    shape = Shape(bits, stages, value_bits - 1 if fraction_bits is None else fraction_bits)
    half = 1 << value_bits - 1
    ranges = [(0, count) for count in states] + [(-half, half)]
    words = [rng.integers(*ends, stage.depth) for ends, stage in zip(ranges, stages, strict=True)]
    return Table.from_any_labels(shape, words)


def windowed_table(table, taps, guarded=False, own_q=False):
    """A random table that reads these taps, with random scores and words for Q if it needs them.

    The scores distrust random levels, and trust the rest level.
    """
    shape, rng = (
        replace(table.shape, taps=taps, guarded=guarded, own_q=own_q),
        np.random.default_rng(1),
    )
    masks, states = zip(*((stage.mask, stage.states) for stage in shape.stages), strict=True)
    other = random_table(shape.bits, masks, states[1:], shape.value_bits, seed=1)
    scores = rng.integers(-128, 90, shape.stages[-1].depth)
    memories = []
    for channel, own in enumerate([table, other][: shape.channels]):
        at_rest = [[shape.rest_level - channel * tap.channel for tap in taps]]
        scores[own.last_addresses(at_rest)] = 127
        scores[table.last_addresses(at_rest)] = 127
        memories += [*own.words, *[scores] * guarded] * (own_q or not channel)
    return Table.from_memories(shape, memories)


def random_design(table, name="tone3", **sections):
    """A design around any table, for tests of what does not depend on the table's meaning."""
    shape = table.shape
    sections["adc"] = sections.get("adc", {}) | {"bits": shape.bits, "iq": shape.channels == 2}
    sections["table"] = sections.get("table", {}) | {"delay": shape.delay // shape.stride}
    if shape.stride > 1:
        sections["table"]["stride"] = shape.stride
    sections["core"] = sections.get("core", {}) | {"guard": shape.guarded}
    parts = WindowTable(table), *[GuardPart()] * shape.guarded, OutputStage()
    return Design(tone_spec(name, **sections), parts, Prediction(-30.0, -22.0, -31.0))


def with_table(design, table):
    return replace(design, parts=(WindowTable(table), *design.parts[1:]))


def correction_spec(bits=12, name="adc", **sections):
    keys = {"name": name, "adc": {"bits": bits}, "table": {"layout": "correction"}}
    return spec_from_dict(keys).updated(**sections)


def correction_design(bits=12, random=False, **sections):
    """A correction core with empty tables, or with `random` words in all of them."""
    design = make_design(correction_spec(bits, **sections), cache=False)
    if not random:
        return design
    tables = scrambled(design.parts[0].tables, 1 << 30, np.random.default_rng(0))
    return replace(design, parts=(CorrectionPart(tables), *design.parts[1:]))
