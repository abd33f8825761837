"""How an estimator's gain changes when the input is not what its model says."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from lut_hw.estimators.measuring.scenarios import named_scenarios, steady
from lut_hw.estimators.measuring.trials import prior_trial, run_trial
from lut_hw.estimators.model import Model
from lut_hw.estimators.parallel import thread_map
from lut_hw.estimators.sources import Range, Tone, amplitude_at, level_of
from lut_hw.estimators.stream import Stream, WindowStream
from lut_hw.estimators.types import Floats, Progress, no_progress

Parameter = Literal["frequency", "amplitude", "level", "noise"]

NO_INTERFERER_DB = -30.0  # a level this low stands for none
# A guard cannot tell the smallest losses from the smallest gains, so only a larger one is harm.
GUARDED_HARM_DB = 0.5
_TIE_DB = 0.05  # in correlation: with no interferer to remove, a tie is not harm
_POINTS = 25  # of a curve
_BISECTIONS = 4  # of the step in which harm begins
_WIDEST_FACTOR = {"amplitude": 4.0, "noise": 16.0}  # searched either side of the model's
_LEVEL_ABOVE_DB = 10  # searched above the model's highest


class Axis(NamedTuple):
    """One parameter to change. Frequencies are in cycles per sample, and levels in dB."""

    source: int | None  # an index into the model's sources; None for the noise
    parameter: Parameter
    nominal: Range


@dataclass(frozen=True, eq=False)
class Curve:
    """Gain against one parameter, the rest being as the model says.

    `margins` are negative where the estimates do harm: where they are worse than the raw codes, or
    than silence. `safe` is the harmless range about the axis's `nominal`, or None if even that is
    harmed; an end that is `open` is the end of the search.
    """

    axis: Axis
    values: Floats
    gains: Floats
    margins: Floats
    safe: Range | None
    open: tuple[bool, bool]


def sensitivity(
    model: Model,
    stream: Stream,
    count: int,
    progress: Progress = no_progress,
    beside: list[Curve] | None = None,
) -> list[Curve]:
    """A curve for each source's frequency and strength, and one for the noise.

    Each point is from `count` samples. With `beside`, the curves have those curves' points.
    """
    model = model.without_approximation()
    axes = _axes(model)

    def curve(index: int) -> Curve:
        @cache
        def measure(value: float) -> tuple[float, float]:
            trial = prior_trial(stream, _changed(model, axes[index], value), count, seed=7)
            gain = trial.gain_db(model, correlated=not isinstance(stream, WindowStream))
            if not isinstance(stream, WindowStream):
                return gain, gain + GUARDED_HARM_DB
            if model.signal is None:
                return gain, gain + _TIE_DB
            return gain, min(gain, trial.gain_over_silence_db())

        points = beside[index].values if beside else None
        return _trace(axes[index], _limits(model, axes[index]), measure, points)

    curves: list[Curve] = []
    for found in thread_map(curve, range(len(axes))):
        curves.append(found)
        progress("Measuring the safe range", len(curves) / len(axes))
    return curves


def other_inputs(model: Model, stream: Stream, count: int) -> dict[str, float]:
    """The least gain in dB on each kind of input that no curve has, from `count` samples a case."""
    count *= 1 if stream.cost > 1 else model.stride  # filtered noise takes longer to show itself
    return {
        kind: min(run_trial(stream, case, count, seed=8).gain_db(model, True) for case in cases)
        for kind, cases in named_scenarios(model.without_approximation()).items()
    }


def _axes(model: Model) -> list[Axis]:
    axes = []
    for index, source in enumerate(model.sources):
        if isinstance(source, Tone):
            axes.append(Axis(index, "frequency", source.frequency))
            if source.in_decibels:
                low, high = (level_of(end, model.quantizer.noise) for end in source.amplitude)
                axes.append(Axis(index, "level", (low, high)))
            else:
                axes.append(Axis(index, "amplitude", source.amplitude))
    return [*axes, Axis(None, "noise", (model.quantizer.noise,) * 2)]


def _changed(model: Model, axis: Axis, value: float) -> Model:
    if axis.source is None:
        return model.with_noise(value)
    source = model.sources[axis.source]
    assert isinstance(source, Tone)
    if axis.parameter == "frequency":
        return model.with_source(axis.source, replace(source, frequency=(value, value)))
    if axis.parameter == "level":
        source, value = steady(source), amplitude_at(value, model.quantizer.noise)
    return model.with_source(axis.source, replace(source, amplitude=(value, value)))


def _limits(model: Model, axis: Axis) -> Range:
    """How far the search for harm goes."""
    low, high = axis.nominal
    if axis.parameter == "level":
        return min(NO_INTERFERER_DB, low), high + _LEVEL_ABOVE_DB
    if axis.parameter != "frequency":
        return low / _WIDEST_FACTOR[axis.parameter], high * _WIDEST_FACTOR[axis.parameter]
    # Beyond the Nyquist zones that the prior touches, everything repeats.
    if model.channels == 2:
        return -0.5, max(0.5, high)
    return math.floor(2 * low) / 2, max(math.ceil(2 * high), math.floor(2 * low) + 1) / 2


def _trace(
    axis: Axis,
    limits: Range,
    measure: Callable[[float], tuple[float, float]],
    points: Floats | None,
) -> Curve:
    """Walk out from the prior's best point to the first harm on each side, and bisect there."""
    low, high = axis.nominal
    if axis.parameter == "frequency":
        steps = np.geomspace(1e-3, 1, 12)
    else:
        steps = np.linspace(0, 1, 11)[1:] ** 2
    start = max(np.linspace(low, high, 5)[1:4].tolist(), key=lambda value: measure(value)[1])

    def edge(prior_end: float, limit: float) -> tuple[float, bool]:
        good = start
        inside = np.linspace(start, prior_end, 9)[1:]
        for bad in [*inside.tolist(), *(prior_end + (limit - prior_end) * steps).tolist()]:
            if measure(bad)[1] < 0:
                for _ in range(_BISECTIONS):
                    middle = (good + bad) / 2
                    good, bad = (good, middle) if measure(middle)[1] < 0 else (middle, bad)
                return good, False
            good = bad
        return limit, True

    safe, ends, span = None, (False, False), limits
    if measure(start)[1] >= 0:
        (first, open_low), (last, open_high) = edge(low, limits[0]), edge(high, limits[1])
        safe, ends = (first, last), (open_low, open_high)
        room = last - first
        span = max(min(first - room, low), limits[0]), min(max(last + room, high), limits[1])
    if points is None:
        points = np.unique([*np.linspace(*span, _POINTS), low, high, *(safe or ())])
    gains, margins = np.array([measure(value) for value in points.tolist()]).T
    return Curve(axis, points, gains, margins, safe, ends)
