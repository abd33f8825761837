"""What a fit is given: an ADC's levels, and the wider samples that they were cut from, if any."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lut_hw.estimators.measuring.metrics import alias
from lut_hw.estimators.quantizer import as_parts, uniform_thresholds
from lut_hw.estimators.types import Floats, Integers

# Wide samples are fitted as the levels of a finer ADC, so that one likelihood serves both, and
# clipping is understood. This many bits resolve the least noise that `fit` writes in a spec.
_FINEST_BITS = 8


class Cells:
    """The quantizer cell that each sample fell in, and what that shows of the thresholds.

    `levels` is given as (n,), or (n, 2) for I/Q. It is kept *flat*, with I and Q in turn, and so is
    every array of this package that has one value for each real sample. `count` is n.

    `ideal` are the thresholds on full scale. A fit may move them by a gain and an offset, or find
    them uneven. `lsb` is the step of the ADC that the table is for.

    A threshold is `crossed` if there are samples on both sides of it. It takes two such to show the
    input's scale, and then `has_gain` is true.
    """

    def __init__(self, levels: Integers, ideal: Floats, lsb: float) -> None:
        self.levels, self.count = levels.astype(np.int32).ravel(), len(levels)
        self.iq, self.channels = levels.ndim == 2, levels.ndim
        self.ideal, self.lsb = ideal, lsb
        self.histogram = np.bincount(self.levels, minlength=len(ideal) + 1)
        below = np.cumsum(self.histogram)[:-1]
        self.crossed = (below > 0) & (below < len(self.levels))
        # `gain @ thresholds` is the slope of the best straight line through the crossed ones.
        self.has_gain = bool(self.crossed.sum() > 1)
        self.gain = np.zeros(len(ideal))
        if self.has_gain:
            centred = self.crossed * (ideal - ideal[self.crossed].mean())
            self.gain = centred / (centred @ centred)
        # `crookedness @ thresholds` is how far each lies from the best straight line.
        straight = np.stack([np.ones_like(ideal), ideal], axis=1)
        self.crookedness = np.eye(len(ideal)) - straight @ np.linalg.pinv(straight)

    @cached_property
    def values(self) -> Floats:
        """The middle of each sample's cell, on full scale."""
        step = self.ideal[1] - self.ideal[0] if len(self.ideal) > 1 else self.lsb
        edges = np.concatenate([[self.ideal[0] - step], self.ideal, [self.ideal[-1] + step]])
        return np.asarray((edges[:-1] + edges[1:])[self.levels] / 2)

    def series(self, flat: Floats) -> NDArray[Any]:
        """One value for each instant: I + jQ, or the real sample."""
        return flat[::2] + 1j * flat[1::2] if self.iq else flat

    def flat(self, series: NDArray[Any]) -> Floats:
        """The inverse of `series`. Of real samples, it drops an inverse FFT's imaginary part."""
        return as_parts(series).ravel() if self.iq else series.real

    def alias(self, frequency: float) -> float:
        return alias(frequency, self.iq)


def carrier_angles(phases: Floats, iq: bool) -> Floats:
    """Flat angles whose cosines are a carrier with these phases: Q lags I by a quarter turn."""
    if not iq:
        return phases
    pairs = np.stack([phases, phases - np.pi / 2], axis=-1)
    return pairs.reshape(*phases.shape[:-1], 2 * phases.shape[-1])


@dataclass(frozen=True, eq=False)
class Observation:
    """Levels of a `bits`-bit ADC: (n,), or (n, 2) for I and Q.

    `wide` are the samples, on the ADC's full scale, that were cut to those levels at evenly spaced
    thresholds.
    """

    levels: Integers
    bits: int
    wide: Floats | None = None

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, part: slice | Integers) -> "Observation":
        wide = None if self.wide is None else self.wide[part]
        return replace(self, levels=self.levels[part], wide=wide)

    @property
    def iq(self) -> bool:
        return self.levels.ndim == 2

    @property
    def lsb(self) -> float:
        return 2.0 ** (1 - self.bits)

    def cells(self, thresholds: Floats | None = None) -> Cells:
        """The ADC's own cells, or finer ones from wide samples.

        `thresholds` are the ADC's, if they are known not to be even.
        """
        if self.wide is None:
            ideal = uniform_thresholds(self.bits) if thresholds is None else thresholds
            return Cells(self.levels, ideal, self.lsb)
        span = max(float(np.abs(self.wide).max()), 1.0)
        return self._cut(self.wide, span, _width(self.wide, self.bits))

    def coarse_cells(self, bits: int) -> Cells:
        """`cells`, but wide samples are cut to so many bits, or to the ADC's if that has more.

        They are cut across their own range, so that faint ones too use every cell.
        """
        if self.wide is None:
            return self.cells()
        return self._cut(self.wide, float(np.abs(self.wide).max()), max(bits, self.bits))

    def _cut(self, wide: Floats, peak: float, bits: int) -> Cells:
        thresholds = peak * uniform_thresholds(bits)
        return Cells(np.searchsorted(thresholds, wide, side="right"), thresholds, self.lsb)

    def stretches(self, count: int, length: int) -> "Observation":
        """`count` runs of `length` samples from across the whole, end to end; or all of it."""
        if count * length >= len(self):
            return self
        # Uneven gaps, so that the runs do not all meet a periodic input at the same phase.
        slack = len(self) // count - length
        starts = np.arange(count) * (slack + length)
        starts += np.random.default_rng(0).integers(0, slack + 1, count)
        return self[(starts[:, None] + np.arange(length)).ravel()]


def _width(wide: Floats, bits: int) -> int:
    """The width of the codes that wide samples stand for, up to `_FINEST_BITS`."""
    for width in range(bits + 1, _FINEST_BITS):
        if np.all((wide + 1) * (1 << width) % 2 == 1):  # the middles of that ADC's cells
            return width
    return _FINEST_BITS
