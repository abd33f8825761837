"""Computing an adaptive core's tables. They depend on the ADC, and little on the signals."""

import math
from dataclasses import replace

import numpy as np

from lut_hw.estimators.adaptive import words as w
from lut_hw.estimators.adaptive.tables import MOST_ADDRESS_BITS, AdaptiveTables
from lut_hw.estimators.model import Model
from lut_hw.estimators.quantizer import Quantizer, level_values
from lut_hw.estimators.scoring import Scales, binned, kind_bits_for, moments, rounded, sigma_scores
from lut_hw.estimators.sources import Tone, amplitude_at
from lut_hw.estimators.types import Floats, Integers

BIN_BITS = (7, 6, 5)  # the choices, best first; each halves the largest table

# Sigma is the rms of the residual, which is the input less the prediction. These bound its tables.
_LARGEST_SIGMA = 0.8  # on full scale
_LEAST_SIGMA_CELLS = 0.05  # the ADC's own error, which passes through the taps, leaves about this
UNMODELLED = 0.01  # the share of levels taken to be arbitrary, which bounds the surprise
# From this sigma up, its scores are scaled down, or weak interference would trip the blanker.
_BLANKED_SIGMA = 0.25

# The errors are scaled so that their mean moves by this much for a prediction that is off by full
# scale, in a 2-bit ADC. With the step below, each sample then corrects up to 1/64 of a prediction's
# error. Twice that would ring, as a correction takes about 50 samples to come round.
_ERROR_SLOPE = 9.0
_STEP_SHIFT = 8  # for 2 bits, 32 real weights and an input whose power is a quarter
_LEAST_POWER, _MOST_POWER = 1 / 64, 1 / 4  # of the input, for which the step is chosen
# A wanted signal is made from the prediction, so the weights' own noise matters more. Its step is
# this many octaves smaller.
_WANTED_SLOWER = 1
_ONE_BIT_SIGMA = 0.3  # one bit shows no scale, so sigma is held near this

# The core passes the ADC's level on unless predicting lowers the surprise by this many nats for
# each real sample, beyond what it gains on the front end's own noise. That is about 0.13 dB.
_LEAST_EXPLAINED = 0.015
_GAIN_ERRORS_DB = -1.0, 0.0, 1.0  # the errors of gain at which that noise is simulated
# A wanted signal is trusted while the remainder's power is under the noise's plus this many times
# the raw codes' error. Beyond that the remainder is seldom steady, and the estimate can do harm.
_TOLERATED_ERRORS = 2.0
_TYPICAL_AMPLITUDE = 0.875  # that remainder's surprise is averaged over inputs up to this size

_SETTLING, _AVERAGED = 6144, 8192  # samples of each simulation
_CALIBRATED_DB = np.arange(0.0, 41, 4)
# The tone that calibrates: its offset from the band's middle, in band widths, and its amplitude.
_TEST_PLACE, _TEST_AMPLITUDE = 0.137, 0.8


def design_adaptive(
    model: Model, value_bits: int, fraction_bits: int, reach: int, bin_bits: int = BIN_BITS[0]
) -> AdaptiveTables:
    """The tables whose estimates have `value_bits`, and are on full scale times 2^fraction_bits."""
    bits, kind_bits = model.quantizer.bits, kind_bits_for(model.quantizers)
    # Offsets span -1 to 1. A weight and a sum of two levels each drop one bit of their product.
    offset_bits = min(bits + 5, MOST_ADDRESS_BITS - kind_bits)
    unit_bits = w.weight_bits(bits) + bits - 2
    scales = Scales(2.0**-unit_bits, unit_bits + 1 - offset_bits, offset_bits, kind_bits)
    channels = [
        _channel_tables(model, quantizer, scales, bin_bits, value_bits, fraction_bits)
        for quantizer in model.quantizers
    ]
    arrays = {name: np.array([own[name] for own in channels], np.int16) for name in channels[0]}
    tables = AdaptiveTables(
        wants_noise=model.signal is None,
        value_bits=value_bits,
        reach=reach,
        stride=model.stride,
        offset_shift=scales.offset_shift,
        offset_bits=offset_bits,
        step_shift=_step_shift(model, reach),
        margin=0,
        average_shift=0,
        interference=np.zeros(1 << w.AVERAGE_INDEX_BITS, np.int16),
        **arrays,
    )
    return _calibrated(model, replace(tables, margin=_margin(model, tables)))


