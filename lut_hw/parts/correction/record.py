"""What a calibration found, in the form in which a table file keeps it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lut_hw.estimators.correction.measurement import Measurement, Spur
from lut_hw.estimators.correction.verdict import Verdict
from lut_hw.estimators.types import Floats

_POINTS = 1024  # of a spectrum: about as many as a plot is wide


@dataclass(frozen=True)
class Spectra:
    """One capture before and after, at points evenly spaced from 0 to half the sample rate.

    Each point is the highest of its bins, so that no spur is hidden.
    """

    name: str
    before_dbfs: tuple[float, ...]
    after_dbfs: tuple[float, ...]
    tone_dbfs: float
    spurs: tuple[Spur, ...]

    @classmethod
    def of(cls, measured: Measurement) -> Self:
        before, after = map(_peaks, (measured.before_dbfs, measured.after_dbfs))
        tone_dbfs = round(float(20 * np.log10(measured.amplitude)), 2)
        return cls(measured.name, before, after, tone_dbfs, tuple(measured.spurs))


@dataclass(frozen=True)
class CalibrationRecord:
    verdict: Verdict
    spectra: Spectra  # of samples that played no part in the fit

    def mean_square_errors(self) -> tuple[float, float]:
        """The captures' mean noise and distortion on full scale, after and before."""
        captures = self.verdict.captures
        powers = np.array([capture.amplitude**2 / 2 for capture in captures])
        sinad_db = np.array([(x.after.sinad_db, x.before.sinad_db) for x in captures])
        after, before = (powers[:, None] * 10 ** (-sinad_db / 10)).mean(axis=0)
        return float(after), float(before)


def _peaks(spectrum: Floats) -> tuple[float, ...]:
    starts = np.linspace(0, len(spectrum), min(len(spectrum), _POINTS), endpoint=False)
    return tuple(np.maximum.reduceat(spectrum, starts.astype(int)).round(1).tolist())
