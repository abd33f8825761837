"""The tables that score one channel's level against the predicted input.

Given a prediction s and a residual rms r, the ADC's input is s + r z with z standard normal, and a
level says which cell it fell in. All that the loop needs are two moments of z within that cell:

    E[z]        is r times the derivative of log P(level | s, r) in s, and it estimates the noise;
    E[z^2] - 1  is the derivative in log r.

A table over (r, s, level) would be too large, so it is cut in two. The moments depend only on the
cell's width and its offset from s. A first table sorts those into bins, which are narrow where the
moments change fast, and a second holds each bin's mean moments for each r, which
the index sigma stands for.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lut_hw.estimators.gaussian import TruncatedNormal
from lut_hw.estimators.quantizer import Quantizer
from lut_hw.estimators.tracking import words as w
from lut_hw.estimators.tracking.scene import Scene
from lut_hw.estimators.types import Floats, Integers

_OFFSET_SHIFT = 2  # predictions are finer than offsets, so that their rounding does not add up
_MOST_DEVIATIONS = 3.0  # z counts as no larger, so that a glitch or a pulse moves little
_MOST_SQUARE = 4.0  # the same for z^2, which must be robust for sigma to fall quickly
_SIGMA_FALL = 4.0  # the mean of the negative sigma scores, which sets how fast sigma can fall
# At a simple fraction of the sample rate, few phases are sampled, and the levels leave a line free
# to wander within their cells. The least score there is draws it to their middles, which is what
# the ADC itself gives. It reaches 1 at this fraction of a cell from the middle.
_CENTRING = 1 / 16
_STRAY = 1e-4  # the weight of a level that sigma cannot explain, which fills the far bins
# The estimate allows for at least this share of glitches. Just after a line hops, every level looks
# like one, and the output is then quiet until the loss is noticed.
_SURPRISE = 0.002
_MOST_PREDICTIONS = 2048  # over which a bin's means are taken


class Scales(NamedTuple):
    """How offsets are counted."""

    unit: float  # of predictions and centres, on full scale
    offset_shift: int
    offset_bits: int


class ChannelScores(NamedTuple):
    """One channel's part of `tracker.Channels`, with estimates not yet rounded."""

    centres: Integers
    kinds: Integers
    bins: Integers
    scores: Integers
    sigma_scores: Integers
    deviations: Floats  # sigma, bin -> E[z], allowing for glitches


def scales_for(scene: Scene) -> Scales:
    """Offsets in steps of under half the least residual, if they still span several cells."""
    quantizers = scene.model.quantizers
    kinds = max(len(np.unique(_widths(quantizer))) for quantizer in quantizers) + 2
    offset_bits = w.BIN_ADDRESS_BITS - (2 if kinds <= 4 else 3)
    cell = 2.0 ** (1 - quantizers[0].bits)
    reach = min(scene.total_amplitude, 8 * cell)
    fine_enough = 2.0 ** math.floor(math.log2(scene.least_residual / 2))
    wide_enough = 2.0 ** math.ceil(math.log2(reach) - (offset_bits - 1))
    return Scales(max(fine_enough, wide_enough) / 2**_OFFSET_SHIFT, _OFFSET_SHIFT, offset_bits)


def bin_addresses(
    centres: Integers, kinds: Integers, predictions: Integers, scales: Scales
) -> Integers:
    """Where the table of bins is read, as [level, prediction]."""
    half = 1 << (scales.offset_bits - 1)
    offsets = np.clip((centres[:, None] - predictions) >> scales.offset_shift, -half, half - 1)
    return (kinds[:, None] << scales.offset_bits) + offsets + half


