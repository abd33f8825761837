"""Weighted quadrature nodes over a model's unknowns. Every estimator derives from these.

`window` here counts real samples: the last so many of the model's taps.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lut_hw.estimators.model import Model
from lut_hw.estimators.quantizer import Gain, Quantizer
from lut_hw.estimators.sources import Continuous, Unknown
from lut_hw.estimators.taps import span_of, stride_of
from lut_hw.estimators.types import Floats, Integers


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Noiseless windows with their probabilities, in rising order of the wanted value.

    A window is a list of real samples in reading order. The wanted sample is its last, which
    table design calls the newest.
    """

    quantizers: tuple[Quantizer, ...]  # of each sample
    weights: Floats  # the prior probabilities
    clean: Floats  # [sample, hypothesis], at the ADC's input
    wanted: Floats | None  # before any gain control; None when the noise is what is wanted
    gain: Gain = 1.0  # the gain control's: [hypothesis], or [sample, hypothesis] if they differ

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, part: slice | Integers) -> "Hypotheses":
        wanted = None if self.wanted is None else self.wanted[part]
        gain = self.gain[..., part] if isinstance(self.gain, np.ndarray) else self.gain
        return Hypotheses(self.quantizers, self.weights[part], self.clean[:, part], wanted, gain)

    @property
    def quantizer(self) -> Quantizer:
        """The wanted sample's quantizer. The others have the same bits and noise."""
        return self.quantizers[-1]

    @property
    def window(self) -> int:
        return len(self.clean)

    @property
    def wanted_squared(self) -> Floats | float:
        """The wanted value's mean square under each hypothesis."""
        return self.quantizer.noise**2 if self.wanted is None else self.wanted**2

    def gain_at(self, sample: int) -> Gain:
        return (
            self.gain[sample]
            if isinstance(self.gain, np.ndarray) and self.gain.ndim == 2
            else self.gain
        )

    def likelihood(self, first: int, mask: Sequence[int]) -> Floats:
        """P(kept bits of the samples from `first` on | hypothesis), as [address, hypothesis]."""
        rows: Floats = np.ones((1, len(self)))
        for sample, kept in enumerate(mask, first):
            if kept:
                clean, gain = self.clean[sample], self.gain_at(sample)
                rows = extend(rows, self.quantizers[sample].likelihood(clean, kept, gain))
        return rows

    def newest_moments(self, kept: int) -> tuple[Floats, Floats]:
        """The newest sample's likelihood, and that times the wanted value's mean given its cell."""
        clean, gain = self.clean[-1], self.gain_at(-1)
        likelihood = self.quantizer.likelihood(clean, kept, gain)
        if self.wanted is None:
            return likelihood, self.quantizer.noise_moment(clean, kept, gain)
        return likelihood, likelihood * self.wanted

    def newest_likelihood_given(self, noise: float, blur: float, kept: int) -> Floats:
        """The newest sample's likelihood when its noise is known, to within `blur` rms."""
        blurred, gain = replace(self.quantizer, noise=blur), self.gain_at(-1)
        return blurred.likelihood(self.clean[-1] + noise * gain, kept, gain)


def extend(rows: Floats, likelihood: Floats) -> Floats:
    """One row for each pair of a row and a cell; the cell is the low part of the new index."""
    return (rows[:, None, :] * likelihood).reshape(-1, rows.shape[1])


def step_in_noise(window: int) -> float:
    """The grid's step, in units of the noise's rms.

    N samples can pin a waveform down to noise / sqrt(N). At this step, the midpoint rule's error
    on a Gaussian of that width is near 1e-4.
    """
    return min(0.5, 1.5 / math.sqrt(window))


def grid_size(model: Model, window: int, fineness: float = 1, wanted_step: float = np.inf) -> int:
    """How many nodes `grid` would have."""
    return math.prod(_node_counts(model, window, fineness, wanted_step))


def grid(model: Model, window: int, fineness: float = 1, wanted_step: float = np.inf) -> Hypotheses:
    """A product grid whose steps move no sample by more than a fraction of the noise.

    `fineness` divides every step. `wanted_step` limits how far a step may move the wanted signal.
    """
    counts = _node_counts(model, window, fineness, wanted_step)
    remainder = np.arange(math.prod(counts))
    weights = np.ones(len(remainder))
    values: list[Floats] = []
    for unknown, count in zip(_unknowns(model, window), counts, strict=True):
        remainder, index = np.divmod(remainder, count)
        if isinstance(unknown, Continuous):
            values.append((index + 0.5) / count)
        else:
            values.append(index.astype(float))
            weights *= np.array(unknown.probabilities)[index]
    return _assemble(model, window, values, weights)


