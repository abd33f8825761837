"""Block RAM shapes, how a stage is cut into blocks, and how many a table takes.

The gateware makes one memory for each block counted here, so synthesis has no choice to make. It
uses fewer only where a block's words are all alike and it can drop the block.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from lut_hw.estimators.memory import Memory
from lut_hw.estimators.table import Shape

Family = Literal["ice40", "ecp5"]


class Tile(NamedTuple):
    """The most that one memory holds."""

    depth: int
    width: int

    def needed(self, depth: int, width: int) -> int:
        return math.ceil(depth / self.depth) * math.ceil(width / self.width)


BLOCK_SHAPES: dict[Family, tuple[Tile, ...]] = {
    "ice40": (Tile(256, 16), Tile(512, 8), Tile(1024, 4), Tile(2048, 2)),
    "ecp5": (Tile(1024, 18), Tile(2048, 9), Tile(4096, 4), Tile(8192, 2), Tile(16384, 1)),
}
# With no family, synthesis cuts each bank into blocks. Most families have a 16K x 1 shape.
_PORTABLE_BANK_DEPTH = 1 << 14
_MOST_PORTABLE_BANKS = 64


def stage_tile(depth: int, width: int, family: Family | None) -> Tile:
    """The shape that takes the fewest blocks, and then the fewest banks to choose between."""
    if family is None:
        whole = 1 << (depth - 1).bit_length()
        return Tile(max(_PORTABLE_BANK_DEPTH, whole // _MOST_PORTABLE_BANKS), max(width, 1))
    return min(
        BLOCK_SHAPES[family],
        key=lambda tile: (tile.needed(depth, width), math.ceil(depth / tile.depth)),
    )


def lanes_per_copy(family: Family | None, loadable: bool) -> int:
    """An ECP5 block has two ports, and both can read unless one must write."""
    return 2 if family == "ecp5" and not loadable else 1


def memory_blocks(depth: int, width: int, family: Family, ports: int, loadable: bool) -> int:
    """The blocks that one memory takes to serve this many read ports."""
    one_copy = min(tile.needed(depth, width) for tile in BLOCK_SHAPES[family])
    return one_copy * math.ceil(ports / lanes_per_copy(family, loadable))


def read_ports(shape: Shape, lanes: int) -> int:
    """Of each memory: one for each lane, and for each channel that shares its words."""
    return lanes if shape.own_q else lanes * shape.channels


def total_blocks(memories: Iterable[Memory], family: Family) -> int:
    return sum(
        memory_blocks(m.depth, m.width, family, m.read_ports, m.writable) * m.instances
        for m in memories
    )
