"""The integer tables and settings that an adaptive core runs on. `words` gives their units."""

from dataclasses import dataclass, fields

import numpy as np

from lut_hw.estimators.adaptive import words as w
from lut_hw.estimators.limits import MAX_STRIDE
from lut_hw.estimators.memory import Column, Memory, check_words
from lut_hw.estimators.table import signed_range
from lut_hw.estimators.types import Integers

MOST_ADDRESS_BITS = 11  # so that each table is one bank of block RAM deep, in every family
_WORD_BITS = 16


@dataclass(frozen=True, eq=False)
class AdaptiveTables:
    """The fields' names are those of the table file."""

    wants_noise: bool  # the estimate is the remainder; otherwise it is what can be predicted
    value_bits: int  # of an estimate
    reach: int  # the predictor's taps on each side
    stride: int  # samples from tap to tap
    offset_shift: int  # low bits of an offset that are dropped before it is binned
    offset_bits: int  # bits of an offset that are kept
    step_shift: int  # bits of an accumulator under its weight, which set the LMS's step
    margin: int  # the mean advantage under which the core passes the ADC's level on
    average_shift: int  # low bits of the mean advantage that `interference` does not read
    # These are [channel, address].
    centres: Integers  # level -> the middle of its cell, in the prediction's units
    kinds: Integers  # level -> the kind of its cell
    references: Integers  # level -> its surprise with no prediction, with FINE_BITS more
    bins: Integers  # kind, offset of the centre from the prediction -> bin
    errors: Integers  # sigma, bin -> the LMS error
    sigma_scores: Integers  # sigma, bin -> the step of sigma's accumulator
    surprises: Integers  # sigma, bin -> the surprise
    estimates: Integers  # sigma, bin -> the noise, or else what to add to the ADC's level
    interference: Integers  # the mean advantage, in offset binary -> dB. One for both channels

    def __post_init__(self) -> None:
        """The compiled loops do not check their indices, so every word must be within range."""
        if not (
            self.centres.ndim == self.bins.ndim == self.errors.ndim == 2
            and self.channels in (1, 2)
            and 1 <= self.bits <= w.MOST_ADC_BITS
            and 1 <= self.bin_bits <= MOST_ADDRESS_BITS - w.SIGMA_BITS
            and 2 <= self.value_bits <= _WORD_BITS
            and 1 <= self.reach <= w.MOST_REACH
            and 1 <= self.stride <= MAX_STRIDE
            and 0 <= self.offset_shift <= 8
            and 2 <= self.offset_bits < self.offset_bits + self.kind_bits <= MOST_ADDRESS_BITS
            and w.least_step_shift(self.bits, self.channels) <= self.step_shift <= 16
            and 0 <= self.margin < 1 << w.SURPRISE_BITS
            and 0 <= self.average_shift <= 4
        ):
            raise ValueError("the predictor's form is impossible")
        by_level, by_offset, by_bin = (
            (self.channels, 1 << bits)
            for bits in (self.bits, self.kind_bits + self.offset_bits, w.SIGMA_BITS + self.bin_bits)
        )
        largest_error = (1 << (w.error_bits(self.bits) - 1)) - 1
        limits = {
            "centres": (by_level, signed_range(self.weight_bits + self.bits)),
            "kinds": (by_level, range(1 << self.kind_bits)),
            "references": (by_level, range(1 << (w.SURPRISE_BITS + w.FINE_BITS))),
            "bins": (by_offset, range(1 << self.bin_bits)),
            "errors": (by_bin, range(-largest_error, largest_error + 1)),
            "sigma_scores": (by_bin, signed_range(w.SIGMA_SCORE_BITS)),
            "surprises": (by_bin, range(1 << w.SURPRISE_BITS)),
            "estimates": (by_bin, signed_range(self.value_bits)),
            "interference": ((1 << w.AVERAGE_INDEX_BITS,), range(1 << w.INTERFERENCE_BITS)),
        }
        for name, (shape, allowed) in limits.items():
            check_words(f"the predictor's {name}", getattr(self, name), shape, np.int16, allowed)

    def check_levels(self, levels: Integers) -> None:
        """Raise ValueError for a level out of range, which the compiled loops would index with."""
        if len(levels) and not 0 <= levels.min() <= levels.max() < 1 << self.bits:
            raise ValueError(f"a level does not fit in {self.bits} bits")

    @classmethod
    def names(cls) -> tuple[list[str], list[str]]:
        """The names of the fields that are numbers, and of those that are arrays."""
        numbers = [field.name for field in fields(cls) if field.type in (int, bool)]
        return numbers, [field.name for field in fields(cls) if field.name not in numbers]

    def memories(self, channel: int) -> dict[tuple[str, ...], Memory]:
        """A channel's block RAMs, by the names of the tables that stand side by side in each."""
        formats = {  # each table's width, and whether it is signed
            "bins": (self.bin_bits, False),
            "errors": (w.error_bits(self.bits), True),
            "sigma_scores": (w.SIGMA_SCORE_BITS, True),
            "surprises": (w.SURPRISE_BITS, False),
            "estimates": (self.value_bits, True),
        }
        scores = "errors", "sigma_scores", "surprises"
        fit = sum(formats[name][0] for name in scores) <= _WORD_BITS
        groups = [("bins",), *([scores] if fit else [scores[:2], scores[2:]]), ("estimates",)]
        return {
            names: Memory(
                f"predictor_{'iq'[channel]}_{names[0]}",
                tuple(Column(getattr(self, name)[channel], *formats[name]) for name in names),
            )
            for names in groups
        }

    @property
    def channels(self) -> int:
        return len(self.centres)

    @property
    def bits(self) -> int:
        """The ADC's resolution."""
        return int(self.centres.shape[1] - 1).bit_length()

    @property
    def weight_bits(self) -> int:
        return w.weight_bits(self.bits)

    @property
    def kind_bits(self) -> int:
        return int(self.bins.shape[1] - 1).bit_length() - self.offset_bits

    @property
    def bin_bits(self) -> int:
        return int(self.errors.shape[1] - 1).bit_length() - w.SIGMA_BITS

    @property
    def delay(self) -> int:
        """Output n is about sample n - delay."""
        return self.reach * self.stride + w.PIPELINE_DELAY

    @property
    def first_scored(self) -> int:
        """Outputs before this one rest on the history that a reset left, and are not used."""
        return self.delay + self.reach * self.stride
