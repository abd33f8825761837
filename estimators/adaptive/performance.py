"""Inputs that change, and how soon an adaptive core settles on them, by simulation."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lut_hw.estimators.measuring.catalogue import CATALOGUE
from lut_hw.estimators.measuring.field_trials import front_end_of
from lut_hw.estimators.measuring.scenarios import always_on
from lut_hw.estimators.measuring.trials import Trial
from lut_hw.estimators.model import Model
from lut_hw.estimators.narrowband import KINDS, Narrowband
from lut_hw.estimators.quantizer import as_parts, sample_values
from lut_hw.estimators.sources import Tone, amplitude_at
from lut_hw.estimators.stream import Stream
from lut_hw.estimators.types import Integers, Samples

SETTLED = 8192  # samples after a change, by which the weights have followed it
SETTLED_WITHIN_DB = 1.0
JAMMER_DB = 20.0
_BAND_SHARE = 0.8  # the share of the passband within which a test tone lies
_STRETCH = 1024  # samples over which a gain is measured
_FINAL = slice(12, 20)  # the stretches that give the final gain
_DRAWS = 6  # changes of input that are averaged
_STORY_SAMPLES = 1536  # of each input that the testbench sends

# Gives the levels and the wanted values of a run of so many samples, from a seed.
Run = Callable[[int, int], tuple[Integers, Samples]]


class Settling(NamedTuple):
    gain_db: float  # over the raw codes, in the end
    samples: int  # from the change until the gain is within SETTLED_WITHIN_DB of that


def with_something_to_learn(model: Model) -> Model:
    """The model with its jammer always on. A model of noise alone gets a tone of 0 to 30 dB."""
    return always_on(model) if model.sources else _under_a_tone(model, 0, 30)


def _under_a_tone(model: Model, least_db: float, most_db: float) -> Model:
    band, noise = model.passband, model.quantizer.noise
    half = _BAND_SHARE * band.span / 2
    amplitude = amplitude_at(least_db, noise), amplitude_at(most_db, noise)
    tone = Tone(amplitude, (band.middle - half, band.middle + half), in_decibels=True, iq=band.iq)
    return replace(model, interferers=(tone,))


def changing_levels(model: Model) -> Integers:
    """Levels that lead a core through each of its paths, and drive its weights hard."""
    if model.signal is None:
        steady_line = _under_a_tone(model, JAMMER_DB, JAMMER_DB)
        models = [steady_line, model, model, replace(model, interferers=()), steady_line]
    else:
        models = [model, model, replace(model, signal=None).with_noise(0.5), model]
    runs = [own.simulate(_STORY_SAMPLES, seed).levels for seed, own in enumerate(models)]
    return np.concatenate([*runs, np.zeros_like(runs[0][:256]), runs[0]])


def settling_times(model: Model, stream: Stream, sample_rate: float | None) -> dict[str, Settling]:
    """How the core settles on each kind of input, after another draw of the same kind."""
    return {name: _settling(model, stream, run) for name, run in _runs(model, sample_rate)}


def _runs(model: Model, sample_rate: float | None) -> Iterator[tuple[str, Run]]:
    def simulated(own: Model) -> Run:
        def run(count: int, seed: int) -> tuple[Integers, Samples]:
            simulation = own.simulate(count, seed)
            return simulation.levels, simulation.wanted

        return run

    if model.signal is not None:
        for kind in KINDS:
            yield kind, simulated(replace(model, signal=Narrowband(model.passband, kind)))
        return
    front_end = front_end_of(model, sample_rate)
    for name, interference in CATALOGUE.items():
        yield name, partial(front_end.receive, interference, JAMMER_DB)


def _settling(model: Model, stream: Stream, run: Run) -> Settling:
    count, state, parts = _FINAL.stop * _STRETCH, stream.start(), []
    for draw in range(_DRAWS + 1):
        levels, wanted = run(count + stream.delay, draw)
        estimates, state = stream.run(levels, state)
        raw = sample_values(levels[:count], model.quantizer.bits)
        parts.append([as_parts(x) for x in (estimates.values[stream.delay :], raw, wanted[:count])])
    # [series, stretch, all the draws' samples in it]. The first draw only follows a reset.
    by_draw = np.array(parts[1:]).reshape(_DRAWS, 3, _FINAL.stop, -1)
    series = by_draw.transpose(1, 2, 0, 3).reshape(3, _FINAL.stop, -1)
    final = Trial(*series[:, _FINAL].reshape(3, -1)).gain_db(model)
    gains = np.array([Trial(*series[:, n]).gain_db(model) for n in range(_FINAL.stop)])
    return Settling(
        round(final, 1), int(np.argmax(gains >= final - SETTLED_WITHIN_DB) + 1) * _STRETCH
    )
