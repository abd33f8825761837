"""Choosing PLL settings for a rate.

In both families the input is divided by `reference` and goes to the phase detector. The PLL's own
oscillator (the VCO) runs at `feedback` times that, and is divided by `output`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from lut_hw.blocks.blockram import Family
from lut_hw.errors import InputError

# Both families' data sheets ask for this much at the phase detector. Under it, an ECP5's PLL has
# been seen never to report lock (antonblanchard/microwatt#337), and the core waits for lock.
RATED_DETECTOR_MHZ = 10
# What Project Trellis's ecppll allows
_LEAST_ECP5_DETECTOR_MHZ = 3.125
_ECP5_VCO_MHZ = 400, 800
_ECP5_LARGEST_DIVIDER = 128
# The fastest PLL output that a counter in the fabric is asked to divide further
_MAX_DIVIDED_MHZ = 40


@dataclass(frozen=True)
class Pll:
    """Three dividers of the PLL, and `fabric`, 1 or even, for rates under the PLL's lowest."""

    detector_mhz: float
    reference: int
    feedback: int
    output: int
    fabric: int = 1

    @property
    def vco_mhz(self) -> float:
        return self.detector_mhz * self.feedback

    @property
    def pll_mhz(self) -> float:
        return self.vco_mhz / self.output

    @property
    def mhz(self) -> float:
        """The rate of the sample clock."""
        return self.pll_mhz / self.fabric

    @property
    def is_rated(self) -> bool:
        return self.detector_mhz >= RATED_DETECTOR_MHZ


def _ice40(oscillator: float) -> Iterator[Pll]:
    """Simple feedback. The limits are the iCE40 data sheet's, as IceStorm's icepll has them."""
    for reference in range(1, 17) if oscillator <= 133 else ():
        for feedback in range(1, 129):
            for output in (2, 4, 8, 16, 32, 64):
                pll = Pll(oscillator / reference, reference, feedback, output)
                if pll.is_rated and 533 <= pll.vco_mhz <= 1066 and 16 <= pll.pll_mhz <= 275:
                    yield pll


def _ecp5(oscillator: float, least_detector: float) -> Iterator[Pll]:
    """One of the PLL's outputs closes the loop, and another gives the clock.

    So the clock can be any fraction of the VCO, and the phase detector need not run slowly to
    make fine steps.
    """
    lowest, highest = _ECP5_VCO_MHZ
    dividers = range(1, _ECP5_LARGEST_DIVIDER + 1)
    for reference in dividers:
        detector = oscillator / reference
        if oscillator < 8 or detector < least_detector:
            return
        for feedback in dividers:
            if lowest <= detector * feedback <= highest:
                plls = (Pll(detector, reference, feedback, output) for output in dividers)
                yield from (pll for pll in plls if 10 <= pll.pll_mhz <= 400)


def nearest_pll(
    family: Family,
    oscillator_mhz: float,
    mhz: float,
    *,
    most_mhz: float = math.inf,
    rated_only: bool = True,
) -> Pll:
    """The settings whose rate is nearest to `mhz`, and not over `most_mhz`.

    Without `rated_only`, an ECP5's phase detector may run under its rating if that comes nearer.
    """
    least = RATED_DETECTOR_MHZ if rated_only else _LEAST_ECP5_DETECTOR_MHZ
    choices = list(_ice40(oscillator_mhz) if family == "ice40" else _ecp5(oscillator_mhz, least))
    if not choices:
        raise InputError(
            f"the PLL is not rated to run from an oscillator of {oscillator_mhz:g} MHz. Clock "
            'the design from the ADC with frontend.clock = "adc".'
        )
    choices += [
        replace(pll, fabric=2 * max(1, round(pll.mhz / mhz / 2)))
        for pll in choices
        if mhz < pll.mhz <= _MAX_DIVIDED_MHZ
    ]

    def rank(pll: Pll) -> tuple[float, ...]:
        """Of equally near ones, a fast phase detector has the least jitter."""
        error = round(abs(pll.mhz / mhz - 1), 9)
        off_centre = abs(pll.vco_mhz - sum(_ECP5_VCO_MHZ) / 2) if family == "ecp5" else 0
        return error, not pll.is_rated, pll.fabric, pll.reference, off_centre

    return min((pll for pll in choices if pll.mhz <= most_mhz), key=rank)
