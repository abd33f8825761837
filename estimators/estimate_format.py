"""The format of a core's samples and estimates, on which all of its parts agree."""

import math
from typing import NamedTuple

from lut_hw.estimators.model import Model
from lut_hw.estimators.readout import Estimator

_NARROWEST_RANGE = -8  # as a power of two; no few-bit ADC recovers a fainter signal


class Format(NamedTuple):
    bits: int  # of the ADC
    channels: int  # 2 for I/Q
    value_bits: int  # of an estimate
    fraction_bits: int  # the estimate times 2^-fraction_bits is on full scale
    delay: int  # output n estimates sample n - delay
    span: int  # the first span - 1 outputs after a reset rest partly on the reset's history
    stride: int = 1  # samples from tap to tap

    @property
    def scale(self) -> float:
        return 2.0**-self.fraction_bits

    @property
    def window(self) -> int:
        """The taps that fit in the span."""
        return (self.span - 1) // self.stride + 1


def fraction_bits(
    model: Model, estimator: Estimator, value_bits: int, guarded: bool = False
) -> int:
    """The finest power-of-two scale whose range holds every estimate, and a guard's levels."""
    overshoot = 1.125 if estimator == "lmmse" else 1  # a linear filter knows no bounds
    least = 0 if guarded else _NARROWEST_RANGE
    return value_bits - 1 - max(math.ceil(math.log2(model.peak * overshoot)), least)
