"""The estimators in floating point, with no table, for windows of any allowed length."""

from collections.abc import Callable
from functools import cached_property, partial

from numpy.typing import ArrayLike

from lut_hw.estimators.hypotheses import Hypotheses
from lut_hw.estimators.limits import MAX_HYPOTHESES, MAX_WINDOW
from lut_hw.estimators.linear import linear_filter
from lut_hw.estimators.model import Model
from lut_hw.estimators.posterior import Posterior
from lut_hw.estimators.readout import Estimator, readout_for
from lut_hw.estimators.resolution import resolve
from lut_hw.estimators.stream import WindowStream, checked_codes
from lut_hw.estimators.types import Floats, Integers, ModelError, Progress, Samples, no_progress


class ExactEstimator(WindowStream):
    """What a table of unlimited size and precision would hold.

    It reads the last `taps` of the model's taps: for real samples, that is the window.
    """

    def __init__(
        self,
        model: Model,
        taps: int,
        estimator: Estimator = "mmse",
        progress: Progress = no_progress,
        most_hypotheses: int = MAX_HYPOTHESES,
    ) -> None:
        if not 1 <= taps <= MAX_WINDOW:
            raise ModelError(f"the window must be 1 to {MAX_WINDOW}, not {taps}.")
        super().__init__(model.quantizer.bits, model.last_taps(taps), progress)
        self.model = model
        self.estimator = estimator
        self.readout = readout_for(model, taps, estimator)
        self._most_hypotheses = most_hypotheses

    @cached_property
    def hypotheses(self) -> Hypotheses:
        most = self._most_hypotheses
        return resolve(self.model, len(self.taps), self.readout, most, self._progress)

    @cached_property
    def for_q(self) -> "ExactEstimator":
        if not self.model.needs_own_q:
            return self
        options = self.estimator, self._progress, self._most_hypotheses
        return ExactEstimator(self.model.for_q(), len(self.taps), *options)

    @property
    def cost(self) -> int:
        return len(self.taps) if self.estimator == "lmmse" else len(self.hypotheses)

    def estimate(self, levels: ArrayLike, history: ArrayLike | None = None) -> Samples:
        """The estimate at each level, on full scale. Output n estimates sample n - `delay`.

        Levels count from 0 at the lowest. For I/Q they are [sample, channel], and the estimates
        are complex. `history` holds the (window - 1) * stride levels before the first.
        """
        return self.run(*self.checked(levels, history))[0].values

    def estimate_windows(self, windows: ArrayLike) -> Floats:
        checked = checked_codes(windows, self.bits, len(self.taps), "the levels")
        return self._estimate_windows(checked)

    @cached_property
    def _estimate_windows(self) -> Callable[[Integers], Floats]:
        if self.estimator == "lmmse":
            fir = linear_filter(self.model, [self.bits] * len(self.taps))
            return partial(fir.estimate_windows, bits=self.bits)
        return Posterior(self.hypotheses, self.readout).estimate_windows
