"""A jammer that sweeps over more than the band, and so reaches the ADC as pulses.

What the IF filter makes of a sweep has no closed form: a slow one traces the filter's shape, and a
fast one makes it ring. So each hypothesis is the sweep itself, on a fine grid of times around the
window, convolved with the filter's impulse response.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lut_hw.estimators.band import Band
from lut_hw.estimators.parallel import slices
from lut_hw.estimators.sources import (
    Continuous,
    Discrete,
    Range,
    Tone,
    Unknown,
    between,
    log_between,
)
from lut_hw.estimators.types import Floats, Samples

# Distances from the band's middle, in bandwidths. Between these the sweep is faded out before it is
# sampled, so that sampling at `_GRID_RATE` times the bandwidth serves for a sweep of any width. At
# the first distance the filter has already taken 40 dB off.
_FADE_START, _FADE_END = 1.25, 2.5
_GRID_RATE = 4
# Jammers come in company, and many have several sweeps of their own. So this share of the
# hypotheses has a second sweep, and the two divide the power at random.
_PAIRED_SHARE = 0.3
# The prior is uniform in width^_WIDTH_POWER. Wide sweeps are the commonest, but are inside the band
# for few windows; a log-uniform prior would lose 0.3 dB more on them.
_WIDTH_POWER = 0.2
_SWEEP_UNKNOWNS = 6
_GRID_POINTS = 1 << 18  # held at once, for all hypotheses


@dataclass(frozen=True)
class SweptJammer(Tone):
    """A sawtooth sweep, upward or downward, `sweep` wide about `frequency` in each `period`.

    The amplitude is that in the middle of the `band`, through whose filter it passes.
    """

    sweep: Range
    period: Range
    band: Band
    is_jammer = True

    def unknowns(self, window: int) -> list[Unknown]:
        """Six for each of two sweeps, and then whether the second sweep is present.

        The six are the phase, middle frequency, amplitude, place in the period, width and period.
        """
        phase, middle, amplitude = super().unknowns(window)
        # The place in the period moves the frequency most: across the band, many times over.
        crossing = self._frequency_unknown(self.band.span, max(window, 2)).travel
        place = Continuous(crossing * max(self.sweep[1] / self.band.span, 1))
        width, period = (
            Continuous(crossing * math.log(high / low) / 2)
            for low, high in (self.sweep, self.period)
        )
        first = [phase, middle, amplitude, place, width, period]
        second = [Continuous(_PAIRED_SHARE * u.travel) for u in first if isinstance(u, Continuous)]
        return [*first, *second, Discrete((1 - _PAIRED_SHARE, _PAIRED_SHARE))]

    def strided_waveforms(self, values: Sequence[Floats], window: int, stride: int) -> Samples:
        (first, first_power), (second, second_power) = self._sweeps(values)
        waveforms = np.sqrt(first_power)[:, None] * self._filtered(first, window, stride)
        paired = np.flatnonzero(second_power)
        added = self._filtered([value[paired] for value in second], window, stride)
        waveforms[paired] += np.sqrt(second_power[paired, None]) * added
        return waveforms if self.iq else waveforms.real

    def simulate(self, count: int, rng: np.random.Generator) -> Samples:
        values = [*rng.random((2 * _SWEEP_UNKNOWNS, 1)), 1.0 * (rng.random(1) < _PAIRED_SHARE)]
        factor = math.ceil(_GRID_RATE * self.band.span)
        baseband = np.zeros(count * factor, np.complex64)
        for own, power in self._sweeps(values):
            if power[0]:
                real, imaginary = self._faded(own, np.arange(count * factor) / factor)
                baseband += math.sqrt(power[0]) * (real + 1j * imaginary)
        return self.band.sampled(baseband, factor)

    def powers(self, values: Sequence[Floats]) -> Floats:
        first, second = (power * self._share_in_band(own) for own, power in self._sweeps(values))
        return (first + second) / 2

    def duties(self, values: Sequence[Floats]) -> Floats:
        first, second = ((power > 0) * self._duty(own) for own, power in self._sweeps(values))
        return first + second - first * second

    def _sweeps(self, values: Sequence[Floats]) -> list[tuple[Sequence[Floats], Floats]]:
        """Each sweep's own unknowns, and its squared amplitude.

        The first sweep's amplitude unknown sets the power of the two together, and the second's
        sets the second's share of that power.
        """
        first, second = values[:_SWEEP_UNKNOWNS], values[_SWEEP_UNKNOWNS:-1]
        power, share = self._amplitude(first[2]) ** 2, second[2] * values[-1]
        return [(first, power * (1 - share)), (second, power * share)]

    def _filtered(self, values: Sequence[Floats], window: int, stride: int) -> Samples:
        """One sweep's complex waveforms, with an amplitude of 1."""
        times = np.arange(0, window, stride) - (window - 1) / 2
        step = 1 / (_GRID_RATE * self.band.span)
        before, after = self.band.ringing
        grid = np.arange(times[0] - after, times[-1] + before, step)
        kernel = (self.band.impulse_response(times - grid[:, None]) * step).astype(np.float32)
        baseband = np.empty((len(values[0]), len(times)), np.complex64)
        for part in slices(len(baseband), max(_GRID_POINTS // len(grid), 1)):
            real, imaginary = self._faded([value[part, None] for value in values], grid)
            baseband[part] = real @ kernel + 1j * (imaginary @ kernel)
        return baseband * np.exp(2j * np.pi * self.band.middle * times)

    def _share_in_band(self, values: Sequence[Floats]) -> Floats:
        """The share of each period for which one sweep is inside the band."""
        offset, sweep, edge = self._offset(values[1]), self._width(values[4]), self.band.span / 2
        low, high = np.maximum(offset - sweep / 2, -edge), np.minimum(offset + sweep / 2, edge)
        return np.maximum(high - low, 0) / sweep

    def _duty(self, values: Sequence[Floats]) -> Floats:
        """The duty of one sweep's pulses. A narrow sweep on a filter's edge is weak but steady."""
        if self.band.width is None:
            return self._share_in_band(values)
        return np.minimum(self.band.width / self._width(values[4]), 1)

    def _width(self, fraction: Floats) -> Floats:
        low, high = (end**_WIDTH_POWER for end in self.sweep)
        return (low + (high - low) * fraction) ** (1 / _WIDTH_POWER)

    def _offset(self, fraction: Floats) -> Floats:
        """The frequency of the sweep's middle, less that of the band's."""
        return between(self.frequency, fraction) - self.band.middle

    def _faded(self, values: Sequence[Floats], time: Floats) -> tuple[Floats, Floats]:
        """The real and imaginary parts of the sweep about the band's middle, ahead of the filter.

        The first half of `place` is a period of an upward sweep, and the second of a downward one.
        """
        phase, middle, _, place, width, period = values
        offset, period = self._offset(middle), log_between(self.period, period)
        sweep = self._width(width) * np.where(place < 0.5, 1, -1)
        fraction = 2 * place + time / period
        fraction -= np.floor(fraction)
        cycles = phase + offset * time + sweep * period / 2 * fraction * (fraction - 1)
        angle = (cycles - np.floor(cycles)).astype(np.float32) * np.float32(2 * np.pi)
        distance = np.abs(offset + sweep * (fraction - 0.5)).astype(np.float32) / self.band.span
        fade = np.clip((_FADE_END - distance) / (_FADE_END - _FADE_START), 0, 1)
        fade *= fade * (3 - 2 * fade)  # smooth at both ends, so that it spreads little
        return fade * np.cos(angle), fade * np.sin(angle)
