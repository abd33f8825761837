"""One block of memory: left for synthesis to infer, or a family's own cell."""

from typing import Any

import numpy as np
from amaranth.hdl import Module
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Block, split
from lut_hw.blocks.blockram import stage_tile
from lut_hw.estimators.types import Integers
from lut_hw.families import FAMILIES, Family

_LARGEST_ICE40_BITS = 32 * 4096


def ram_ports(depth: int, width: int, lanes: int, writable: bool) -> dict[str, Any]:
    """The ports of a memory with a read port for each lane, and perhaps one write port."""
    address_bits = (depth - 1).bit_length()
    ports = {"address": In(address_bits * lanes), "word": Out(width * lanes)}
    write = {"write_enable": In(1), "write_address": In(address_bits), "write_data": In(width)}
    return ports | write if writable else ports


def padded(words: Integers, width: int, writable: bool) -> tuple[Integers, int]:
    """The words and width of a memory that holds these and leaves no iCE40 block part-filled.

    Yosys 0.71 leaves a block's spare bits undefined, then reorders its contents with XORs, which
    spoils the bits beside them. It also drops a ROM's constant columns, which makes more spare
    bits. So added columns replace those too, and word 0 has ones in them to keep them varying.
    """
    if len(words) * width > _LARGEST_ICE40_BITS:
        return words, width
    tile = stage_tile(len(words), width, "ice40")
    stored = np.pad(words.astype(np.int64), (0, -len(words) % tile.depth))
    varying = width if writable else int(np.bitwise_or.reduce(stored ^ stored[0])).bit_count()
    added = width - varying + -width % tile.width
    stored[0] |= ((1 << added) - 1) << width
    return stored, width + added


class Ram(Block):
    """A memory that synthesis turns into block RAM.

    Ports: `address`, `word`, and if `writable` a write port, which does not wait for `enable`.
    """

    latency = 1

    def __init__(
        self, label: str, words: Integers, width: int, writable: bool, family: Family | None
    ) -> None:
        self.label = label
        self.depth = len(words)
        self.stored, self.stored_width = words, width
        if family is None or FAMILIES[family].needs_full_blocks:
            self.stored, self.stored_width = padded(words, width, writable)
        self.writable = writable
        # Even a tiny table goes in block RAM. What a read gives during a write to the same word is
        # left open, which saves the logic that would define it.
        self.attributes: dict[str, Any] = {"ram_style": "block"}
        self.attributes |= {"no_rw_check": 1} if writable else {"rom_style": "block"}
        super().__init__(ram_ports(len(words), width, 1, writable))

    def logic(self) -> Module:
        m = Module()
        m.submodules.words = memory = Memory(
            shape=self.stored_width,
            depth=len(self.stored),
            init=self.stored.tolist(),
            attrs=self.attributes,
        )
        read = memory.read_port()
        m.d.comb += [read.en.eq(self.enable), read.addr.eq(self.address), self.word.eq(read.data)]
        if self.writable:
            write = memory.write_port()
            m.d.comb += [
                write.en.eq(self.write_enable),
                write.addr.eq(self.write_address),
                write.data.eq(self.write_data),
            ]
        return m


class CellRam(Block):
    """One instance of the FPGA's block RAM cell. Its ports serve lanes, or one lane and writes.

    The block's ports are `Ram`'s. The lists `addresses` and `words` give them lane by lane.
    """

    def __init__(
        self, label: str, words: Integers, width: int, lanes: int, writable: bool, family: Family
    ) -> None:
        cell, shapes = FAMILIES[family].ram_cell, FAMILIES[family].block_shapes
        assert cell
        self.label, self.latency, self.writable = label, cell.latency, writable
        self._cell, self._stored = cell, words
        self._tile = next(tile for tile in reversed(shapes) if tile.width >= width)
        super().__init__(ram_ports(len(words), width, lanes, writable))
        self.addresses, self.words = split(self.address, lanes), split(self.word, lanes)

    def logic(self) -> Module:
        m = Module()
        self._cell.add(m, self, self._tile, self._stored)
        return m
