"""Sorting a level and its prediction into a bin, as `estimators.scoring` describes."""

from typing import Any

from amaranth.hdl import Cat

from lut_hw.blocks.block import offset_binary
from lut_hw.blocks.primitives import LoopPipeline
from lut_hw.estimators.memory import Memory
from lut_hw.estimators.types import Integers


def saturated(p: LoopPipeline, name: str, value: Any, shift: int, bits: int) -> Any:
    """A signed value shifted right by `shift`, and saturated to `bits` in offset binary."""
    wide = p.wire(name, Cat(value, value[-1].replicate(shift + bits)))
    return offset_binary(wide[shift:], bits)


def other_coding(value: Any) -> Any:
    """Convert from offset binary, which `saturated` gives, to two's complement, or the reverse."""
    return Cat(value[:-1], ~value[-1])


def bin_of(
    p: LoopPipeline,
    level: Any,
    prediction: Any,
    cells: tuple[Integers, Integers],
    offset_format: tuple[int, int],
    bins: Memory,
) -> Any:
    """The bin of a level and its prediction: bins[kind, centre - prediction].

    `cells` holds two tables by level: the centre of the level's quantizer cell, and the cell's
    kind. `offset_format` is how many low bits of the difference are dropped, and how many are kept.
    The prediction arrives one clock after the level, and the bin 1 + MEMORY_DELAY clocks later.
    """
    centre = p.delay("centre", p.choose("centre_of_level", cells[0], level))
    kind = p.delay("kind", p.choose("kind_of_level", cells[1], level), 2)
    offset = p.delay("offset", saturated(p, "difference", centre - prediction, *offset_format))
    return p.read(bins, Cat(offset, kind))[0]
