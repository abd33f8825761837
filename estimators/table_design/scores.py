"""Learning the guard's scores: one for each address of a table's last stage.

The guard follows the mean score, so that mean should be well above zero on every input that the
table helps, and well below on every input that it harms. That is a linear classifier on the
histogram of addresses:

1. Simulate scenarios, and take each one's histogram and the table's gain (`evidence.py`).
2. Minimise the squared hinge loss, weighted by the size of the help or harm, plus a ridge.
3. If that gives false alarms, or still trusts harmful scenarios, try other settings.

An address's score is a first guess, plus a term for how likely the model finds the address, plus
a term of its own. The first two carry over to addresses and inputs that no scenario had.

A *lone* signal, which has no interferer, needs less learning: a table can harm it only by straying
from the ADC's own levels. So its first guess falls with the square of that distance, and is also a
ceiling on the score.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lut_hw.estimators.guard import CUSUM_TOP, SCORE_BITS, SWITCH_SAMPLES
from lut_hw.estimators.hypotheses import at_most
from lut_hw.estimators.model import Model
from lut_hw.estimators.parallel import one_blas_thread
from lut_hw.estimators.quantizer import level_values
from lut_hw.estimators.readout import PosteriorMass
from lut_hw.estimators.table import Table, signed_range
from lut_hw.estimators.table_design.chain import Chain
from lut_hw.estimators.table_design.evidence import Evidence, gather_evidence, is_for_the_field
from lut_hw.estimators.types import Floats, Integers, Progress, no_progress

_LOWEST, _HIGHEST = min(signed_range(SCORE_BITS)), max(signed_range(SCORE_BITS))
# The mean score to aim for where the table helps, which regains trust in SWITCH_SAMPLES / 2. Where
# the table harms, a mean of -_MARGIN / 2 loses trust in the same time.
_MARGIN = 2 * CUSUM_TOP / SWITCH_SAMPLES
_LARGEST_GAIN_DB = 6  # a greater help or harm weighs no more, or a few scenarios would rule
_HARM_WEIGHT = 30  # against 1 for help, since the guard exists to prevent harm
_EXPECTED_WEIGHT = 40  # of the inputs that fit the model or have no interferer
_TOLERATED_MISSES = 0.002  # of the scenarios: about those whose codes truly look like the model's
_RARE_MASS = 1e-6  # keeps the score of an address that few scenarios reach near its first guess
_COMMON_MASS = 1e-4  # an address this likely is in enough scenarios to do without a ceiling
_LIKELIHOOD_CLASSES = 24  # of addresses, each a factor of e less likely than the last
_MASS_HYPOTHESES = 1 << 13
_ITERATIONS = 400

# With no interferer, |estimate - level|^2 on a matched input is about the raw codes' MSE. Harm
# begins near twice that, and sooner where the noise is less than the model's. The first guess
# crosses zero at this multiple, and its mean on a matched input is this many margins.
_LONE_BOUNDARY, _LONE_MARGINS = 1.4, 2.0
_CELL_REACH = 4  # in noise rms: how far outside its cell a lone signal can be
_RARE_GLITCH = 1e-5  # with more glitches than this, mending them is worth more than that bound


class _Attempt(NamedTuple):
    """The settings of one fit."""

    caps_common: bool  # whether a lone signal's ceiling holds for the common addresses too
    ridge: float  # more makes the scores steadier, and less makes the boundary sharper
    # A scenario that is harmed by g dB aims for -g margins, up to this many. Steep aims carry over
    # better to other inputs, but leave less to tell apart inputs that are much alike.
    steepest: float


_ATTEMPTS = (
    _Attempt(True, 1e-3, 6),
    _Attempt(False, 1e-3, 6),
    _Attempt(False, 1e-3, 0.5),
    _Attempt(False, 1e-4, 0.5),
    _Attempt(False, 1e-4, 1),
)


def with_guard(model: Model, table: Table, progress: Progress = no_progress) -> Table:
    """An unguarded table of one channel, with scores added."""
    model = model.without_approximation()
    is_lone = model.signal is not None and not model.interferers
    if is_lone and model.quantizer.glitch <= _RARE_GLITCH:
        table = _within_cells(model, table)
    margin = _MARGIN / model.channels  # the guard adds the channels' scores
    with one_blas_thread():
        nodes = at_most(model, len(table.shape.taps), _MASS_HYPOTHESES)
        mass = Chain.of(table).last_stage(nodes).values(PosteriorMass())
        rarity = np.log(mass.max() / np.maximum(mass, 1e-30))
        classes = rarity.clip(0, _LIKELIHOOD_CLASSES - 1).astype(np.uint8)
        guess = _closeness(table, mass) * _LONE_MARGINS * margin if is_lone else np.zeros(len(mass))
        guess = guess.clip(_LOWEST, _HIGHEST)
        evidence = gather_evidence(model, table, progress)

        best, fewest_faults = guess, (math.inf, math.inf)
        for attempt in _attempts(model, is_lone):
            capped = is_lone & (attempt.caps_common | (mass <= _COMMON_MASS))
            ceiling = np.where(capped, guess, _HIGHEST)
            scores = _fit(evidence, guess, ceiling, classes, margin, attempt)
            faults = evidence.false_alarms(scores, model.channels), evidence.missed_share(scores)
            if faults < fewest_faults:
                best, fewest_faults = scores, faults
            if faults <= (0, _TOLERATED_MISSES):
                break
    return Table(replace(table.shape, guarded=True), table.words, np.rint(best).astype(np.int16))


def _attempts(model: Model, is_lone: bool) -> Sequence[_Attempt]:
    """The settings to try, in turn."""
    if is_lone:
        return _ATTEMPTS
    # In the field, a sharper boundary fits the scenarios better and fresh inputs worse.
    return _ATTEMPTS[1:2] if is_for_the_field(model) else _ATTEMPTS[1:]


def _wanted_cells(table: Table) -> tuple[Integers, int]:
    """The wanted sample's cell in each last-stage address, and its bits: the address's lowest."""
    last = table.shape.stages[-1]
    return np.arange(last.depth) % (1 << last.mask[-1]), last.mask[-1]


def _closeness(table: Table, mass: Floats) -> Floats:
    """How close each address's estimate is to the ADC's own level for the wanted sample.

    It falls with the squared distance: 1 on average under the model, and 0 at `_LONE_BOUNDARY`.
    """
    distance = (table.words[-1] * table.shape.scale - level_values(*_wanted_cells(table))) ** 2
    usual = max(float(mass @ distance), table.shape.scale**2)  # no less than the words' rounding
    return (_LONE_BOUNDARY - distance / usual) / (_LONE_BOUNDARY - 1)


def _within_cells(model: Model, table: Table) -> Table:
    """Keep each estimate near its own sample's cell, which bounds the harm in any one sample.

    Otherwise a jump of phase is taken for a glitch, and a few estimates are wrong by twice the
    amplitude: too briefly for the guard to act, but enough to spoil the MSE.
    """
    (cells, kept), scale = _wanted_cells(table), table.shape.scale
    edges, reach = model.quantizer.edges(kept), _CELL_REACH * model.quantizer.noise
    lowest, highest = np.floor((edges - reach) / scale), np.ceil((edges + reach) / scale)
    allowed = signed_range(table.shape.value_bits)
    values = np.clip(table.words[-1], lowest[cells], highest[cells + 1])
    values = np.clip(values, allowed[0], allowed[-1])
    return Table(table.shape, (*table.words[:-1], values.astype(np.int16)))


def _fit(
    evidence: Evidence,
    guess: Floats,
    ceiling: Floats,
    classes: Integers,
    margin: float,
    attempt: _Attempt,
) -> Floats:
    """Every address's score, before rounding. `classes` group the addresses by likelihood.

    A score is its guess, plus its class's term, plus its own term, limited to its `ceiling`.
    L-BFGS finds the terms that minimise, with sums over the scenarios and over the terms,

        sum of weight * max(aim - sign * mean score, 0)^2  +  ridge * sum of mass * term^2

    where the sign is +1 if the table helps and -1 if it harms.
    """
    from scipy import optimize  # slow to import, and most tables have no guard

    ridge = attempt.ridge
    reached, histograms, helps = evidence.reached, evidence.histograms, evidence.gains > 0
    signs = np.where(helps, 1.0, -1.0)
    aims = margin * np.where(helps, 1, np.clip(-evidence.gains, 0.5, attempt.steepest))
    weights = np.abs(evidence.gains).clip(0, _LARGEST_GAIN_DB) * np.where(helps, 1, _HARM_WEIGHT)
    weights[: evidence.expected] *= _EXPECTED_WEIGHT
    weights /= (aims / margin).clip(1)
    weights /= max(weights.sum(), 1e-9)
    # The unknowns are scaled by the root of their mass, which evens out the curvature.
    mass = histograms.mean(axis=0)
    first, own_ceiling, own_classes = guess[reached], ceiling[reached], classes[reached]
    own_root = np.sqrt(mass + _RARE_MASS)
    class_root = np.sqrt(np.bincount(own_classes, mass, _LIKELIHOOD_CLASSES) + _RARE_MASS)

    def cost(unknowns: Floats) -> tuple[float, Floats]:
        own, shared = np.split(unknowns, [len(reached)])
        unclipped = first + own / own_root + (shared / class_root)[own_classes]
        scores = unclipped.clip(_LOWEST, own_ceiling)
        shortfall = np.maximum(aims - signs * (histograms @ scores), 0)
        slope = -(histograms.T @ (weights * signs * shortfall)) * (scores == unclipped)
        slopes = slope / own_root, np.bincount(own_classes, slope, len(shared)) / class_root
        value = weights @ shortfall**2 + ridge * unknowns @ unknowns
        return value / 2, np.concatenate(slopes) + ridge * unknowns

    start, options = np.zeros(len(reached) + _LIKELIHOOD_CLASSES), {"maxiter": _ITERATIONS}
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x
    own, shared = np.split(best, [len(reached)])
    scores = guess + (shared / class_root)[classes]
    scores[reached] += own / own_root
    return scores.clip(_LOWEST, ceiling)
