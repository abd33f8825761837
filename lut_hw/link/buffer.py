"""The size of the capture buffer, the only memory that the link needs."""

import math
from dataclasses import dataclass

from lut_hw.families.family import ChipFamily, Spram, Tile
from lut_hw.spec import Spec

# A word holds this many clocks' codes, so the memory runs at a fraction of the sample clock.
CLOCKS_PER_WORD = 4


@dataclass(frozen=True)
class Buffer:
    """`words` of `width` bits, in a grid of RAMs of the shape `block`."""

    words: int
    width: int
    block: Tile
    spram: Spram | None = None  # None: they are block RAMs

    @property
    def brams(self) -> int:
        return 0 if self.spram else self.block.needed(self.words, self.width)


def plan_buffer(spec: Spec, family: ChipFamily, sprams: int) -> Buffer:
    """The fewest RAMs that hold `frontend.capture_samples`, filled to their whole depth.

    The chip's `sprams` single-port RAMs are used if they suffice, since no table can use them.
    """
    samples_per_word = CLOCKS_PER_WORD * spec.core.lanes
    width = samples_per_word * spec.adc.channels * spec.adc.bits
    asked = spec.frontend.capture_samples
    words = 1 if asked is None else math.ceil(asked / samples_per_word)
    spram = family.spram
    if spram and spram.shape.needed(words, width) > sprams:
        spram = None
    shapes = [spram.shape] if spram else family.block_shapes
    # Of shapes that take equally many blocks, the deepest holds the most.
    block = min(shapes, key=lambda tile: (tile.needed(words, width), -tile.depth))
    return Buffer(math.ceil(words / block.depth) * block.depth, width, block, spram)
