"""An estimator as everything outside table design sees it: levels go in, and estimates come out."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lut_hw.estimators.parallel import slices
from lut_hw.estimators.taps import (
    Taps,
    channels_of,
    delay_of,
    quarter_turn,
    span_of,
    stride_of,
    tap_columns,
)
from lut_hw.estimators.types import (
    Floats,
    Integers,
    ModelError,
    Progress,
    Samples,
    level_type,
    no_progress,
)

_CHUNK = 1 << 17  # samples whose windows are held at once


class Estimates(NamedTuple):
    """One entry for each level that went in."""

    values: Samples  # on full scale; complex for I/Q
    trusted: NDArray[np.bool_] | None = None  # False where a guard gave the ADC's own level
    locked: Integers | None = None  # of a tracker: one bit for each line


class Stream(ABC):
    """Turns a run of levels into estimates, a chunk at a time.

    Levels are [sample], or [sample, channel] for I/Q. Output n estimates sample n - `delay`.
    """

    delay: int
    settling: int  # outputs after the start that do not yet show its steady behaviour

    @property
    def cost(self) -> int:
        """Roughly the operations that one estimate takes."""
        return 1

    @abstractmethod
    def start(self) -> Any:
        """The state before the first level."""

    @abstractmethod
    def run(self, levels: Integers, state: Any) -> tuple[Estimates, Any]:
        """The estimates for these levels, and the state to go on from."""


class WindowStream(Stream):
    """A stream whose estimate depends on the last few levels alone. Its state is those levels."""

    def __init__(self, bits: int, taps: Taps, progress: Progress = no_progress) -> None:
        self.bits, self.taps, self._progress = bits, taps, progress
        self.stride, self.delay, self.channels = stride_of(taps), delay_of(taps), channels_of(taps)
        self.settling = span_of(taps) - 1
        self.window = self.settling // self.stride + 1

    @abstractmethod
    def estimate_windows(self, windows: Integers) -> Floats:
        """The estimate for each row of [window, tap] levels: of I, where there are two channels."""

    @property
    def for_q(self) -> "WindowStream":
        """What estimates Q from the turned levels. With like channels, that is this stream."""
        return self

    def start(self) -> Integers:
        return rest_levels(self.bits, self.settling, self.channels)

    def run(self, levels: Integers, state: Integers) -> tuple[Estimates, Integers]:
        padded = np.concatenate([state, levels])
        values = np.empty(len(levels), float if self.channels == 1 else complex)
        for part in slices(len(levels), _CHUNK):
            self._progress("Estimating", part.start / len(levels))
            chunk = padded[part.start : part.stop + self.settling]
            values[part] = self._estimate_run(chunk)
            if self.channels == 2:
                values[part] += 1j * self.for_q._estimate_run(quarter_turn(chunk, self.bits))
        return Estimates(values), padded[len(levels) :]

    def checked(self, levels: ArrayLike, history: ArrayLike | None) -> tuple[Integers, Integers]:
        """A caller's levels and state, if they are usable. With no `history`, the start's."""
        columns = None if self.channels == 1 else self.channels
        state = self.start()
        if history is not None:
            state = checked_codes(history, self.bits, columns, "the history's levels")
        if len(state) != self.settling:
            raise ModelError(f"the history holds {len(state)} levels. Give {self.settling}.")
        return checked_codes(levels, self.bits, columns, "the levels"), state

    def _estimate_run(self, levels: Integers) -> Floats:
        return self.estimate_windows(np.array(tap_columns(levels, self.taps)).T)


def rest_levels(bits: int, count: int, channels: int) -> Integers:
    """The history after a reset: the first level above mid-scale."""
    shape = count if channels == 1 else (count, channels)
    return np.full(shape, 1 << (bits - 1), level_type(bits))


def checked_codes(values: ArrayLike, bits: int, columns: int | None, what: str) -> Integers:
    """A caller's array as unsigned integers that are safe as indices. Raises `ModelError`.

    It must be one-dimensional, or else have that many `columns`. `what` names it in messages.
    """
    wanted_shape = () if columns is None else (columns,)
    try:
        array = np.asarray(values)
    except ValueError:  # ragged rows
        array = np.array(None)
    if array.shape == (0,):
        return np.zeros((0, *wanted_shape), level_type(bits))
    if not array.ndim or array.shape[1:] != wanted_shape or array.dtype.kind not in "iu":
        form = "a one-dimensional array" if columns is None else f"an (n, {columns}) array"
        raise ModelError(f"{what} must be {form} of integers, not {array.dtype} {array.shape}.")
    top = (1 << bits) - 1
    if array.size and not 0 <= array.min() <= array.max() <= top:
        first = np.argwhere((array < 0) | (array > top))[0]
        raise ModelError(
            f"sample {first[0]} is {array[tuple(first)]}, but {what} are 0 to {top}. Give them "
            "as unsigned numbers of the ADC's width."
        )
    return array.astype(level_type(bits), copy=False)
