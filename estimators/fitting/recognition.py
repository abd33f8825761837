"""Deciding what a capture holds: lines, a jammer, or something that `fit` can only name."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from lut_hw.estimators.adaptive.words import MOST_ADC_BITS
from lut_hw.estimators.fitting.findings import ColourError, Fit, MisfitError
from lut_hw.estimators.fitting.jammers import LEAST_SEGMENTS, measure_jammer
from lut_hw.estimators.fitting.lines import MIN_SAMPLES, check_usable, crossed_cells, fit_lines
from lut_hw.estimators.fitting.noise_band import LEAST_SAMPLES, RUN_SAMPLES, NoiseFloor, find_noise
from lut_hw.estimators.fitting.observation import Observation
from lut_hw.estimators.fitting.segmentation import segment
from lut_hw.estimators.fitting.spectrum import Spectrum
from lut_hw.estimators.quantizer import uniform_thresholds
from lut_hw.estimators.types import Progress, no_progress

STRETCHES = 16, 512  # how many runs from across a capture a carrier is followed in, and how long
_SPECTRUM_SAMPLES = 1 << 16
# Ratios of a carrier's power to the noise's.
_DOMINANT = 20  # steady lines this strong leave nothing for a jammer to explain
_DISTINCT = 4  # chirplets fitted to a front end's coloured noise do not reach this
# A jammer displaces lines if it leaves this share of their noise, or has this multiple of their
# power.
_LESS_NOISE, _MORE_POWER = 0.85, 1.5
_DOMINANT_SHARE = 0.6  # of the capture's power, in one line
_TOOTH_SHARE = 0.15  # three such lines hold too little of a strong carrier, and take long to try
_WIDE_SWEEP = 0.02  # cycles per sample
_SPARSE_DUTY, _MOST_BURST_DUTY = 0.6, 0.8
_BURST_BLOCK, _BURST_CONTRAST = 256, 4  # of power, between the loudest blocks and the quiet ones
_INTERLEAVED, _INTERLEAVED_SIGMAS = 0.05, 6  # a correlation, and the standard errors beyond it
_INTERLEAVED_NOISE = 0.2  # more, of a channel's correlation with its last value
_LEVEL_CHANGE, _BURST_CHANGE = 0.2, 1.3  # an amplitude's margin over its mean; more is on and off
_BAND_COLOUR_DB = 3  # more than a ripple in the noise gives
_BAND_BITS = 4  # finer cells would show a filter's stop band and any clipping as bands of their own
_STOP_BAND = 0.5  # of the noise's rms

_PSK_CURE = "A window table for PSK starts from an example (`lut-hw init`)."
_DRIFT_CURE = 'For a signal that drifts, write a spec with layout = "tracking".'
_LEVEL_CURE = "Fit a steady part, with --skip and --take, and give --amplitude-tolerance."
_BURST_CURE = "Choose a part inside one burst with --skip and --take."
_JAMMER_CURE = "If it is interference and your signal lies under the noise, give --wanted noise."


def recognise(
    seen: Observation, wanted: str | float | None = None, progress: Progress = no_progress
) -> Fit:
    """The model that suits the capture best. Raises `MisfitError`, naming what it holds, if none.

    `wanted` is "noise" if every carrier is interference, None if that is not known, and otherwise
    says that a line is the signal: by its frequency, or by any other word.
    """
    check_usable(seen.levels)
    may_be_jammed = wanted in (None, "noise")
    # Lines take long to fit to a jammer, so where no one line dominates, it is looked for first.
    line_share = _line_share(seen)
    if may_be_jammed and line_share < _DOMINANT_SHARE and _is_unmistakable(follow(seen)):
        return follow(seen)
    try:
        if line_share < _TOOTH_SHARE and _is_wide_and_strong(follow(seen)):
            raise MisfitError("its carrier is spread over many lines")
        lines = fit_lines(seen, wanted, progress)
    except MisfitError as misfit:
        if may_be_jammed and _is_typical(follow(seen)):
            return follow(seen)
        # Where there can be no adaptive core, a jammer's prior is the nearest to modulation.
        if (
            wanted == "noise"
            and not can_adapt(seen)
            and _is_distinct(follow(seen))
            and not _is_filtered(seen)
        ):
            return follow(seen)
        if not (isinstance(misfit, ColourError) and misfit.best and _is_filtered(seen)):
            raise _named(seen, misfit) from None
        lines = misfit.best
    settled = lines.samples == len(seen) and _power(lines) > _DOMINANT * lines.noise**2
    if wanted in (None, "noise", "strongest") and not settled and _displaces(follow(seen), lines):
        if may_be_jammed:
            return follow(seen)
        # The strongest line is then only one tooth of the comb that a jammer's repeats make.
        raise _named(seen, MisfitError("its carrier comes in pulses", cure=_JAMMER_CURE))
    return lines


def noise_under(seen: Observation, fit: Fit | None = None) -> NoiseFloor:
    """The noise at the start of a capture, in which `fit` may have found a jammer."""
    floor = _noise_at_start(seen)
    if not (fit and fit.jammer):
        return floor
    cells = crossed_cells(seen.stretches(*STRETCHES))
    rest = find_noise(cells, segment(cells).waveform)
    if floor.band:  # it may be the sweep's own spectrum, if white noise is left without that
        return rest if fit.jammer.sweeps and not (rest.band or rest.doubtful) else floor
    # The jammer may hide a filter. But taking it out also takes the noise near it, which can leave
    # a band where there was none: so the stop band must have been there before.
    is_hidden = rest.band and floor.white_rms < _STOP_BAND * rest.rms
    return rest if is_hidden else replace(floor, doubtful=rest.doubtful and floor.doubtful)


@lru_cache(maxsize=1)  # several steps of a fit may ask, or none
def _noise_at_start(seen: Observation) -> NoiseFloor:
    start = seen[:RUN_SAMPLES]
    return find_noise((start if np.ptp(start.levels) else seen).coarse_cells(_BAND_BITS))


def can_adapt(seen: Observation) -> bool:
    """Whether an adaptive core takes such samples, and they are enough to write its spec from."""
    return seen.bits <= MOST_ADC_BITS and len(seen) >= LEAST_SAMPLES


def _is_filtered(seen: Observation) -> bool:
    floor = noise_under(seen)
    return bool(floor.band) and floor.is_plain


def seems_interleaved(seen: Observation) -> bool:
    """Whether real samples look like the I and Q of a carrier, in turn.

    I and Q share a constant envelope, so where one is large the other is small. Their squares are
    then tied more closely within a pair than across two pairs, as no real signal's are. The I
    and Q of filtered noise are each tied to their own last value, and not to one another.
    """
    if seen.iq or len(seen) < MIN_SAMPLES or not np.ptp(seen.levels[:_SPECTRUM_SAMPLES]):
        return False
    values = seen[:_SPECTRUM_SAMPLES].cells().values
    centred = values - values.mean()
    near, far = (np.mean(centred[lag:] * centred[:-lag]) / centred.var() for lag in (1, 2))
    least = _INTERLEAVED + _INTERLEAVED_SIGMAS * 2 / math.sqrt(len(values))
    if far > _INTERLEAVED_NOISE + least and abs(near) < least / 2:
        return True
    squares = values**2 - np.mean(values**2)
    products = squares[1:] * squares[:-1]
    difference = abs(products[::2].mean() - products[1::2].mean())
    # A real line at an odd multiple of an eighth of the rate does the same.
    peak = _spectrum(seen).strongest()
    eighth = peak and abs(math.remainder(4 * peak.frequency - 0.5, 1)) * len(values) < 8
    return bool(difference > least * squares.var() and not eighth)


@lru_cache(maxsize=1)  # several steps of a fit may ask, or none
def follow(seen: Observation) -> Fit:
    """The capture as one carrier in noise. The result has no `jammer` if none shows."""
    part = seen.stretches(*STRETCHES)
    part = part if np.ptp(part.levels) else seen[:_SPECTRUM_SAMPLES]
    cells, ideal = crossed_cells(part), uniform_thresholds(seen.bits)
    segments, count = segment(cells), len(cells.levels)
    offset = segments.offset + (0 if cells.has_gain else float(ideal[part.levels.min()]))
    shows = len(segments.starts) >= LEAST_SEGMENTS
    jammer = measure_jammer(seen, segments, cells.values) if shows else None
    # Chirplets follow filtered noise too, and then the beats of two lines pass for pulses.
    may_beat = jammer and jammer.pulsed and not jammer.sweeps and jammer.duty > _SPARSE_DUTY
    if may_beat and ((floor := noise_under(seen)).band or (floor.is_hidden and can_adapt(seen))):
        jammer = None
    return Fit(
        samples=len(seen),
        lines=(),
        noise=segments.noise,
        noise_error=1 / math.sqrt(count),
        thresholds=ideal - offset,
        measured=np.arange(len(ideal)),
        offset=offset,
        # The quantizer's error adds to the noise, and neither is quite white beside a jammer.
        offset_error=2 * math.hypot(segments.noise, seen.lsb / 2) / math.sqrt(count),
        has_scale=cells.has_gain,
        jammer=jammer,
    )


def _spectrum(seen: Observation) -> Spectrum:
    cells = seen[:_SPECTRUM_SAMPLES].cells()
    return Spectrum(cells.series(cells.values))


def _line_share(seen: Observation) -> float:
    """Of the capture's power, in its strongest line."""
    spectrum = _spectrum(seen)
    peak = spectrum.strongest()
    return spectrum.share(peak) if peak else 1.0