def scattered(
    model: Model, window: int, count: int, seed: int = 0, tilt: float = 0.5
) -> Hypotheses:
    """`count` quasi-Monte Carlo nodes, for when a product grid would be too large.

    Discrete cases get nodes in proportion to probability^tilt, so that rare ones are resolved.
    """
    unknowns = _unknowns(model, window)
    # Sobol's first dimensions are its most even, so the widest unknowns take them.
    order = np.argsort(
        [-u.travel if isinstance(u, Continuous) else -1e-9 for u in unknowns], kind="stable"
    )
    moving = sum(not isinstance(u, Continuous) or u.travel > 0 for u in unknowns)
    points = _even_points(count, len(order), moving)
    points = (points + np.random.default_rng(seed).random(len(order))) % 1
    weights = np.ones(count)
    values: list[Floats] = []
    for unknown, fractions in zip(unknowns, points.T[np.argsort(order)], strict=True):
        if isinstance(unknown, Continuous):
            values.append(fractions)
            continue
        prior = np.array(unknown.probabilities)
        share = prior**tilt / np.sum(prior**tilt)
        index = np.searchsorted(np.cumsum(share)[:-1], fractions, side="right")
        values.append(index.astype(float))
        weights *= prior[index] / share[index]
    return _assemble(model, window, values, weights)


def at_most(
    model: Model, window: int, count: int, seed: int = 0, fineness: float = 1
) -> Hypotheses:
    """The product grid if it is no larger than `count`, or else that many scattered nodes."""
    if grid_size(model, window, fineness) <= count:
        return grid(model, window, fineness)
    return scattered(model, window, count, seed)


def draw_windows(model: Model, window: int, count: int, seed: int) -> tuple[Integers, Floats]:
    """Independent [window, sample] levels from across the whole prior, and the wanted values."""
    rng = np.random.default_rng(seed)
    nodes = scattered(model, window, count, seed, tilt=1)
    noise = rng.normal(0, model.quantizer.noise, nodes.clean.shape)
    analog, levels = nodes.clean + noise * nodes.gain, np.empty(noise.shape, np.uint8)
    channels = np.array([tap.channel for tap in model.last_taps(window)])
    for channel, quantizer in enumerate(model.quantizers):
        levels[channels == channel] = quantizer.convert(analog[channels == channel], rng)
    return levels.T, noise[-1] if nodes.wanted is None else nodes.wanted


def _even_points(count: int, dimensions: int, moving: int) -> Floats:
    """[point, dimension] low-discrepancy points in 0..1, of whose dimensions `moving` matter."""
    if moving <= 1:  # which needs no scipy.stats, whose import takes most of a second
        return np.tile(np.arange(count)[:, None] / count, dimensions)
    from scipy.stats import qmc

    sobol = qmc.Sobol(dimensions, scramble=False)
    return np.asarray(sobol.random_base2((count - 1).bit_length())[:count])


def _unknowns(model: Model, window: int) -> list[Unknown]:
    # A model with no source still has its one, silent, hypothesis.
    span = span_of(model.last_taps(window))
    unknowns = [u for source in model.sources for u in source.unknowns(span)]
    return [*unknowns, *_gain_errors(model)] or [Continuous(0)]


def _gain_errors(model: Model) -> list[Continuous]:
    """One for each channel, if its gain may be off. An error moves the thresholds, in effect."""
    travel = 2 * model.gain_error_db * math.log(10) / 20
    return [Continuous(travel)] * model.channels if travel else []


def _node_counts(model: Model, window: int, fineness: float, wanted_step: float) -> list[int]:
    """How many values of each of `_unknowns` the product grid has."""
    noise_step = model.quantizer.noise * step_in_noise(window)
    counts = []
    for index, source in enumerate(model.sources):
        step = min(noise_step, source.peak / 4, np.inf if index else wanted_step) / fineness
        for unknown in source.unknowns(span_of(model.last_taps(window))):
            if isinstance(unknown, Continuous):
                steps = unknown.travel / step
                counts.append(1 if steps < 0.25 else max(3, math.ceil(steps)))
            else:
                counts.append(len(unknown.probabilities))
    counts += [max(3, math.ceil(u.travel * fineness / noise_step)) for u in _gain_errors(model)]
    return counts or [1]


def _assemble(model: Model, window: int, values: list[Floats], weights: Floats) -> Hypotheses:
    """The hypotheses that give each of the model's unknowns these values."""
    taps = model.last_taps(window)
    span, stride, oldest = span_of(taps), stride_of(taps), min(tap.offset for tap in taps)
    clean = np.zeros((window, len(weights)))
    wanted, powers, duties = None, [], []
    for index, source in enumerate(model.sources):
        taken = len(source.unknowns(span))
        own, values = values[:taken], values[taken:]
        waveforms = model.as_received(source.strided_waveforms(own, span, stride))
        for row, tap in zip(clean, taps, strict=True):
            part = waveforms.imag if tap.channel else waveforms.real
            row += part[:, (tap.offset - oldest) // stride]
        if index == 0 and model.signal is not None:
            wanted = clean[-1].copy()
        if model.agc:
            powers.append(source.powers(own))
            duties.append(source.duties(own))
    gain = model.gain(powers, duties) if model.agc else 1.0
    if model.gain_error_db:  # the values that are left are each channel's
        gain = gain * model.gain_errors(np.array(values))[[tap.channel for tap in taps]]
    quantizers = tuple(model.quantizers[tap.channel] for tap in taps)
    nodes = Hypotheses(quantizers, weights / weights.sum(), clean * gain, wanted, gain)
    nodes = nodes[np.argsort(nodes.clean[-1] if wanted is None else wanted, kind="stable")]
    return replace(nodes, clean=np.ascontiguousarray(nodes.clean))
