"""The FPGAs that the open toolchain can build for."""

from typing import NamedTuple

from lut_hw.blocks.blockram import Family
from lut_hw.estimators.limits import MAX_WINDOW


class Device(NamedTuple):
    family: Family
    nextpnr_flag: str
    logic_cells: int  # each a four-input LUT and a flip-flop
    brams: int
    sprams: int = 0
    longest_window: int = MAX_WINDOW  # that `auto` may choose; each sample takes logic cells too


# Block counts are the data sheets'. nextpnr offers more on parts that share a larger part's die.
# Logic cells are nextpnr's, since they only decide whether a design is sure not to fit.
DEVICES = {
    "iCE40LP1K": Device("ice40", "--lp1k", 1280, 16, longest_window=32),
    "iCE40HX1K": Device("ice40", "--hx1k", 1280, 16, longest_window=32),
    "iCE40LP4K": Device("ice40", "--lp4k", 7680, 20),
    "iCE40HX4K": Device("ice40", "--hx4k", 7680, 20),
    "iCE40LP8K": Device("ice40", "--lp8k", 7680, 32),
    "iCE40HX8K": Device("ice40", "--hx8k", 7680, 32),
    "iCE40UP3K": Device("ice40", "--up3k", 5280, 20, sprams=4),
    "iCE40UP5K": Device("ice40", "--up5k", 5280, 30, sprams=4),
    "LFE5U-12F": Device("ecp5", "--12k", 24_288, 32),
    **{
        f"{series}-{size}F": Device("ecp5", f"--{prefix}{size}k", cells, brams)
        for series, prefix in (("LFE5U", ""), ("LFE5UM", "um-"), ("LFE5UM5G", "um5g-"))
        for size, cells, brams in ((25, 24_288, 56), (45, 43_848, 108), (85, 83_640, 208))
    },
}

BRAM_BITS: dict[Family, int] = {"ice40": 4096, "ecp5": 18432}
