"""A gain control that counts magnitude bits, as a MAX2769's or a MAX2771's does.

It holds the share of samples that lie beyond half of full scale. A strong carrier spends more of
its time near its peaks than noise does, so this sets a lower gain than holding the rms would.
"""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from lut_hw.estimators.band import Band
from lut_hw.estimators.types import Floats

_MAGNITUDE_THRESHOLD = 0.5
_RATIOS_DB = np.arange(-30.0, 61.0)  # of carrier to noise; beyond these the factor is constant
_PHASES = 256
_PULSE_POINTS = 32  # of a pulse's envelope, of its phase, and of the values that those give
_PULSE_WIDTHS = 2.5  # of the filter, beyond which a sweep is lost in the noise
_DUTIES = np.linspace(0, 1, 41)
_BISECTIONS, _PULSE_BISECTIONS = 30, 16
_HIGHEST_QUANTILE = 10.0  # in rms
# The chip's own loop: it counts over a block, and steps if the count is outside a dead band.
_STEP_DB = 1.0
_BLOCK = 512
_DEAD_BAND = 16
_FIRST_BLOCKS = 8  # from which a loop that has already settled takes its starting gain


def stepping_gain(channel: Floats, noise: float, offset: float, rng: np.random.Generator) -> Floats:
    """The gain at each sample of one channel, from a settled loop that steps by a decibel.

    It holds the share of magnitude bits that Gaussian `noise` (rms) would set. `offset` is added
    after the gain, and so is counted too.
    """
    target, step = _BLOCK * _magnitude_share(noise), 10 ** (_STEP_DB / 20)
    gain = settled_gain(channel[: _FIRST_BLOCKS * _BLOCK], noise) * step ** rng.uniform(-0.5, 0.5)
    gains = []
    for start in range(0, len(channel), _BLOCK):
        gains.append(gain)
        seen = np.abs(gain * channel[start : start + _BLOCK] + offset)
        excess = np.count_nonzero(seen > _MAGNITUDE_THRESHOLD) - target
        if abs(excess) > _DEAD_BAND:
            gain = gain / step if excess > 0 else gain * step
    return np.repeat(gains, _BLOCK)[: len(channel)]


def settled_gain(channels: Floats, noise: float) -> float:
    """The one gain at which a run sets as many magnitude bits as Gaussian `noise` (rms) would."""
    sizes = np.abs(channels).ravel()
    rank = min(int(len(sizes) * (1 - _magnitude_share(noise))), len(sizes) - 1)
    return _MAGNITUDE_THRESHOLD / (float(np.partition(sizes, rank)[rank]) or 1)


def _magnitude_share(noise: float) -> float:
    """The share of samples whose magnitude bit is set by Gaussian `noise` (rms) alone."""
    return math.erfc(_MAGNITUDE_THRESHOLD / noise / math.sqrt(2))


def magnitude_bits_factor(noise: float, ratio: Any) -> Any:
    """The gain that counting magnitude bits sets, over the gain that would hold the rms.

    `noise` is the rms with no carrier, and `ratio` the carrier's power over the noise's.
    """
    ratio_db = 10 * np.log10(np.maximum(ratio, 1e-30))
    return np.interp(ratio_db, _RATIOS_DB, _steady_factors(noise))


def pulsed_gain(noise: float, ratio: Any, duty: Any, band: Band) -> Floats:
    """The gain under a sweep that is inside the `band` for the share `duty` of the time.

    `ratio` is the sweep's mean power over the noise's. The pulses are too short to follow.
    """
    from scipy.ndimage import map_coordinates

    pulse_db = 10 * np.log10(np.maximum(ratio / np.maximum(duty, 1e-30), 1e-30))
    places = np.broadcast_arrays(duty * (len(_DUTIES) - 1), pulse_db - _RATIOS_DB[0])
    return np.exp(map_coordinates(_log_pulsed_gains(noise, band), places, order=1, mode="nearest"))


@cache
def _steady_factors(noise: float) -> Floats:
    return _factors(noise, _cosines(_PHASES), 1.0, _BISECTIONS)


@lru_cache(maxsize=8)
def _log_pulsed_gains(noise: float, band: Band) -> Floats:
    """The log of the gain, as [duty, ratio at a pulse's peak]. A pulse has the filter's shape."""
    rows = []
    for duty in _DUTIES:
        widths = 1 / max(duty, 1 / _PULSE_WIDTHS)
        offsets = (np.arange(_PULSE_POINTS) + 0.5) / _PULSE_POINTS * widths * band.span / 2
        values = np.sort(np.outer(np.abs(band.response(offsets)), _cosines(_PULSE_POINTS)), None)
        quantiles = values[_PULSE_POINTS // 2 :: _PULSE_POINTS]
        rows.append(
            _factors(noise, quantiles, duty * widths, _PULSE_BISECTIONS)
            / np.sqrt(1 + 10 ** (_RATIOS_DB / 10))
        )
    return np.log(rows)


def _cosines(count: int) -> Floats:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _factors(noise: float, values: Floats, share: float, bisections: int) -> Floats:
    """`magnitude_bits_factor` at each of `_RATIOS_DB`.

    Carrier and noise are scaled to an rms of 1. Bisection finds the level that their sum exceeds as
    often as the noise alone exceeds the magnitude threshold.

    For a `share` of the time, the carrier takes these `values` times its amplitude, and for the
    rest it is absent. The ratios and the rms are those at the carrier's full amplitude.
    """
    from scipy.special import ndtr

    quiet_level = _MAGNITUDE_THRESHOLD / noise
    ratios = 10 ** (_RATIOS_DB[:, None] / 10)
    sigma = 1 / np.sqrt(1 + ratios)
    carrier = np.sqrt(2 * ratios) * sigma * values
    low, high = np.zeros_like(sigma), np.full_like(sigma, _HIGHEST_QUANTILE)
    for _ in range(bisections):
        level = (low + high) / 2
        in_pulses = ndtr((carrier - level) / sigma).mean(axis=1, keepdims=True)
        too_low = share * in_pulses + (1 - share) * ndtr(-level / sigma) > ndtr(-quiet_level)
        low, high = np.where(too_low, level, low), np.where(too_low, high, level)
    return np.ravel(quiet_level / high)
