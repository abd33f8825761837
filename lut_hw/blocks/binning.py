"""Sorting a level and its prediction into a bin, as `estimators.scoring` describes."""

from typing import Any

from amaranth.hdl import Cat

from lut_hw.blocks.block import offset_binary
from lut_hw.blocks.primitives import LoopPipeline
from lut_hw.estimators.memory import Memory
from lut_hw.estimators.types import Integers


def saturated(p: LoopPipeline, name: str, value: Any, shift: int, bits: int) -> Any:
    """A signed value shifted right and limited to `bits`, in offset binary."""
    wide = p.wire(name, Cat(value, value[-1].replicate(shift + bits)))
    return offset_binary(wide[shift:], bits)


def bin_of(
    p: LoopPipeline,
    level: Any,
    prediction: Any,
    cells: tuple[Integers, Integers],
    offset_format: tuple[int, int],
    bins: Memory,
) -> Any:
    """bins[the kind of the level's cell, its centre - prediction].

    `cells` are each level's centre and kind, and `offset_format` the bits of an offset that are
    dropped and kept. The prediction comes one clock after the level, and the bin 1 + MEMORY_DELAY
    clocks after that.
    """
    centre = p.delay("centre", p.choose("centre_of_level", cells[0], level))
    kind = p.delay("kind", p.choose("kind_of_level", cells[1], level), 2)
    offset = p.delay("offset", saturated(p, "difference", centre - prediction, *offset_format))
    return p.read(bins, Cat(offset, kind))[0]
