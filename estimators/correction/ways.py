"""Which sub-ADC each capture starts on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lut_hw.estimators.correction.filters import nyquist_zone
from lut_hw.estimators.correction.sines import Sine
from lut_hw.estimators.correction.waveform import QUANTIZATION_POWER
from lut_hw.estimators.types import Floats

_CLEAR_LOG_ODDS = 8  # by which another start must be likelier than the first sub-ADC


class Starts(NamedTuple):
    ways: list[int]  # the sub-ADC that took each capture's first sample
    better_first: Sine | None  # the clearest capture, if the first one's start had to be guessed


def first_ways(sines: Sequence[Sine]) -> Starts:
    """The sub-ADC that took each capture's first sample, with the first capture's counted as 0.

    Offset, gain and skew belong to the sub-ADC, whatever the tone. So each capture's pattern of
    them is rotated to match the mean of the clearer captures' patterns. Where the mismatch shows
    nothing, the captures are taken to start alike. If the first capture's pattern is false and all
    the other captures start alike, theirs is sub-ADC 0.
    """
    ways, patterns = sines[0].shape.ways, [_pattern(sine) for sine in sines]
    clarity = [np.sum(values**2 * precision) for values, precision in patterns]
    misleading = [_is_misleading(sine) for sine in sines]
    order = sorted(range(len(sines)), key=lambda n: (misleading[n], -clarity[n]))
    starts, total, known = [0] * len(sines), np.zeros((ways, 3)), np.zeros(3)
    better_first = None
    for number in order:
        values, precision = patterns[number]
        # The mean so far, weighted by the precision of its difference from this capture's pattern
        reference = total * precision / (known + precision)
        odds = [np.sum(np.roll(values, way, axis=0) * reference) for way in range(ways)]
        starts[number] = int(np.argmax(odds)) if max(odds) > odds[0] + _CLEAR_LOG_ODDS else 0
        if number == 0 and order[0] != 0:
            is_guess = misleading[0] or sum(x > max(odds) - _CLEAR_LOG_ODDS for x in odds) > 1
            better_first = sines[order[0]] if is_guess else None
        total += np.roll(values, starts[number], axis=0) * precision
        known += precision
    clear = {start for start, misleads in zip(starts, misleading, strict=True) if not misleads}
    origin = clear.pop() if len(clear) == 1 else starts[0]
    return Starts([(start - origin) % ways for start in starts], better_first)


def _is_misleading(sine: Sine) -> bool:
    """Whether each sub-ADC sees its own few phases of the tone, so that INL passes for mismatch."""
    phases = sine.fraction.denominator if sine.fraction else 1
    return sine.has_few_phases and math.gcd(phases, sine.shape.ways) > 1


def _pattern(sine: Sine) -> tuple[Floats, Floats]:
    """[sub-ADC, 3]: offset, gain and skew. Then the inverse of each one's variance."""
    # An even-numbered Nyquist zone mirrors the tone, and so its phase.
    radians = 2 * np.pi * sine.frequency * (-1) ** nyquist_zone(sine.shape.band)
    powers = np.array([1, sine.amplitude**2 / 2, (sine.amplitude * radians) ** 2 / 2])
    samples = len(sine.levels) / sine.shape.ways
    return sine.mismatch / [1, 1, radians], powers * samples / max(sine.noise, QUANTIZATION_POWER)
