"""A front end's IF filter, and the band of noise that it leaves.

The filter is a fifth-order Butterworth, as a MAX2771's is. Frequencies are in cycles per sample.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from lut_hw.estimators.limits import MAX_STRIDE
from lut_hw.estimators.types import Floats, Integers, Samples

_ORDER = 5
_POLES = np.exp(1j * np.pi * (0.5 + (np.arange(_ORDER) + 0.5) / _ORDER))  # for a cut-off of 1
_GROUP_DELAY = -_POLES.real.sum()  # in the middle of the band, for a cut-off of 1
_ALIASES = range(-2, 3)  # sample rates either way from which the skirts fold into the band
_RESIDUES = np.array([1 / np.prod([p - other for other in _POLES if other != p]) for p in _POLES])
# In units of 1 / width, after which the response to an impulse is under 1% of its peak. A brick
# wall's dies away too slowly to wait for, so it is tapered.
_RINGING, _BRICK_WALL_RINGING = 4.5, 6
_SPECTRUM_POINTS = 1 << 12

# Taps are spaced so that the noise is nearly white from one to the next. But a sweep's rate grows
# with the square of the stride, so each further 1 / width of it must take this much off the sum
# of the squared correlations.
_STRIDE_COST = 0.1
_STRIDE_TAPS = 4  # whose correlations with the wanted sample count


@dataclass(frozen=True)
class Band:
    """What the ADC is given: `width` between the half-power points, about `centre`.

    With no `width` the filter is a brick wall as wide as the samples can show, so the noise is
    white. Real samples show half as much as I/Q ones.
    """

    width: float | None = None
    centre: float = 0.0
    iq: bool = True

    @property
    def span(self) -> float:
        """`width`, or with no filter, the width that the samples can show."""
        return self.width or (1.0 if self.iq else 0.5)

    @property
    def middle(self) -> float:
        """The middle of `span`: `centre`, or for real white noise, that of its Nyquist zone."""
        return self.centre if self.width or self.iq else math.floor(2 * self.centre) / 2 + 0.25

    def alias_near(self, frequency: float) -> "Band":
        """The band that gives the same samples, and whose middle is nearest to `frequency`."""
        middles = [self.middle] if self.iq else [self.middle, -self.middle]
        aliases = [middle + round(frequency - middle) for middle in middles]
        return replace(self, centre=min(aliases, key=lambda middle: abs(middle - frequency)))

    def response(self, offsets: Floats) -> Samples:
        """The complex gain at these offsets from `middle`, less the delay that it has there."""
        if self.width is None:
            return (np.abs(offsets) < self.span / 2).astype(complex)
        s = 2j * offsets / self.width
        gain = np.exp(s * _GROUP_DELAY)
        for pole in _POLES:
            gain /= s - pole
        return gain

    @property
    def ringing(self) -> tuple[float, float]:
        """For how many samples before time 0, and after it, `impulse_response` is of any size."""
        if self.width is None:
            return (_BRICK_WALL_RINGING / self.span,) * 2
        return _GROUP_DELAY / (np.pi * self.width), _RINGING / self.width

    def impulse_response(self, times: Floats) -> Floats:
        """The inverse Fourier transform of `response`."""
        before, after = self.ringing
        if self.width is None:
            taper = np.cos(np.pi / 2 * np.clip(times / after, -1, 1))
            return self.span * np.sinc(self.span * times) * taper
        cut_off = np.pi * self.width  # in radians per sample
        elapsed = cut_off * np.maximum(times + before, 0)
        return cut_off * (np.exp(elapsed[..., None] * _POLES) @ _RESIDUES).real

    def autocorrelation(self) -> Samples:
        """The sampled noise's normalised autocorrelation, at lags of 0, 1, 2, ... samples."""
        products = fft.ifft(self.noise_spectrum(fft.fftfreq(_SPECTRUM_POINTS)))
        return products[: _SPECTRUM_POINTS // 2] / products[0]

    @cached_property
    def best_stride(self) -> int:
        """The samples from tap to tap at which the noise is nearly white.

        For I/Q that is near 1 / width. Real samples at an IF can do with less, where the carrier
        turns a quarter cycle from tap to tap.
        """
        strides = np.arange(1, MAX_STRIDE + 1)
        return int(strides[np.argmin(self.colour(strides) + _STRIDE_COST * self.span * strides)])

    def colour(self, strides: Integers) -> Floats:
        """For each stride, the sum of the squared correlations of one tap's noise with the next."""
        lags = np.outer(strides, np.arange(1, _STRIDE_TAPS + 1))
        return np.sum(np.abs(self.autocorrelation()[lags]) ** 2, axis=1)

    def noise_spectrum(self, frequencies: Floats, order: float = _ORDER) -> Floats:
        """The sampled noise's power density, relative to the density ahead of the filter."""
        density = np.zeros(np.shape(frequencies))
        if self.width is None:
            return density + 1
        for side in (1,) if self.iq else (1, -1):
            nearest = (side * frequencies - self.centre + 0.5) % 1 - 0.5
            for alias in _ALIASES:
                density += 1 / (1 + ((2 * (nearest + alias) / self.width) ** 2) ** order)
        return density

    def filtered_noise(self, white: Samples) -> Samples:
        """Give white noise the filter's spectrum, keeping its rms. The convolution is circular."""
        if self.width is None:
            return white
        shaped = fft.ifft(fft.fft(white) * _noise_gains(self, len(white)))
        return shaped if self.iq else shaped.real

    def sampled(self, baseband: Samples, factor: int = 1) -> Samples:
        """What the ADC gets of a complex waveform about `middle`, given at `factor` times its rate.

        A carrier of amplitude 1 in the middle of the band keeps that amplitude.
        """
        count = len(baseband) // factor
        passed = fft.fft(baseband) * _responses(self, count, factor)
        waveform = fft.ifft(passed.reshape(factor, count).sum(axis=0)) / factor  # aliased
        if self.middle:
            waveform *= np.exp(2j * np.pi * self.middle * np.arange(count))
        return waveform if self.iq else waveform.real


# Thousands of runs of one length go through one filter.
@lru_cache(maxsize=16)
def _noise_gains(band: Band, count: int) -> Floats:
    density = band.noise_spectrum(fft.fftfreq(count))
    return np.sqrt(density / density.mean())


@lru_cache(maxsize=8)
def _responses(band: Band, count: int, factor: int) -> Samples:
    return band.response(fft.fftfreq(count * factor, 1 / factor)).astype(np.complex64)