def _is_typical(carrier: Fit) -> bool:
    return bool(carrier.jammer and (carrier.jammer.sweeps or carrier.jammer.pulsed))


def _is_distinct(carrier: Fit, ratio: float = _DISTINCT) -> bool:
    return bool(carrier.jammer and carrier.jammer.amplitude**2 / 2 > ratio * carrier.noise**2)


def _is_wide_and_strong(carrier: Fit) -> bool:
    if not (jammer := carrier.jammer) or not _is_distinct(carrier, _DOMINANT / 2):
        return False
    return jammer.frequencies[1] - jammer.frequencies[0] > _WIDE_SWEEP


def _is_unmistakable(carrier: Fit) -> bool:
    """Whether no few steady lines could look like this: their beats leave only short gaps."""
    if not (jammer := carrier.jammer) or not _is_distinct(carrier, _DOMINANT / 2):
        return False
    wide = jammer.sweeps and _is_wide_and_strong(carrier)
    return wide or (jammer.pulsed and jammer.duty < _SPARSE_DUTY)


def _power(fit: Fit) -> float:
    return sum(line.amplitude**2 / 2 for line in fit.lines)


def _displaces(carrier: Fit, lines: Fit) -> bool:
    if not (jammer := carrier.jammer) or not _is_typical(carrier):
        return False
    # In the first part of a long capture, a slow sweep is a line that drifts.
    low, high = jammer.frequencies
    outruns = lines.samples < carrier.samples and high - low > 4 * lines.lines[0].frequency_margin
    stronger = jammer.duty * jammer.amplitude**2 / 2 > _MORE_POWER * _power(lines)
    # Regular pulses make a comb of lines, which is more than a spec has room for.
    comb = jammer.pulsed and sum(not line.negligible for line in lines.lines) > 2
    quieter = carrier.noise < _LESS_NOISE * lines.noise
    return quieter or stronger or comb or (jammer.sweeps and outruns)


