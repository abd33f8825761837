"""A capture of one sine, checked and fitted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from lut_hw.estimators.correction.filters import nyquist_zone
from lut_hw.estimators.correction.screening import checked_levels, unclipped_levels
from lut_hw.estimators.correction.shape import CorrectionShape
from lut_hw.estimators.correction.waveform import (
    QUANTIZATION_POWER,
    Segment,
    find_frequency,
    fit_segments,
    sine_basis,
)
from lut_hw.estimators.measuring.metrics import decibels
from lut_hw.estimators.types import Floats, Integers, ModelError

_LEAST_CYCLES = 2
# Noise and harmonics over these levels are no converter's error. A triangle wave's are -18 dBc.
_MOST_NOISE_DBC, _MOST_HARMONICS_DBC = -12, -20
# A sine of a few LSB may have more noise: this power in LSB squared, or this share of its own.
_COARSE_POWER, _COARSE_SHARE = 0.5, 0.25
_LEAST_UNCLIPPED = 0.25  # as a share of the samples
# With no more phases than these, low harmonics fall on the tone or on each other. A clipped
# capture needs more, or the phases that are left do not even show the sine.
_FEW_PHASES, _FEW_CLIPPED_PHASES = 8, 32
_CLOSEST_BINS = 1.5  # to such a fraction of the rate, at which a tone counts as being on it
_DWELLING_PHASES = 64  # a tone with no more dwells on each value, and would seem to hit a rail
# A capture repeats if its phase drifts, from end to end, by under this share of the step between
# the phases that it visits. Long periods must be more exact, or every tone would have one.
_MOST_DRIFT, _MOST_DRIFT_TIMES_PERIOD = 0.5, 64


@dataclass(frozen=True)
class Sine:
    """One capture. Its sub-ADCs are numbered from the one that took its first sample."""

    name: str
    levels: Integers
    shape: CorrectionShape
    unclipped: range  # of levels
    fraction: Fraction | None  # of the rate, at which the tone lies if its phases repeat
    alias: float  # the frequency in the samples, from 0 to 0.5
    amplitude: float  # this and the next three are as in `Segment`, averaged over the capture
    harmonics: NDArray[np.complex128]
    mismatch: Floats
    noise: float
    clipped: float  # the share of the samples that clip
    lowest: int  # of the unclipped levels that the waveform crosses, without its noise
    highest: int

    @property
    def frequency(self) -> float:
        """The true frequency, taken to lie in the Nyquist zone of the core's band."""
        zone = nyquist_zone(self.shape.band)
        return (zone + 1) / 2 - self.alias if zone % 2 else zone / 2 + self.alias

    @property
    def full_scales(self) -> float:
        """The amplitude as a share of full scale."""
        return self.amplitude / (1 << (self.shape.bits - 1))

    @property
    def has_few_phases(self) -> bool:
        """Whether the tone repeats so soon that its errors cannot be told apart."""
        if self.fraction is None:
            return False
        phases = self.fraction.denominator
        few = _FEW_CLIPPED_PHASES if self.clipped else _FEW_PHASES
        return phases <= few or phases == 2 * self.shape.ways

    def inner_sinad_db(self, values: Floats) -> float:
        """The SINAD of `corrected_levels`, on the samples away from the peaks and any clipping."""
        levels = self.levels[self.shape.delay :][: len(values)]
        kept = (levels >= self.lowest) & (levels <= self.highest)
        kept |= not kept.any()
        basis, values = sine_basis(self.alias, len(values), 1)[kept], values[kept]
        sine = basis @ linalg.lstsq(basis.T @ basis, values @ basis)[0]
        return decibels(sine.var()) - decibels(np.var(values - sine))

    def segments(self) -> Iterator[Segment]:
        """They are fitted anew at each call, since they take far more memory than the levels."""
        return fit_segments(self.levels, self.unclipped, self.alias, self.shape.ways)


def find_sine(levels: Integers, shape: CorrectionShape, name: str) -> Sine:
    """Check a capture and fit its sine. Raises `ModelError` if it has none, or the wrong width."""
    levels = checked_levels(levels, shape.bits, name)
    if levels.min() == levels.max():
        raise _no_sine(name, "all of its samples are alike")
    alias = find_frequency(levels, shape.ways)
    if min(alias, 0.5 - alias) * len(levels) < _LEAST_CYCLES:
        raise _no_sine(
            name,
            f"its strongest part is within {_LEAST_CYCLES} cycles a capture of 0 or half the rate",
        )
    fraction, top = _fraction(alias, len(levels), shape.ways), (1 << shape.bits) - 1
    repeats = fraction and fraction.denominator <= _DWELLING_PHASES
    unclipped = range(1, top) if repeats else unclipped_levels(levels, shape.bits)
    clipped = float(np.mean((levels < unclipped.start) | (levels >= unclipped.stop)))
    if clipped > 1 - _LEAST_UNCLIPPED:
        raise _no_sine(name, "nearly all of its samples are at its two extremes")
    facts, ends = [], []
    for x in fit_segments(levels, unclipped, alias, shape.ways):
        distortion = np.mean((x.periodic - x.linear) ** 2)
        facts.append((x.amplitude, x.harmonics, x.mismatch, x.noise, distortion))
        ends += [x.periodic[x.usable].min(initial=top), x.periodic[x.usable].max(initial=0)]
    amplitude, harmonics, mismatch, noise, distortion = (
        np.mean(each, axis=0) for each in zip(*facts, strict=True)
    )
    power = amplitude**2 / 2
    if (
        decibels(noise - min(_COARSE_POWER, _COARSE_SHARE * power)) - decibels(power)
        > _MOST_NOISE_DBC
    ):
        share = power / (power + noise)
        raise _no_sine(name, f"its strongest tone has only {share:.0%} of its power")
    if (dbc := decibels(distortion - QUANTIZATION_POWER) - decibels(power)) > _MOST_HARMONICS_DBC:
        raise _no_sine(name, f"its harmonics reach {dbc:.0f} dBc, as another waveform's do")
    fitted = float(amplitude), harmonics, mismatch, float(noise)
    lowest = max(math.ceil(min(ends[::2]) + 0.5), unclipped.start)
    highest = max(min(math.floor(max(ends[1::2]) - 0.5), unclipped.stop - 1), lowest)
    return Sine(name, levels, shape, unclipped, fraction, alias, *fitted, clipped, lowest, highest)


def _fraction(alias: float, count: int, ways: int) -> Fraction | None:
    """The fraction of the rate at which a tone lies, if its phases repeat in so many samples."""
    for phases in sorted({*range(3, _FEW_PHASES + 1), 2 * ways}):
        near = Fraction(round(alias * phases), phases)
        if near and abs(alias - near) * count < _CLOSEST_BINS * min(_FEW_PHASES / phases, 1):
            return near
    for power in range(2, count.bit_length() - 1):
        near = Fraction(alias).limit_denominator(1 << power)
        drift = abs(alias - near) * count * near.denominator
        if drift < min(_MOST_DRIFT, _MOST_DRIFT_TIMES_PERIOD / near.denominator):
            return near
    return None


def _no_sine(name: str, reason: str) -> ModelError:
    return ModelError(
        f"{name} holds no clean sine: {reason}. Record one steady sine that nearly fills the "
        "ADC's range, and check that adc.bits and adc.codes match the capture."
    )
