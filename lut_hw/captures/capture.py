"""An open capture: choosing among its columns and reading them, whatever their format."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lut_hw.captures.column import Column, Contents, Numbers
from lut_hw.captures.doubts import check_buses, row_advice, warn_of_valid_flag, with_signs
from lut_hw.captures.options import CaptureOptions
from lut_hw.captures.rows import ROW_FORMATS, along_rows, valid_rows_only
from lut_hw.captures.selection import listed, select, select_iq
from lut_hw.errors import InputError

CHUNK = 1 << 18  # samples


class Survey(NamedTuple):
    """Facts about all the values of some columns."""

    least: float
    most: float
    fractions: int  # how many are not whole numbers
    others: int  # how many are not odd numbers
    largest_odd: float  # the largest magnitude among those that are

    @property
    def all_odd(self) -> bool:
        return not self.others

    def joined(self, other: "Survey | None") -> "Survey":
        if other is None:
            return self
        return Survey(
            min(self.least, other.least),
            max(self.most, other.most),
            self.fractions + other.fractions,
            self.others + other.others,
            max(self.largest_odd, other.largest_odd),
        )


def _surveyed(block: Numbers) -> Survey:
    least, most = block.min().item(), block.max().item()
    if block.dtype.kind != "f":
        odd = block * (block & 1)
    elif fractions := int(np.count_nonzero(block != np.rint(block))):
        return Survey(least, most, fractions, len(block), 0)  # these are no levels anyway
    else:
        odd = block * (np.rint(block / 2) * 2 != block)  # `block % 2` takes several times as long
    others = len(block) - int(np.count_nonzero(odd))
    return Survey(least, most, 0, others, max(-odd.min().item(), odd.max().item()))


class Capture:
    """An open file of samples.

    `columns` are those that the options leave to choose from; with `iq` they are I and Q. `samples`
    counts what --skip and --take leave. `files` are all that belong to it, which must not be
    overwritten.
    """

    discarded = 0  # samples at its start that are passed over, as a pipe cannot give them again

    def __init__(
        self, path: Path, contents: Contents, options: CaptureOptions, iq: bool = False
    ) -> None:
        self.path, self.options, self.iq = path, options, iq
        self.format = contents.format
        self.files = [path, *contents.files]
        chosen_by = options
        if options.valid is not None:
            contents = valid_rows_only(path, contents, options.valid)
        all_columns = contents.columns
        if options.samples_per_row:
            contents, chosen_by = (
                along_rows(path, contents, options, iq),
                replace(options, column=None),
            )
        self.sampled = contents.sampled
        chosen = (
            select_iq(path, contents, chosen_by)
            if iq
            else select(path, contents.columns, chosen_by)
        )
        warn_of_valid_flag(path, all_columns, chosen, options.valid)
        if not options.samples_per_row:
            check_buses(path, contents, chosen)
        self.columns = with_signs(path, chosen, options)
        rates = {column.sample_rate or contents.sample_rate for column in self.columns}
        self.sample_rate = options.sample_rate or (rates.pop() if len(rates) == 1 else None)
        self.samples = max(map(self.count, self.columns))

    @property
    def column(self) -> Column:
        """The one column to use, or I. Where several remain, the user has to choose."""
        if len(self.columns) == 1 or self.iq:
            return self.columns[0]
        if len({column.number for column in self.columns}) == 1:
            raise InputError(
                f"{self.path} holds complex samples, and real ones are needed. Choose with "
                "--part i or --part q, or take both: adc.iq in a spec, --iq for fit."
            )
        cure = self.choice_advice or "Choose one with --column."
        if self.format == "text" and [column.name for column in self.columns] == ["0", "1"]:
            cure += " If the comma is a decimal comma, give --decimal comma."
        raise InputError(f"{self.path} holds several columns: {listed(self.columns)}. {cure}")

    @property
    def choice_advice(self) -> str:
        """What to do about several columns, if they may be one signal's samples."""
        return row_advice(self.columns) if self.format in ROW_FORMATS else ""

    @property
    def channels(self) -> list[Column]:
        """The columns that make up one sample: I and Q, or the one column."""
        return self.columns if self.iq else [self.column]

    def count(self, column: Column) -> int:
        """How many of a column's samples the options take."""
        skip, take = self.options.skip, self.options.take
        if not column.samples:
            raise InputError(f"{self.path} holds no samples. Check how it was saved.")
        if skip + (take or 1) > column.samples:
            raise InputError(
                f"{self.path} holds only {column.samples:,} samples. Lower --skip or --take."
            )
        return take or column.samples - skip

    def values(self, column: Column, chunk: int = CHUNK, first: int = 0) -> Iterator[Numbers]:
        """The numbers as they are in the file, all of them finite, from sample `first` on."""
        start = self.options.skip + max(first, self.discarded)
        for block in column.blocks(start, self.options.skip + self.count(column), chunk):
            if block.dtype.kind == "f" and not np.isfinite(block).all():
                finite = np.isfinite(block)
                at = int(finite.argmin())
                index, run = start + at, int(finite[at:].argmax()) or len(block) - at
                raise InputError(
                    f"{self.path}, {column.place(index)}: the value {column.fault(index)}. "
                    f"Correct it, or leave it out with --skip {index + run}"
                    + (f" or --take {kept}." if (kept := index - self.options.skip) else ".")
                )
            start += len(block)
            yield block

    def survey(self, *columns: Column) -> Survey:
        blocks = chain.from_iterable(map(self.values, columns))
        survey = reduce(Survey.joined, map(_surveyed, blocks))
        if survey.fractions:
            return survey
        return survey._replace(least=int(survey.least), most=int(survey.most))

    def find(self, test: Callable[[Numbers], Numbers]) -> str:
        """The place and value of the first sample that passes `test`, to open a message."""
        for column in self.channels:
            start = self.options.skip + self.discarded
            for block in self.values(column):
                if len(hits := np.flatnonzero(test(block))):
                    place = column.place(start + int(hits[0]))
                    return f"{self.path}, {place}: {block[hits[0]]:.10g}"
                start += len(block)
        raise InputError(f"{self.path} changed while it was read. Try again.")