def _named(seen: Observation, misfit: MisfitError) -> MisfitError:
    """A refusal that says what the capture does hold, where that can be seen."""
    carrier = follow(seen)
    jammer, distinct = carrier.jammer, _is_distinct(carrier)
    otherwise = f" {_JAMMER_CURE}" if distinct else ""
    if jammer and jammer.sweeps:
        return MisfitError("its carrier sweeps or hops", cure=f"{_DRIFT_CURE} {_JAMMER_CURE}")
    spectrum = _spectrum(seen)
    peak = spectrum.strongest()
    if peak is None or (abs(peak.frequency) * _BURST_BLOCK < 1 and not seen.iq):
        return misfit  # too slow for blocks or chirplets to say anything
    if (best := misfit.best) and _changes_level(best):
        return MisfitError("the level of its line jumps or fades", cure=_LEVEL_CURE + otherwise)
    gaps = jammer and jammer.duty < _MOST_BURST_DUTY
    if (gaps and distinct) or _has_bursts(seen):
        return MisfitError("its power comes in bursts", cure=_BURST_CURE + otherwise)
    if best and best.noise < _LESS_NOISE * carrier.noise and not best.lines[0].drifts:
        return misfit  # steady lines describe it better than one carrier does
    if (jammer and not gaps) or spectrum.colour_db > _BAND_COLOUR_DB:
        middle = sum(jammer.frequencies) / 2 if jammer else peak.frequency
        return MisfitError(
            f"it holds a modulated carrier, or another wave that is no tone, near {middle:.2g} "
            "cycles per sample",
            cure=_PSK_CURE + otherwise,
        )
    return misfit


def _changes_level(best: Fit) -> bool:
    """Whether one line holds most of the power, but not at a steady amplitude."""
    line = best.lines[0]
    dominant = line.amplitude**2 / 2 > _DOMINANT_SHARE * best.rms**2
    unsteady = line.drifts and line.amplitude_margin > _LEVEL_CHANGE * line.amplitude
    return dominant and unsteady and line.amplitude_margin < _BURST_CHANGE * line.amplitude


def _has_bursts(seen: Observation) -> bool:
    blocks = len(seen) // _BURST_BLOCK
    if blocks < 4:
        return False
    powers = seen[: blocks * _BURST_BLOCK].cells().values.reshape(blocks, -1).var(axis=1)
    quiet, loud = np.quantile(powers, [0.1, 0.99])
    return bool(loud > _BURST_CONTRAST * quiet)
