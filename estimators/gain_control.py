"""A gain control that counts magnitude bits, as a MAX2769's or a MAX2771's does.

It holds the share of samples that lie beyond half of full scale. A strong carrier spends more of
its time near its peaks than noise does, so this sets a lower gain than holding the rms would.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from lut_hw.estimators.types import Floats

_MAGNITUDE_THRESHOLD = 0.5
_RATIOS_DB = np.arange(-30.0, 61.0)  # of carrier to noise; beyond these the factor is level
_PHASES = 256
_BISECTIONS = 30
_HIGHEST_QUANTILE = 10.0  # in rms
# The chip's own loop: it counts over a block, and steps if the count is outside a dead band.
STEP_DB = 1.0
_BLOCK = 512
_DEAD_BAND = 16
_FIRST_BLOCKS = 8  # from which a loop that has already settled takes its starting gain


def stepping_gain(channel: Floats, noise: float, offset: float, rng: np.random.Generator) -> Floats:
    """The gain at each sample of one channel, from a settled loop that steps by `STEP_DB`.

    It holds the share of magnitude bits that Gaussian `noise` (rms) would set. `offset` is added
    after the gain, and so is counted too.
    """
    target = _BLOCK * math.erfc(_MAGNITUDE_THRESHOLD / noise / math.sqrt(2))
    level = np.quantile(np.abs(channel[: _FIRST_BLOCKS * _BLOCK]), 1 - target / _BLOCK)
    step = 10 ** (STEP_DB / 20)
    gain = _MAGNITUDE_THRESHOLD / (level or 1) * step ** rng.uniform(-0.5, 0.5)
    gains = []
    for start in range(0, len(channel), _BLOCK):
        gains.append(gain)
        seen = np.abs(gain * channel[start : start + _BLOCK] + offset)
        excess = np.count_nonzero(seen > _MAGNITUDE_THRESHOLD) - target
        if abs(excess) > _DEAD_BAND:
            gain = gain / step if excess > 0 else gain * step
    return np.repeat(gains, _BLOCK)[: len(channel)]


def magnitude_bits_factor(noise: float, ratio: Any) -> Any:
    """Its gain over that of a control that holds the rms.

    `noise` is the rms with no carrier, and `ratio` the carrier's power over the noise's.
    """
    ratio_db = 10 * np.log10(np.maximum(ratio, 1e-30))
    return np.interp(ratio_db, _RATIOS_DB, _factors(noise))


@cache
def _factors(noise: float) -> Floats:
    """For each ratio, find by bisection the level that an input of unit rms exceeds as often."""
    from scipy.special import ndtr

    quiet_level = _MAGNITUDE_THRESHOLD / noise
    ratios = 10 ** (_RATIOS_DB[:, None] / 10)
    sigma = 1 / np.sqrt(1 + ratios)
    carrier = np.sqrt(2 * ratios) * sigma * np.cos(np.pi * (np.arange(_PHASES) + 0.5) / _PHASES)
    low, high = np.zeros_like(sigma), np.full_like(sigma, _HIGHEST_QUANTILE)
    for _ in range(_BISECTIONS):
        level = (low + high) / 2
        too_low = ndtr((carrier - level) / sigma).mean(axis=1, keepdims=True) > ndtr(-quiet_level)
        low, high = np.where(too_low, level, low), np.where(too_low, high, level)
    return np.ravel(quiet_level / high)
