"""What an estimator gains over the raw codes on a real capture, where nobody knows the truth."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import ndtr, ndtri

from lut_hw.estimators.fitting.censored import CensoredNoise
from lut_hw.estimators.fitting.findings import Fit, FittedLine
from lut_hw.estimators.fitting.likelihood import MOST_GLITCH, LineModel
from lut_hw.estimators.fitting.lines import crossed_cells
from lut_hw.estimators.fitting.mismatch import resolvable_noise
from lut_hw.estimators.fitting.observation import Observation
from lut_hw.estimators.fitting.recognition import STRETCHES
from lut_hw.estimators.fitting.search import one_line, search, strongest_peak
from lut_hw.estimators.fitting.segmentation import segment
from lut_hw.estimators.hypotheses import at_most
from lut_hw.estimators.measuring.metrics import decibels, folded
from lut_hw.estimators.model import Model
from lut_hw.estimators.posterior import Posterior
from lut_hw.estimators.quantizer import level_values, uniform_thresholds
from lut_hw.estimators.readout import PosteriorMean
from lut_hw.estimators.taps import Taps, tap_columns
from lut_hw.estimators.types import Floats, Integers

# These take about a second, and measure a gain to about 0.2 dB.
_WINDOWS, _FLIPS = 3072, 768
_MOST_HYPOTHESES, _MOST_LIKELIHOODS = 1 << 15, 1 << 23
_NEAR_SHARE = 0.1  # of the samples, at most, count as lying at a threshold
_REGIONS, _REGION_SAMPLES = 3, 8192  # of a long capture, in which its lines are followed
_REGION_CYCLES = 4  # of the slowest line, that a region must hold if it can
_COHERENT = 20  # times the median bin's power: white noise reaches this in one bin in a million

_Estimator = Callable[[Integers], Floats]


class _Region(NamedTuple):
    seen: Observation
    first: int  # the first sample that is scored. Those before it only help to follow the lines


def measured_gain_db(
    model: Model,
    fit: Fit,
    signal: FittedLine | None,
    interferers: Sequence[FittedLine],
    seen: Observation,
    first: int,
) -> float:
    """The gain of `model`'s estimator, over its taps, on the samples of `seen` from `first` on.

    `fit` gives the thresholds and the lines to look for. For a `signal`, the gain is in mean square
    error. With none it is in C/N0. For I/Q it is measured on I.
    """
    taps = len(model.taps)
    count = min(_MOST_HYPOTHESES, _MOST_LIKELIHOODS // (taps << seen.bits))
    if signal:  # too few hypotheses for the noise would err wildly; more noise only loses a little
        model = model.with_noise(resolvable_noise(model, taps, count))
    estimate = Posterior(at_most(model, taps, count), PosteriorMean()).estimate_windows
    regions = _regions(fit, seen, first)
    windows = np.concatenate([_windows(r, model.taps, r.seen.levels) for r in regions])

    def at_windows(measure: Callable[[Observation], Floats]) -> Floats:
        """What `measure` gives for the wanted sample of each window."""
        return np.concatenate([_windows(r, model.taps, measure(r.seen))[:, -1] for r in regions])

    if signal:
        wanted = at_windows(lambda part: _wanted(part, fit, signal, interferers))
        return _error_gain_db(estimate, windows, wanted, seen.bits)
    headroom = at_windows(lambda part: _to_nearest_threshold(part, fit))
    return _correlator_gain_db(estimate, windows, headroom, seen.bits)


def _regions(fit: Fit, seen: Observation, first: int) -> list[_Region]:
    if fit.jammer:
        return [_Region(seen[first:].stretches(*STRETCHES), 0)]
    cycle = 1 / max(abs(fit.lines[0].frequency), 1 / len(seen))
    length = max(_REGION_SAMPLES, int(_REGION_CYCLES * cycle))
    count = min(_REGIONS, -(-(len(seen) - first) // length))
    stops = np.linspace(len(seen), first + length, count).astype(int).tolist()
    starts = [max(stop - length, 0) for stop in stops]
    return [_Region(seen[a:b], max(first - a, 0)) for a, b in zip(starts, stops, strict=True)]


def _windows(region: _Region, taps: Taps, values: NDArray[Any]) -> NDArray[Any]:
    """[window, tap]: from a value for each sample, the windows that end in the scored part."""
    columns = tap_columns(values.reshape(region.seen.levels.shape), taps)
    return np.array(columns).T[region.first - len(region.seen) :]


def _some(count: int) -> Integers:
    """Indices at random, since even steps could meet a periodic input at one phase."""
    return np.random.default_rng(0).permutation(count)[:_WINDOWS]


def _error_gain_db(estimate: _Estimator, windows: Integers, wanted: Floats, bits: int) -> float:
    chosen = _some(len(windows))
    # The raw codes are not blamed for an offset, which is easily removed without a table.
    raw = np.var(level_values(windows[chosen, -1], bits) - wanted[chosen])
    return decibels(raw) - decibels(np.mean((estimate(windows[chosen]) - wanted[chosen]) ** 2))


def _correlator_gain_db(
    estimate: _Estimator, windows: Integers, headroom: Floats, bits: int
) -> float:
    """The gain in C/N0 for a weak signal that is added ahead of the ADC.

    Such a signal acts only by moving samples across the threshold that they lie at. It reaches the
    output in proportion to the output's mean jump when one does, which for the raw codes is one
    LSB. So C/N0 goes as (mean jump)^2 / (the output's variance), and both are measured.
    """
    count = min(_FLIPS, max(int(_NEAR_SHARE * len(windows)), 1))
    nearest = np.argsort(np.abs(headroom), kind="stable")[:count]
    crossed = windows[nearest].astype(int)
    steps = np.where(np.signbit(headroom[nearest]), -1, 1)
    crossed[:, -1] = np.clip(crossed[:, -1] + steps, 0, (1 << bits) - 1)
    jump = np.mean(steps * (estimate(crossed.astype(np.uint8)) - estimate(windows[nearest])))
    chosen = windows[_some(len(windows))]
    raw = np.var(chosen[:, -1])  # in LSB squared
    return decibels(max(float(jump), 0) ** 2 * raw) - decibels(np.var(estimate(chosen)))


def _followed(seen: Observation, fit: Fit, wanted: float | None) -> LineModel:
    """The lines of a region, fitted to it alone, at the thresholds that `fit` found."""
    cells = crossed_cells(seen, fit.thresholds)
    peak = strongest_peak(cells)
    start = one_line(cells, peak.frequency if peak else fit.lines[0].frequency)
    return search(start, wanted, free=False, distorted=wanted is not None)


def _wanted(
    seen: Observation, fit: Fit, signal: FittedLine, interferers: Sequence[FittedLine]
) -> Floats:
    """The input without its interferers, its offset and its white noise, at each flat sample."""
    if not np.ptp(seen.levels):
        return np.zeros(seen.levels.size)
    model = _followed(seen, fit, signal.frequency)
    wanted = np.zeros(seen.levels.size)
    for line, waveform in zip(model.lines, model.waveforms, strict=True):
        found = model.frequency(line)
        if min((signal, *interferers), key=lambda x: folded(x.frequency - found)) is signal:
            wanted += waveform
    if seen.wide is not None and not interferers:
        # Whatever else stands out of the white noise is part of the signal as its user sees it.
        bins = fft.rfft(model.noise.mean.reshape(seen.levels.shape), axis=0)
        bins[np.abs(bins) ** 2 < _COHERENT * np.median(np.abs(bins) ** 2)] = 0
        wanted += fft.irfft(bins, len(seen), axis=0).ravel()
    if model.cells.has_gain:
        return wanted / model.gain
    # One threshold gives no scale, so the input is taken to have kept its rms.
    return np.asarray(wanted * fit.rms / np.sqrt(1 + np.var(np.sum(model.waveforms, axis=0))))


def _to_nearest_threshold(seen: Observation, fit: Fit) -> Floats:
    """From each flat sample's input to the nearest threshold: positive if that lies above.

    Bare codes do not say, so the input is drawn from what it could have been, given its code and
    the interference that is fitted round it. Only the order of the results matters.
    """
    if seen.wide is not None:
        edges = np.concatenate([[-np.inf], uniform_thresholds(seen.bits), [np.inf]])
        levels, inputs = seen.levels.ravel(), seen.wide.ravel()
        below, above = inputs - edges[:-1][levels], edges[1:][levels] - inputs
        return np.where(above < below, above, -below)
    if not np.ptp(seen.levels):
        return np.full(seen.levels.size, np.inf)
    if fit.jammer:
        cells = crossed_cells(seen)
        found = segment(cells)
        clean, thresholds = found.waveform / found.noise, cells.ideal / found.noise
        noise = CensoredNoise(cells.levels, clean, thresholds, MOST_GLITCH)
    else:
        noise = _followed(seen, fit, None).noise
    shares = np.random.default_rng(0).uniform(ndtr(noise.low), ndtr(noise.high))
    drawn = np.clip(ndtri(shares), noise.low, noise.high)
    below, above = drawn - noise.low, noise.high - drawn
    return np.where(noise.genuine < 0.5, np.inf, np.where(above < below, above, -below))
