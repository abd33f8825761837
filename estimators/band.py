"""A front end's IF filter, and the band of noise that it leaves.

The filter is a fifth-order Butterworth, as a MAX2771's is. Frequencies are in cycles per sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lut_hw.estimators.types import Floats, Samples

_ORDER = 5
_POLES = np.exp(1j * np.pi * (0.5 + (np.arange(_ORDER) + 0.5) / _ORDER))  # for a cut-off of 1
_GROUP_DELAY = -_POLES.real.sum()  # in the middle of the band, likewise
_ALIASES = range(-2, 3)  # sample rates either way from which the skirts fold into the band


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
        """The width, whichever the filter."""
        return self.width or (1.0 if self.iq else 0.5)

    @property
    def middle(self) -> float:
        """The middle of `span`."""
        return self.centre if self.width else (0.0 if self.iq else 0.25)

    def response(self, offsets: Floats) -> Samples:
        """The complex gain at these offsets from `middle`, less the delay that it has there."""
        if self.width is None:
            return (np.abs(offsets) < self.span / 2).astype(complex)
        s = 2j * offsets / self.width
        gain = np.exp(s * _GROUP_DELAY)
        for pole in _POLES:
            gain /= s - pole
        return gain

    def noise_spectrum(self, frequencies: Floats) -> Floats:
        """The density of the sampled noise, as a share of that ahead of the filter."""
        density = np.zeros(np.shape(frequencies))
        if self.width is None:
            return density + 1
        for side in (1,) if self.iq else (1, -1):
            nearest = (side * frequencies - self.centre + 0.5) % 1 - 0.5
            for alias in _ALIASES:
                density += 1 / (1 + ((2 * (nearest + alias) / self.width) ** 2) ** _ORDER)
        return density

    def filtered_noise(self, white: Samples) -> Samples:
        """White noise with the filter's spectrum and its own rms. Its ends wrap round."""
        if self.width is None:
            return white
        density = self.noise_spectrum(fft.fftfreq(len(white)))
        shaped = fft.ifft(fft.fft(white) * np.sqrt(density / density.mean()))
        return shaped if self.iq else shaped.real

    def sampled(self, baseband: Samples, factor: int = 1) -> Samples:
        """What the ADC gets of a complex waveform about `middle`, given at `factor` times its rate.

        A carrier of amplitude 1 in the middle of the band keeps that amplitude.
        """
        spectrum = fft.fft(baseband)
        count = len(baseband) // factor
        # Beyond one sample rate from the middle the filter has left next to nothing.
        bins = np.arange(-count, count) if factor > 1 else np.arange(count) - count // 2
        passed = spectrum[bins] * self.response(bins / count)
        folded = passed[:count] + passed[count:] if factor > 1 else fft.ifftshift(passed)
        waveform = fft.ifft(folded) / factor
        if self.middle:
            waveform *= np.exp(2j * np.pi * self.middle * np.arange(count))
        return waveform if self.iq else waveform.real