def score_channel(
    scene: Scene, quantizer: Quantizer, scales: Scales, bin_bits: int
) -> ChannelScores:
    centres = rounded(_centres(quantizer, scene) / scales.unit, 16)
    kinds = _kinds(quantizer, 1 << (w.BIN_ADDRESS_BITS - scales.offset_bits))
    # Predictions are taken as uniform over all that the lines can sum to.
    reach = math.ceil(max(sum(scene.strongest), scene.total_amplitude) / scales.unit)
    stride = (2 * reach // _MOST_PREDICTIONS) | 1  # odd, so that it meets every offset's fraction
    predictions = np.arange(-reach, reach, stride)
    addresses = bin_addresses(centres, kinds, predictions, scales).ravel()
    in_cells = (centres[:, None] - predictions) * scales.unit * 2 ** (quantizer.bits - 1)

    # [moment, sigma, address]: the chance of each address, and that times each moment.
    sums = np.empty((5, len(scene.residuals), 1 << w.BIN_ADDRESS_BITS))
    for sigma, residual in enumerate(scene.residuals):
        chance, *moments = _moments(quantizer, (predictions + 0.5) * scales.unit, residual)
        weights = (chance + _STRAY / len(centres)).ravel() / len(predictions)
        for total, moment in zip(sums, (np.ones_like(chance), *moments, in_cells), strict=True):
            total[sigma] = np.bincount(addresses, weights * moment.ravel(), total.shape[1])

    bins = _bins(sums[0], sums[1], scales.offset_bits, 1 << bin_bits)
    chance, *totals = sums @ (bins[:, None] == np.arange(1 << bin_bits))
    deviations, squares, estimates, off_centre = (
        total / np.maximum(chance, 1e-300) for total in totals
    )
    chance /= chance.sum(axis=1, keepdims=True)
    rms = np.sqrt(np.sum(chance * deviations**2, axis=1, keepdims=True))
    scores = deviations / rms * w.SCORE_RMS
    if scene.wants_line and sum(scene.strongest) <= 1:  # or the outer cells have no middles
        scores += np.clip(off_centre / _CENTRING, -1, 1)
    sigma_scores = _sigma_scores(chance, squares)
    if scene.wants_line:  # where the levels show only a line's ratio to the noise, trust the spec
        sigma_scores[scene.residuals > scene.least_noise] -= 1
    return ChannelScores(
        centres, kinds, bins, rounded(scores, w.SCORE_BITS).ravel(), sigma_scores.ravel(), estimates
    )


def rounded(values: Floats, bits: int) -> Integers:
    """The nearest signed integers that fit in `bits`, negated or not."""
    most = (1 << (bits - 1)) - 1
    return np.clip(np.round(values), -most, most).astype(np.int64)


def _sigma_scores(chance: Floats, squares: Floats) -> Integers:
    """E[z^2] less its mean, so that the estimate of sigma does not drift while it is right."""

    def centred(values: Floats) -> Floats:
        return values - np.sum(chance * values, axis=1, keepdims=True)

    most = 2 ** (w.SIGMA_SCORE_BITS - 1) - 1
    scores = centred(squares)
    fall = -np.sum(chance * np.minimum(scores, 0), axis=1, keepdims=True)
    scores *= np.minimum(_SIGMA_FALL / np.maximum(fall, 1e-9), most)
    for _ in range(8):  # limiting them moves their mean again
        scores = centred(np.clip(scores, -most, most))
    return rounded(scores, w.SIGMA_SCORE_BITS)


def _widths(quantizer: Quantizer) -> Floats:
    """Of the inner cells, rounded so that cells which are meant to be alike are."""
    return np.round(np.diff(quantizer.thresholds), 9)


def _centres(quantizer: Quantizer, scene: Scene) -> Floats:
    """An outer cell has no middle, so it is given one a little past its threshold."""
    thresholds = np.array(quantizer.thresholds)
    beyond = min(2.0**-quantizer.bits, scene.total_amplitude / 2)
    middles = (thresholds[1:] + thresholds[:-1]) / 2
    return np.array([thresholds[0] - beyond, *middles, thresholds[-1] + beyond])


def _kinds(quantizer: Quantizer, count: int) -> Integers:
    """0 for the lowest cell, 1 for the highest, and the rest for inner cells of like widths."""
    widths = _widths(quantizer)
    distinct = np.unique(widths)
    if len(distinct) > count - 2:  # the groups' bounds are then evenly spaced
        distinct = np.linspace(distinct[0], distinct[-1], count - 2, endpoint=False)
    return np.array([0, *(1 + np.searchsorted(distinct, widths, side="right")), 1])


def _moments(quantizer: Quantizer, clean: Floats, residual: float) -> tuple[Floats, ...]:
    """P(level), the limited means of z and z^2 given the level, and the estimate of z.

    Each is [level, input]. A level that is likelier a glitch says nothing of z, and its estimate is
    0. The means ignore that, or the loop would be blind to a line that it has wholly wrong.
    """
    chance = replace(quantizer, noise=residual).likelihood(clean)
    # A cell that lies wholly past the limits is moved in, to where its chance can be computed.
    edges = (quantizer.edges()[:, None] - clean) / residual
    far = _MOST_DEVIATIONS + 1
    z = TruncatedNormal(np.clip(edges[:-1], -2 * far, far), np.clip(edges[1:], -far, 2 * far))
    mean = np.clip(z.mean, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    square = np.minimum(z.mean_square, _MOST_SQUARE)
    glitch = max(quantizer.glitch, _SURPRISE) / len(chance)
    return chance, mean, square, mean * z.mass / (z.mass + glitch)


def _bins(chance: Floats, first: Floats, offset_bits: int, count: int) -> Integers:
    """Runs of neighbouring addresses, chosen so that E[z] varies least within each.

    The density of bins follows the cube root of chance times slope squared, as in Panter and
    Dite's rule for a quantizer. Each kind of cell gets bins of its own.
    """
    shape = (len(chance), -1, 1 << offset_bits)
    chance, first = chance.reshape(shape), first.reshape(shape)
    means = first / np.maximum(chance, 1e-300)
    steps = np.diff(means, axis=2, prepend=means[..., :1])
    both_met = np.minimum(chance, np.roll(chance, 1, axis=2))
    power = np.sum(chance * means**2, axis=(1, 2), keepdims=True)
    density = np.sum(both_met * steps**2 / power, axis=0) ** (1 / 3)  # [kind, offset]
    used = chance.any(axis=(0, 2))

    def numbered(bins_per_density: float) -> Integers:
        along = np.floor(np.cumsum(np.minimum(density * bins_per_density, 1), axis=1))
        along -= along[:, :1]
        counts = used * (along[:, -1] + 1)
        return ((np.cumsum(counts) - counts)[:, None] + along).astype(np.int64)

    # No address can use more than one bin, so the scale that uses them all is found by trial.
    trials = count / density.sum() * 2 ** np.linspace(3, -3, 193)
    bins = next(bins for bins in map(numbered, trials) if bins[used].max() < count)
    return _filled(bins, chance.any(axis=0)).ravel()


def _filled(bins: Integers, met: Any) -> Integers:
    """Give an address that no prediction meets the bin of its nearest neighbours that one does."""
    offsets = np.arange(bins.shape[1])
    for kind, known in zip(bins, met, strict=True):
        kind[:] = np.round(np.interp(offsets, offsets[known], kind[known])) if known.any() else 0
    return bins
