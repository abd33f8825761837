"""Finding the IF filter's band in a capture, whatever interference it also holds.

1. Take the median of a long periodogram in each of some sub-bands. That is the density of the
   noise, without tones, and without the comb of lines that a periodic sweep makes.
2. Fit the filter's shape and a flat floor to it.
3. Accept the band only if it is not more likely a jammer's. Outside a filter little is left but
   the ADC's own distortion. And noise is Gaussian, where a jammer's envelope is steady.

Noise that a jammer sends, strongly and over a good part of the band, cannot be told from the
filter's.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft, optimize, special

from lut_hw.estimators.band import Band
from lut_hw.estimators.quantizer import as_parts, as_samples, sample_values
from lut_hw.estimators.types import Floats, Integers, Samples

RUN_SAMPLES = 1 << 15  # resolves the lines of a sweep whose period is a few thousand samples
LEAST_SAMPLES = 1 << 12
_SUB_BANDS = 64
_KAISER_BETA = 8  # a line leaks less than 2 bits leave as a floor
_NARROWEST = 0.05  # of the sample rate: what is narrower is far more often interference
_WIDEST = 0.85  # of what the samples can show: no stop band is left to see beyond this
_LEAST_CONTRAST = 3.0  # of the density inside the band to that outside
_FLOOR_SLACK = 1.3  # on the share of the power that the ADC's distortion has
_LEAST_DISTORTION = 0.03  # that a front end is taken to have, however many bits it has
# Real front ends add noise behind the filter too. That much is allowed outside a band so wide that
# a jammer's is unlikely.
_WIDE, _WIDE_FLOOR = 0.15, 0.33
_MOST_MISFIT = 0.17  # rms, of the root of the density, over its value in the band
_MOST_LINE_SHARE = 0.3  # of the power; above it, the envelope is the lines' and says nothing
_LEAST_FLUCTUATION = 0.75  # of the envelope's variance, over that of Gaussian noise


def find_noise_band(runs: Sequence[Integers], bits: int) -> Band | None:
    """The band of the noise in runs of levels, or None if it is white or cannot be seen.

    The runs have one length, of `LEAST_SAMPLES` or more; `RUN_SAMPLES` is best. I/Q levels are
    [sample, channel].
    """
    series = [values - values.mean() for values in (sample_values(run, bits) for run in runs)]
    if len(series[0]) < LEAST_SAMPLES or not all(values.any() for values in series):
        return None
    frequencies, density = _noise_density(series)
    band, misfit = _fitted(frequencies, density, np.iscomplexobj(series[0]))
    inside, outside = np.quantile(density, [1 - band.span / 3, 0.08])
    gaussian, distortion = _gaussian_twin(series[0], band)
    floor = max(
        _FLOOR_SLACK * max(distortion, _LEAST_DISTORTION), _WIDE_FLOOR * (band.span > _WIDE)
    )
    is_filter = (
        _NARROWEST < band.span < _WIDEST * (1 if band.iq or not band.centre else 0.5)
        and misfit < _MOST_MISFIT
        and inside > _LEAST_CONTRAST * outside
        and outside < floor
    )
    if is_filter and 1 - density.mean() < _MOST_LINE_SHARE:
        found = np.median([_fluctuation(values, band) for values in series])
        is_filter = found > _LEAST_FLUCTUATION * _fluctuation(gaussian, band)
    return band if is_filter else None


def _noise_density(series: Sequence[Samples]) -> tuple[Floats, Floats]:
    """In each sub-band, as a share of the whole power. White noise has 1 throughout."""
    count = len(series[0])
    window = np.kaiser(count, _KAISER_BETA)
    shown = count if np.iscomplexobj(series[0]) else count // 2
    bins = np.arange(shown - shown % _SUB_BANDS).reshape(_SUB_BANDS, -1)
    powers = np.abs(fft.fft(np.array(series) * window)) ** 2
    medians = np.median((powers / powers.mean(axis=1, keepdims=True))[:, bins], axis=2)
    return bins.mean(axis=1) / count, medians.mean(axis=0) / np.log(2)  # an exponential's mean


def _fitted(frequencies: Floats, density: Floats, iq: bool) -> tuple[Band, float]:
    """The band of least squares in amplitude, and its rms misfit."""
    floor, top = np.quantile(density, [0.1, 0.95])
    high = density > (floor + top) / 2
    turn = np.exp(2j * np.pi * frequencies[high]).sum()
    width = max(high.mean() * (1 if iq else 0.5), _NARROWEST / 2)

    def misfits(unknowns: Floats) -> Floats:
        width, centre, height, base = unknowns
        shape = Band(width, centre, iq).noise_spectrum(frequencies)
        return np.sqrt(np.abs(height * shape + base) / top) - np.sqrt(density / top)

    start = [width, np.angle(turn) / (2 * np.pi), top, floor]
    limits = [_NARROWEST / 4, -1, 0, 0], [2, 1, np.inf, np.inf]
    best = optimize.least_squares(misfits, start, bounds=limits, x_scale=[0.1, 0.1, top, top])
    width, centre = best.x[0], (best.x[1] + 0.5) % 1 - 0.5
    if not iq:
        centre = abs(centre)
        if centre < width / 2:  # it reaches down to DC: a low-pass filter
            width, centre = width + 2 * centre, 0.0
    return Band(float(width), float(centre), iq), float(np.sqrt(np.mean(best.fun**2) / high.mean()))


def _gaussian_twin(values: Samples, band: Band) -> tuple[Samples, float]:
    """Noise of this band, cut to the same histogram, and the share of it that is distortion."""
    parts = np.sort(as_parts(values), axis=None)
    white = np.random.default_rng(0).normal(size=parts.size)
    analog = as_parts(band.filtered_noise(white.view(complex) if band.iq else white))
    ranks = (special.ndtr(analog / analog.std()) * parts.size).astype(int)
    twin = parts[ranks.clip(0, parts.size - 1)]
    return as_samples(twin), float(1 - np.corrcoef(twin.ravel(), analog.ravel())[0, 1] ** 2)


def _fluctuation(values: Samples, band: Band) -> float:
    """The variance of the power over the square of its mean, in blocks as long as 1 / width."""
    block = max(round(1 / band.span), 1)
    powers = (np.abs(values[: len(values) // block * block]) ** 2).reshape(-1, block).mean(axis=1)
    return float(powers.var() / powers.mean() ** 2)
