"""Trading a little mean square error for lower spurs, in the states and in the last stage.

Spurs are the part of the output that the hypothesis fixes: its mean given the hypothesis, less
whatever is a plain multiple of the wanted value. For one tone that is the sum of the harmonics,
and with an interferer it takes in every intermodulation product. It is linear in the values.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lut_hw.estimators.hypotheses import Hypotheses
from lut_hw.estimators.parallel import one_blas_thread
from lut_hw.estimators.table import Shape
from lut_hw.estimators.table_design.chain import LastStage
from lut_hw.estimators.types import Floats, Integers

_LOW_ENOUGH = 10**-6.5  # of the wanted power: under the dither's floor in 2^20 samples
_MSE_ALLOWANCE = 10**0.07 - 1  # 0.7 dB of the dithered output's MSE
_ASCENT_STEP = 0.4  # the share of a spur cancelled in a round; under 1, since the states move too
_BACK_OFF = 0.9  # what is kept of the predistortion in a round that is over the MSE allowance
_PENALTIES = 0.5 ** np.arange(1, 20)  # halving finds the allowance's edge to within a factor of 2
_SOLVER_STEPS = 150  # of L-BFGS: enough, since each solve starts from the one before
_POLISHED = 4096  # the likeliest addresses, whose rounding is chosen and not just nearest
_POLISH_PASSES = 8  # after this many, few words still move
_TINY = 1e-30  # keeps an unreached address or hypothesis from dividing by zero


@dataclass(frozen=True)
class DitheredOutput:
    """The requantized, dithered output of `bits` bits, whose spurs are to be low."""

    bits: int

    @property
    def peak(self) -> float:
        """The highest level. An estimate beyond it saturates the output, which makes spurs."""
        return 1 - 2.0**-self.bits

    def allowance(self, mse: float) -> float:
        """How much may be added to an estimate's MSE. Dither adds LSB^2 / 6 to the output's."""
        return _MSE_ALLOWANCE * (mse + 4.0 ** (1 - self.bits) / 6)


class Predistortion:
    """Aims a cascade's design away from the wanted value, against the spurs that it makes.

    This is dual ascent: the shift is the Lagrange multiplier of "no spur under this hypothesis".
    The words are discrete, so the ascent never converges, and the spurs wander by a few dB from
    round to round. `spur_power` is that of the words which `aimed` last saw, so that a design can
    keep its best round.
    """

    def __init__(self, output: DitheredOutput) -> None:
        self._output = output
        self._shift: Floats | float = 0.0
        self._least_mse = self.spur_power = np.inf

    def aimed(
        self, hypotheses: Hypotheses, arrivals: sparse.csr_array, chance: Floats, moment: Floats
    ) -> tuple[Floats, Floats]:
        """The last stage's [hypothesis, cell] `moment` after one more step, and its values.

        1. Find the values that the present shift gives, and each hypothesis's spur under them.
        2. Move each hypothesis's target against its spur; or, if the MSE has risen by more than
           the allowance, shrink the whole shift instead.

        `arrivals` is the [hypothesis, state] joint ahead of the last stage. `chance` is the
        likelihood of each of its cells, and `moment` is that times the wanted value.
        """
        mass, plain = np.maximum(arrivals.T @ chance, _TINY), arrivals.T @ moment

        def aim() -> tuple[Floats, Floats]:
            shifted = (moment + (chance.T * self._shift).T).astype(np.float32)
            peak = self._output.peak
            return shifted, np.clip(arrivals.T @ shifted / mass, -peak, peak)

        values = aim()[1]
        root = np.sqrt(hypotheses.weights)
        means = np.sum((arrivals @ values) * chance, axis=1) / root
        spurs = _without(_gain_direction(hypotheses, root), means) / root
        power = np.sum(arrivals.sum(axis=1) * hypotheses.wanted_squared)
        mse = float(power + np.sum((mass * values - 2 * plain) * values, dtype=float))
        self.spur_power = float(hypotheses.weights @ spurs**2)
        self._least_mse = min(self._least_mse, mse)
        if mse - self._least_mse > self._output.allowance(self._least_mse):
            self._shift = _BACK_OFF * self._shift
        else:
            self._shift = self._shift - _ASCENT_STEP * spurs
        return aim()


def spur_power(last: LastStage, values: Floats) -> float:
    """The power of all spurs together, over that of the wanted signal in the output.

    That is the carrier's power, as in dBc: E[output * wanted]^2 / E[wanted^2]. It leaves out the
    output's noise, or a noisier table would seem to have lower spurs.
    """
    joint = last.paths().joint.astype(float)
    weights = np.maximum(joint.sum(axis=1), _TINY)
    root = np.sqrt(weights)
    spurs = _without(_gain_direction(last.hypotheses, root), joint @ values / root)
    wanted = np.sum(weights * last.hypotheses.wanted_squared)
    correlation = (np.sum(joint @ values**2) + wanted - last.mse(values)) / 2
    return float(spurs @ spurs / max(correlation**2 / wanted, _TINY))


def low_spur_words(
    last: LastStage, values: Floats, shape: Shape, output: DitheredOutput
) -> Integers:
    """The last stage's words: near `values`, but with lower spurs.

    1. Minimise spur power + penalty * mean square departure from `values`, within `output`'s range.
    2. Halve the penalty and solve again, until the spurs are low enough or the MSE allowance is
       spent.
    3. Round to whole words by coordinate descent on the same cost.
    """
    scale, half = shape.scale, 1 << (shape.value_bits - 1)
    top = math.floor(output.peak / scale)
    limits = max(-half, -top), min(half - 1, top)
    joint = last.paths().joint.astype(float).tocsc()
    reached = np.flatnonzero(np.diff(joint.indptr))
    words = np.clip(values / scale, *limits)
    with one_blas_thread():
        problem = _Problem(last, joint[:, reached], values[reached] / scale, scale, limits)
        allowed = output.allowance(last.mse(words * scale)) / scale**2
        start = problem.departure(words[reached])
        best, penalty = words[reached], 1.0
        for weaker in _PENALTIES:
            if problem.spur_power(best) < _LOW_ENOUGH * problem.wanted_power:
                break
            trial = problem.solve(best, weaker)
            if problem.departure(trial) - start > allowed:
                break
            best, penalty = trial, weaker
        words[reached] = problem.rounded(best, penalty)
    return np.rint(words).astype(np.int16)


class _Problem:
    """Least spur power + penalty * mean square departure from the estimator's values."""

    def __init__(
        self,
        last: LastStage,
        joint: sparse.csc_array,
        values: Floats,
        scale: float,
        limits: tuple[int, int],
    ) -> None:
        weights = np.maximum(joint.sum(axis=1), _TINY)
        self.wanted_power = float(np.sum(weights * last.hypotheses.wanted_squared)) / scale**2
        self._means = sparse.csc_array(sparse.diags_array(weights**-0.5) @ joint)
        self._gain = _gain_direction(last.hypotheses, np.sqrt(weights))
        self._mass, self._values, self._limits = joint.sum(axis=0), values, limits

    def spur_power(self, words: Floats) -> float:
        return float(np.sum(self._spurs(words) ** 2))

    def departure(self, words: Floats) -> float:
        """The mean square distance from the estimator's values, which is what the MSE gains."""
        return float(self._mass @ (words - self._values) ** 2)

    def solve(self, start: Floats, penalty: float) -> Floats:
        from scipy import optimize  # slow to import, and most tables never need it

        root = np.sqrt(self._mass)  # the change of variables that evens out the curvature

        def cost(scaled: Floats) -> tuple[float, Floats]:
            spurs, away = self._spurs(scaled / root), scaled - root * self._values
            slope = self._means.T @ spurs / root / penalty + away
            return float(spurs @ spurs / penalty + away @ away), 2 * slope

        bounds = optimize.Bounds(self._limits[0] * root, self._limits[1] * root)
        options = {"maxiter": _SOLVER_STEPS}
        result = optimize.minimize(
            cost, start * root, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return np.asarray(result.x / root)

    def rounded(self, words: Floats, penalty: float) -> Floats:
        """Round the likeliest words first, letting each later one make up for the earlier."""
        order = np.argsort(-self._mass, kind="stable")
        words = words.copy()
        words[order[_POLISHED:]] = np.rint(words[order[_POLISHED:]])
        spurs, ends = self._spurs(words), self._means.indptr
        for _ in range(_POLISH_PASSES):
            for address in order[:_POLISHED]:
                entries = slice(ends[address], ends[address + 1])
                column: Floats = np.zeros(len(spurs))
                column[self._means.indices[entries]] = self._means.data[entries]
                column = _without(self._gain, column)
                stiffness = penalty * self._mass[address]
                slope = column @ spurs + stiffness * (words[address] - self._values[address])
                ideal = words[address] - slope / (column @ column + stiffness)
                word = min(max(round(ideal), self._limits[0]), self._limits[1])
                spurs += column * (word - words[address])
                words[address] = word
        return words

    def _spurs(self, words: Floats) -> Floats:
        return _without(self._gain, self._means @ words)


def _gain_direction(hypotheses: Hypotheses, root_weights: Floats) -> Floats:
    """The unit vector along which a change of the means is a change of gain, and no spur."""
    if hypotheses.wanted is None:
        return np.zeros(len(hypotheses))
    direction = root_weights * hypotheses.wanted
    return np.asarray(direction / np.linalg.norm(direction))


def _without(direction: Floats, vector: Floats) -> Floats:
    """The vector less its projection on a unit `direction`."""
    return np.asarray(vector - direction * (direction @ vector))