def _channel_tables(
    model: Model,
    quantizer: Quantizer,
    scales: Scales,
    bin_bits: int,
    value_bits: int,
    fraction_bits: int,
) -> dict[str, Floats | Integers]:
    """One channel's rows of `AdaptiveTables`, by their names there."""
    bits, noise, wants_noise = quantizer.bits, quantizer.noise, model.signal is None
    raw, cell = level_values(np.arange(1 << bits), bits)[:, None], 2.0 ** (1 - bits)
    # A gain control may turn the noise down, but nothing takes it out from under a wanted signal.
    least = max(_LEAST_SIGMA_CELLS * cell, 0 if wants_noise else min(noise, _LARGEST_SIGMA / 2))
    sigmas = np.geomspace(least, max(_LARGEST_SIGMA, 1.5 * noise), 1 << w.SIGMA_BITS)

    def quantities(predictions: Floats, offsets: Floats, sigma: float) -> list[Floats]:
        """P(level), what the bins must suit, the LMS error, E[z^2], the surprise, the estimate."""
        chance, mean, square, robust_mean = moments(quantizer, predictions, sigma)
        modelled = (1 - UNMODELLED) * chance
        total = modelled + UNMODELLED / len(chance)
        if wants_noise:  # the estimate is on the noise's scale before any gain control
            return [chance, mean, mean, square, -np.log(total), robust_mean * noise]
        # The signal is the prediction, and the share of the remainder that is not noise.
        signal = predictions + max(1 - (noise / sigma) ** 2, 0) * sigma * mean
        correction = (signal - raw) * modelled / total
        error = mean if bits > 1 else raw - predictions  # one bit cannot show an amplitude
        return [chance, correction, error, square, -np.log(total), correction]

    largest = 1.0 if wants_noise else 1.25  # of a prediction; a wanted signal may overdrive the ADC
    centres, kinds, bins, chance, (_, errors, squares, surprises, estimates) = binned(
        quantizer, sigmas, scales, bin_bits, largest, cell / 2, quantities
    )
    # The mean of E[z] moves with the prediction at E[E[z]^2] / sigma, and the plain error at 1.
    slopes = np.sum(chance * errors**2, axis=1) / sigmas if wants_noise or bits > 1 else np.ones(1)
    errors = errors * _ERROR_SLOPE * 2.0 ** (w.error_bits(bits) - 4) / slopes[:, None]
    # A prediction far inside an outer cell gives no error, or stuck codes would wind weights up.
    if wants_noise or bits > 1:
        errors[:, bins[[(1 << scales.offset_bits) - 1, 1 << scales.offset_bits]]] = 0
    for_sigma = sigma_scores(chance, squares, w.SIGMA_SCORE_BITS).astype(float)
    for_sigma *= np.minimum(_BLANKED_SIGMA / sigmas, 1)[:, None]
    if bits == 1 and wants_noise:
        for_sigma -= np.sign(sigmas - _ONE_BIT_SIGMA)[:, None]
    return {
        "centres": centres,
        "kinds": kinds,
        "references": surprise_steps(_references(quantizer, wants_noise), w.FINE_BITS),
        "bins": bins,
        "errors": rounded(errors, w.error_bits(bits)).ravel(),
        "sigma_scores": rounded(for_sigma, w.SIGMA_SCORE_BITS).ravel(),
        "surprises": surprise_steps(surprises).ravel(),
        "estimates": rounded(estimates * 2.0**fraction_bits, value_bits).ravel(),
    }


def _references(quantizer: Quantizer, wants_noise: bool) -> Floats:
    """For each level, the surprise in nats that the predictor must beat to be trusted."""
    if wants_noise:  # that of the noise alone
        return -np.log(quantizer.likelihood(np.zeros(1))[:, 0])
    noise, cell = quantizer.noise, 2.0 ** (1 - quantizer.bits)
    tolerated = math.sqrt(noise**2 + _TOLERATED_ERRORS * (noise**2 + cell**2 / 12))
    inputs = np.linspace(-_TYPICAL_AMPLITUDE, _TYPICAL_AMPLITUDE, 101)
    chances = replace(quantizer, noise=tolerated).likelihood(inputs)
    return np.full(len(chances), np.mean(np.sum(-chances * np.log(chances), axis=0)))


