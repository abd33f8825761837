"""From the numbers in a capture to an ADC's codes."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from lut_hw.captures.capture import CHUNK, Capture, Survey
from lut_hw.captures.column import Numbers, in_step
from lut_hw.captures.options import CaptureOptions
from lut_hw.captures.readers.formats import open_capture
from lut_hw.errors import InputError, LutHwWarning
from lut_hw.estimators.quantizer import ideal_levels
from lut_hw.estimators.types import Floats, Integers
from lut_hw.spec.coding import CodingName, codes_by_level, levels_by_code, recoded

MAX_WHOLE = 1 << 28  # samples that are read into memory at once
# So many odd numbers in a row are no accident: they are levels such as -3, -1, 1, 3.
ODD_EVIDENCE = 32
# Of full scale. Sound 2-bit samples may keep to the inner levels, but a peak as low as this
# points to narrower codes in a wide type, such as 12 bits in a .cs16 file.
_FAINT = 1 / 8


class _Rule(NamedTuple):
    levels: Callable[[Numbers], Numbers]
    description: str
    assumes_coding: bool = False
    wide: Callable[[Numbers], Floats] | None = None  # the values on full scale, before a cut


class CodeStream:
    """A capture's samples as the codes of a `bits`-bit ADC with the given coding.

    Codes and levels have the shape (n,), or (n, 2) if the capture was opened as I and Q. The whole
    capture is checked first, so how it is read never depends on the chunks. `description` says how.
    `assumes_coding` is true if the file holds bare codes, taken to be in that coding already.
    `is_cut` is true if it holds analog values or wider codes, which an ideal ADC cuts to `bits`.
    Unless it `warns`, it says nothing of values that saturate or that are too faint.
    """

    def __init__(
        self, capture: Capture, bits: int, coding: CodingName | Sequence[int], warns: bool = True
    ) -> None:
        self._warns = warns
        self.capture, self.bits, self.coding, self.iq = capture, bits, coding, capture.iq
        self.samples, self.sample_rate = capture.samples, capture.sample_rate
        if capture.options.invert_q and not self.iq:
            raise InputError("--invert-q is for I/Q samples, and these are real. Leave it out.")
        if not isinstance(coding, str):
            _check_listed(coding, bits)
        self._codes = codes_by_level(coding, bits)
        self._levels, self.description, self.assumes_coding, self._wide = self._choose_rule()
        self.is_cut = self._wide is not None
        self._negated = [column.negated for column in capture.channels]
        if self.iq:
            (i, q), signs = capture.channels, ["-" if minus else "+" for minus in self._negated]
            source = "" if i.part else f", with I from column {i.name} and Q from {q.name}"
            self.description = f"{signs[0]}I {signs[1]} jQ in {self.description}{source}".lstrip(
                "+"
            )
        elif self._negated[0]:
            self.description += ", negated"
        if capture.sampled:
            self.description += f", taken {capture.sampled}"

    def level_chunks(self, chunk: int = CHUNK, first: int = 0) -> Iterator[Integers]:
        """The levels from sample `first` on, at most `chunk` at a time."""
        top = (1 << self.bits) - 1
        for blocks in self._blocks(chunk, first):
            read = [self._levels(block).astype(np.uint8, copy=False) for block in blocks]
            levels = [top - x if minus else x for x, minus in zip(read, self._negated, strict=True)]
            yield np.stack(levels, axis=1) if self.iq else levels[0]

    def chunks(self, chunk: int = CHUNK) -> Iterator[Integers]:
        """The codes, at most `chunk` at a time."""
        return (recoded(self._codes, levels) for levels in self.level_chunks(chunk))

    def read_levels(self, limit: int | None = None, first: int = 0) -> Integers:
        """The levels from sample `first` on: all, or at most `limit`."""
        count = self._count(limit, first)
        levels = np.empty((count, 2) if self.iq else count, np.uint8)
        return _filled(levels, self.level_chunks(min(count, CHUNK), first))

    def read_wide(self, limit: int | None = None, first: int = 0) -> Numbers:
        """The same samples before they were cut, on a full scale of -1 to 1. Needs `is_cut`.

        They are complex for I/Q. Analog values beyond the full scale are not clipped.
        """
        if (wide := self._wide) is None:
            raise ValueError(f"{self.capture.path} holds only the ADC's own codes")
        count = self._count(limit, first)
        units = [-u if minus else u for u, minus in zip((1, 1j), self._negated, strict=False)]
        chunks = (
            sum(unit * wide(block) for unit, block in zip(units, blocks, strict=True))
            for blocks in self._blocks(min(count, CHUNK), first)
        )
        return _filled(np.empty(count, complex if self.iq else float), chunks)

    def read(self, limit: int | None = None) -> Integers:
        """All the codes, or the first `limit`."""
        return self._codes[self.read_levels(limit)]

    def _blocks(self, chunk: int, first: int) -> Iterator[list[Numbers]]:
        return in_step(self.capture.values(each, chunk, first) for each in self.capture.channels)

    def _count(self, limit: int | None, first: int) -> int:
        count = min(self.samples - first, limit or self.samples)
        if count > MAX_WHOLE:
            raise InputError(
                f"{self.capture.path} holds {count:,} samples, and this command reads at most "
                f"{MAX_WHOLE:,}. Choose a part with --skip and --take."
            )
        return count

    def _choose_rule(self) -> _Rule:
        capture, options = self.capture, self.capture.options
        survey = capture.survey(*capture.channels)
        if options.full_scale or capture.column.analog or survey.fractions:
            return self._analog_rule(survey)
        listed = len(options.coding).bit_length() - 1 if isinstance(options.coding, tuple) else 0
        width = options.capture_bits or max(self._width(survey), listed)
        if width < self.bits:
            raise InputError(
                f"{capture.path} holds {width}-bit codes, too few for a {self.bits}-bit ADC. "
                f"Use a {width}-bit spec."
            )
        rule = self._integer_rule(survey, width)
        if width == self.bits:
            return rule
        dropped = width - self.bits
        cut = _Rule(
            lambda block: rule.levels(block) >> dropped,
            f"the top {self.bits} bits of {rule.description}",
            wide=lambda block: (rule.levels(block) + 0.5) / (1 << (width - 1)) - 1,
        )
        if survey.least < 0 or capture.column.coding:
            self._check_use(cut, survey)
        return cut

    def _width(self, survey: Survey) -> int:
        """The file's own width, unless it is only a wide box around the ADC's codes."""
        half, stated = 1 << (self.bits - 1), self.capture.column.width or self.bits
        fits = survey.least >= 0 and survey.most < 2 * half
        fits |= -half <= survey.least and survey.most < half
        fits |= survey.all_odd and -2 * half < survey.least and survey.most < 2 * half
        return min(stated, self.bits) if fits else stated

    def _integer_rule(self, survey: Survey, width: int) -> _Rule:
        column, asked = self.capture.column, self.capture.options.coding
        half = 1 << (width - 1)
        stated = column.coding if (column.width or width) == width or width > self.bits else None
        signed = survey.least < 0 or stated == "twos-complement"
        if survey.least < 0 and survey.all_odd and not stated:
            fits_signed = -half <= survey.least and survey.most < half
            if self.samples >= ODD_EVIDENCE or not fits_signed:
                self._check_range(survey, 1 - 2 * half, 2 * half - 1, width)
                whole = np.min_scalar_type(-2 * half)
                return _Rule(
                    lambda block: (block.astype(whole) >> 1) + half,
                    f"{width}-bit odd levels, {1 - 2 * half} to {2 * half - 1}",
                )
        if signed and not stated:
            self._check_stray_negative(survey, half)
        self._check_range(survey, *((-half, half - 1) if signed else (0, 2 * half - 1)), width)
        coding = asked or ("twos-complement" if signed else stated) or self.coding
        if isinstance(asked, tuple):
            _check_listed(asked, width)
        elif not isinstance(coding, str) and width > self.bits:
            raise InputError(
                f"the spec lists {self.bits}-bit codes, which says nothing of the {width}-bit "
                f"ones in {self.capture.path}. Give --coding."
            )
        if isinstance(coding, str):
            description = f"{width}-bit {coding} codes"
        else:
            order = ",".join(map(str, coding[:8])) + ",..." * (len(coding) > 8)
            description = f"{width}-bit codes in the order {order}"
        return _Rule(_decoder(coding, width), description, not (asked or signed or stated))

    def _check_stray_negative(self, survey: Survey, half: int) -> None:
        """Among unsigned codes, blame the negative one and not the first in the upper half."""
        if survey.most >= half and survey.most < 2 * half:
            raise InputError(
                f"{self.capture.find(lambda block: block < 0)} is negative, but "
                f"{self.capture.find(lambda block: block >= half)} is too large for a signed "
                f"{half.bit_length()}-bit code. Correct one, or give --capture-bits or "
                "--full-scale if the codes are wider."
            )

    def _check_range(self, survey: Survey, low: int, high: int, width: int) -> None:
        if survey.least < low or survey.most > high:
            raise InputError(
                f"{self.capture.find(lambda block: (block < low) | (block > high))} is outside "
                f"{low} to {high}, the range of {width}-bit codes; the values run from "
                f"{survey.least} to {survey.most}. If they are wider codes, give their width with "
                "--capture-bits, or the value at full scale with --full-scale."
            )

    def _analog_rule(self, survey: Survey) -> _Rule:
        capture, options = self.capture, self.capture.options
        low, high = options.full_scale or (-1.0, 1.0)
        stray = survey.fractions < self.samples / 10 and not capture.column.analog
        if not options.full_scale and survey.fractions and (stray or options.capture_bits):
            raise InputError(
                f"{capture.find(lambda block: block != np.rint(block))} is not a whole number, "
                "so it is no code. Correct it, or give --full-scale if the values are volts."
            )
        if (survey.least < low or survey.most > high) and (self._warns or not options.full_scale):
            outside = (
                f"{capture.find(lambda block: (block < low) | (block > high))} is outside the "
                f"full scale, {low:g} to {high:g}; the values run from {survey.least:g} to "
                f"{survey.most:g}."
            )
            if not options.full_scale:
                raise InputError(f"{outside} Give the ADC's range with --full-scale.")
            warnings.warn(f"{outside} They saturate, as in an ADC.", LutHwWarning, stacklevel=1)
        middle, peak = (low + high) / 2, (high - low) / 2

        def wide(block: Numbers) -> Floats:
            return (block.astype(float) - middle) / peak

        rule = _Rule(
            lambda block: ideal_levels(wide(block), self.bits),
            f"values cut to {self.bits} bits on a full scale of {low:g} to {high:g}",
            wide=wide,
        )
        if not options.full_scale:
            self._check_use(rule, survey)
        return rule

    def _check_use(self, rule: _Rule, survey: Survey) -> None:
        extremes = np.array([survey.least, survey.most])
        lowest, highest = rule.levels(extremes).tolist()
        is_faint = self.bits == 2 and rule.wide and abs(rule.wide(extremes)).max() < _FAINT
        if self._warns and (is_faint or abs(highest - lowest) < min(2, self.bits - 1)):
            warnings.warn(
                f"read as {rule.description}, {self.capture.path} spans at most two levels: its "
                f"values run from {survey.least:g} to {survey.most:g}. Check --full-scale or "
                "--capture-bits.",
                LutHwWarning,
                stacklevel=1,
            )


def _check_listed(coding: Sequence[int], width: int) -> None:
    if len(coding) != 1 << width:
        raise InputError(
            f"the coding lists {len(coding)} codes, and {width}-bit ones need {1 << width:,}. "
            "Correct --coding, or the number of bits."
        )


def _filled(array: Numbers, chunks: Iterable[Any]) -> Numbers:
    """The array, holding as much of the chunks as it has room for."""
    filled = 0
    for chunk in chunks:
        array[filled : filled + len(chunk)] = chunk[: len(array) - filled]
        filled += len(chunk)
        if filled >= len(array):
            break
    return array


def _decoder(coding: CodingName | Sequence[int], width: int) -> Callable[[Numbers], Numbers]:
    """Levels from the low `width` bits of whole numbers."""
    mask = (1 << width) - 1
    if width <= 16:
        levels = levels_by_code(codes_by_level(coding, width))
        return lambda block: levels.take(block.astype(np.intp) & mask)
    # In every named coding, a level's top bits follow from the code's top bits.
    top, rest = _decoder(coding, 16), width - 16
    return lambda block: top(block.astype(np.int64) >> rest).astype(np.int64) << rest


def open_codes(
    path: str | os.PathLike[str],
    options: CaptureOptions,
    bits: int,
    coding: CodingName | Sequence[int],
    iq: bool = False,
) -> CodeStream:
    """A capture as the codes of a spec's ADC, whose `bits`, `coding` and `iq` these are."""
    return CodeStream(open_capture(path, options, iq=iq), bits, coding)
