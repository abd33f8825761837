"""The clock rates that a chip is rated for. nextpnr checks none of them.

The capture buffer runs at a quarter of the sample clock, so its memory never sets a limit. The
slowest is an UltraPlus's SPRAM, at 70 MHz.
"""

from typing import NamedTuple


class Limit(NamedTuple):
    """A clock rate, and what sets it."""

    mhz: float
    cause: str


class Ratings(NamedTuple):
    """The fastest clock, in MHz, for each part of a chip that the sample clock reaches."""

    block_ram: float
    global_clock: float
    pins: float  # at 3.3 V, as inputs
    output_pins: float
    ddr_cells: float  # which put a clock on a pin, or take data on both edges
    pll: float

    def core_limit(self, uses_block_ram: bool = True) -> Limit:
        """For the core alone, inside a design that deals with the pins in its own way."""
        clock = Limit(self.global_clock, "global clock")
        return min(Limit(self.block_ram, "block RAM"), clock) if uses_block_ram else clock

    def inner_limit(self, uses_pll: bool) -> Limit:
        """For all of the top level that `synth` builds, but its output pins."""
        limits = [
            self.core_limit(),
            Limit(self.pins, "3.3 V pins"),
            Limit(self.ddr_cells, "DDR cells"),
        ]
        if uses_pll:
            limits.append(Limit(self.pll, "PLL"))
        return min(limits)

    def top_limit(self, uses_pll: bool, halves_clock: bool = False) -> Limit:
        """For the whole top level.

        A data pin changes at most once a clock, and so does an output clock at half the rate. If
        no clock leaves at the full rate, the outputs therefore allow twice their rating. With the
        PLL one always does: the ADC's.
        """
        clocks_per_cycle = 2 if halves_clock and not uses_pll else 1
        outputs = Limit(self.output_pins * clocks_per_cycle, "3.3 V output pins")
        return min(self.inner_limit(uses_pll), outputs, key=lambda limit: limit.mhz)


def rated_rate(fmax_mhz: float, limit: Limit) -> Limit:
    """The lesser of nextpnr's estimate and the chip's limit."""
    return min(limit, Limit(fmax_mhz, "nextpnr's estimate"))