def surprise_steps(nats: Floats, more_bits: int = 0) -> Integers:
    """Surprises as saturated table words, with `more_bits` of fraction than the usual."""
    steps = np.round(nats * (w.STEPS_PER_NAT << more_bits))
    return np.minimum(steps, (1 << (w.SURPRISE_BITS + more_bits)) - 1).astype(np.int16)


def _step_shift(model: Model, reach: int) -> int:
    """`AdaptiveTables.step_shift`: the LMS step, normalised for the taps and the input's power."""
    bits, noise, power = model.quantizer.bits, model.quantizer.noise, _MOST_POWER
    if model.signal is None and (model.agc or model.interferers):
        power = noise**2 + (0 if model.agc else sum(x.peak**2 / 2 for x in model.interferers))
        power = min(max(power, 4.0**-bits, _LEAST_POWER), _MOST_POWER)  # no level is 0
    octaves = round(math.log2(reach * model.channels / 32 * power / _MOST_POWER))
    shift = _STEP_SHIFT + w.error_bits(bits) - 4 + octaves
    shift += _WANTED_SLOWER * (model.signal is not None)
    return max(shift, w.least_step_shift(bits, model.channels))


def _mean_advantage(model: Model, tables: AdaptiveTables) -> float:
    """The predictor's mean advantage on one run of the model, once it has settled."""
    from lut_hw.estimators.adaptive.loop import run_loop, start_loop  # which imports Numba

    levels = model.simulate(_SETTLING + _AVERAGED + tables.delay).levels
    surprises = run_loop(tables, start_loop(tables), levels)[0].surprises[-_AVERAGED:]
    judged = levels[_SETTLING : _SETTLING + _AVERAGED].reshape(_AVERAGED, -1)
    references = tables.references[np.arange(tables.channels), judged].sum(axis=1)
    return float(references.mean() - surprises.mean() * (1 << w.FINE_BITS)) - tables.margin


def _margin(model: Model, tables: AdaptiveTables) -> int:
    """`AdaptiveTables.margin`: the advantage on the front end's own noise, and a little more.

    Filtered noise is a little predictable, and that must not pass for interference.
    """
    if not tables.wants_noise:
        return 0
    quiet, noise = replace(model, interferers=(), agc=False, gain_error_db=0), model.quantizer.noise
    noises = (quiet.with_noise(noise * 10 ** (error / 20)) for error in _GAIN_ERRORS_DB)
    found = max(0, *(_mean_advantage(own, tables) for own in noises))
    least = _LEAST_EXPLAINED * model.channels * (w.STEPS_PER_NAT << w.FINE_BITS)
    return min(math.ceil(found + least), (1 << w.SURPRISE_BITS) - 1)


def _calibrated(model: Model, tables: AdaptiveTables) -> AdaptiveTables:
    """The tables with `interference` filled in: the level that gives each mean advantage.

    That is the level of a steady tone over the noise. Where a signal is wanted, it is the level of
    white noise that is added to the spec's, under a tone.
    """
    band, noise = model.passband, model.quantizer.noise
    frequency = band.middle + _TEST_PLACE * band.span

    def tone(amplitude: float) -> Tone:
        return Tone((amplitude, amplitude), (frequency, frequency), iq=model.channels == 2)

    def at_level(level_db: float) -> Model:
        if tables.wants_noise:
            return replace(
                model, interferers=(tone(amplitude_at(level_db, noise)),), gain_error_db=0
            )
        louder = model.with_noise(noise * math.sqrt(1 + 10 ** (level_db / 10)))
        return replace(louder, signal=tone(_TEST_AMPLITUDE), agc=False, gain_error_db=0)

    sign = 1 if tables.wants_noise else -1
    means = np.array([sign * _mean_advantage(at_level(level), tables) for level in _CALIBRATED_DB])
    # Past some level the codes show no more, and the reading stops there.
    rising = means > np.maximum.accumulate([-np.inf, *means[:-1]]) + 1
    half = 1 << (w.AVERAGE_INDEX_BITS - 1)
    shift = min(int(np.abs(means).max() // half).bit_length(), 4)
    middles = (np.arange(-half, half) + 0.5) * (1 << shift)
    levels = np.interp(sign * middles, means[rising], _CALIBRATED_DB[rising])
    return replace(tables, average_shift=shift, interference=np.round(levels).astype(np.int16))
