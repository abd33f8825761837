"""Shift registers of levels: the sliding window that makes table addresses, and a plain delay."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Arrays, Block, Pipeline, split
from lut_hw.estimators.addresses import address_fields, pack_address
from lut_hw.estimators.stream import checked_codes, rest_levels
from lut_hw.estimators.taps import Tap, Taps, outside_in, tap_columns
from lut_hw.estimators.types import Integers


class Indexer(Block):
    """Joins the top `mask[i]` bits of each of the last `len(mask)` levels, the oldest highest.

    Levels have `bits` bits, and `lanes` of them arrive in a clock. With `taps`, entry i of the mask
    is for the level that is `-taps[i].offset` samples old, on the channel `taps[i].channel`.

    Ports: `in_valid`, `in_level`; `out_index`, which belongs to the same clock. After reset the
    history is at the rest level, the first above mid-scale.
    """

    latency = 0

    def __init__(
        self, bits: int, mask: Sequence[int], lanes: int = 1, *, taps: Taps = (), channels: int = 1
    ) -> None:
        self.label = f"indexer_of_{len(mask)}"
        self._bits, self._mask, self._lanes, self._channels = bits, tuple(mask), lanes, channels
        self._taps = taps or outside_in(len(mask))
        self._depth = -min(tap.offset for tap in self._taps)
        super().__init__(
            {
                "in_valid": In(1),
                "in_level": In(bits * lanes * channels),
                "out_index": Out(sum(mask) * lanes),
            }
        )

    def model(self, levels: Integers) -> Integers:
        """The index at each level of a run from reset."""
        columns = None if self._channels == 1 else self._channels
        levels = checked_codes(levels, self._bits, columns, "the levels")
        padded = np.concatenate([rest_levels(self._bits, self._depth, self._channels), levels])
        # The extra tap keeps the windows in step with the newest level.
        *tapped, _ = tap_columns(padded, [*self._taps, Tap(0)])
        return pack_address(self._mask, self._bits, np.zeros(len(levels), np.intp), tapped)

    def logic(self) -> Module:
        p = Pipeline(self.enable)
        samples = _shift_register(p, self, self._bits, self._depth, self._lanes, self._channels)
        fields = address_fields(self._mask, self._bits)
        layout = data.FlexibleLayout(
            sum(self._mask), {field.sample: data.Field(field.kept, field.place) for field in fields}
        )
        for lane, index in enumerate(map(layout, split(self.out_index, self._lanes))):
            for field in fields:
                tap = self._taps[field.sample]
                level = samples[self._depth + lane + tap.offset][tap.channel]
                p.m.d.comb += index[field.sample].eq(level[field.dropped :])
        return p.m


class SampleDelay(Block):
    """Gives each level again, `samples` valid samples later. After reset it gives the rest level.

    Ports: `in_valid`, `in_level`; `out_level`, which belongs to the same clock.
    """

    label = "delay"
    latency = 0

    def __init__(self, bits: int, samples: int, lanes: int = 1, channels: int = 1) -> None:
        self._bits, self._samples, self._lanes, self._channels = bits, samples, lanes, channels
        width = bits * lanes * channels
        super().__init__({"in_valid": In(1), "in_level": In(width), "out_level": Out(width)})

    def start(self) -> Integers:
        return rest_levels(self._bits, self._samples, self._channels)

    def run(self, inputs: Arrays, state: Integers) -> tuple[Arrays, Integers]:
        count, padded = len(inputs["in_level"]), np.concatenate([state, inputs["in_level"]])
        return {"out_level": padded[:count]}, padded[count:]

    def logic(self) -> Module:
        p = Pipeline(self.enable)
        samples = _shift_register(p, self, self._bits, self._samples, self._lanes, self._channels)
        p.m.d.comb += self.out_level.eq(Cat(samples[: self._lanes]))
        return p.m


def _shift_register(
    p: Pipeline, block: Block, bits: int, depth: int, lanes: int, channels: int
) -> list[Any]:
    """The last `depth` samples and then this clock's, oldest first, each indexed by channel."""
    sample = data.ArrayLayout(bits, channels)
    rest = [1 << (bits - 1)] * channels
    history = [Signal(sample, init=rest, name=f"level_{age}_back") for age in range(depth, 0, -1)]
    registers = [view.as_value() for view in history]
    series = p.shift_in(registers, split(block.in_level, lanes), when=block.in_valid)
    return [sample(value) for value in series]
