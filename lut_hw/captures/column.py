"""What a format's reader hands over: columns of numbers, and what the file says about them."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lut_hw.errors import InputError
from lut_hw.spec.coding import CodingName

MAX_COLUMNS = 1024
MAX_BITS = 53  # of a bus; a double holds these exactly
MISSING = "is missing"  # the fault of an empty cell
_FIRST_VALUES = 1 << 14  # that show what a column is like

Numbers = NDArray[Any]
# Yields samples start..stop - 1, at most `chunk` at a time.
Blocks = Callable[[int, int, int], Iterator[Numbers]]


@dataclass(frozen=True)
class Column:
    """One real-valued series, and what its file says about it."""

    name: str
    number: int  # its position in the file, from 0
    samples: int
    blocks: Blocks
    part: str | None = None  # "i" or "q" of complex samples
    width: int | None = None  # bits in a code
    coding: CodingName | None = None
    pattern_bits: int | None = None  # of values that are written as bits, and so show no sign
    exact: Blocks | None = None  # the values as Python's integers, if they have over MAX_BITS
    analog: bool = False  # volts, even where they are whole numbers
    negated: bool = False  # its sign is to be turned, as for the Q of I - jQ
    sample_rate: float | None = None  # where the file's columns need not share one
    incidental: bool = False  # a time, counter or flag: read only when asked for by name
    # For messages about the sample with some index: where it is, and why it is not a number.
    place: Callable[[int], str] = "sample {}".format
    fault: Callable[[int], str] = lambda index: "is not a finite number"

    @property
    def label(self) -> str:
        return self.name if self.part is None else f"{self.name} ({self.part.upper()})"

    def first_values(self) -> Numbers:
        """The finite ones among its first values; or none, if it cannot be read."""
        try:
            blocks = [*self.blocks(0, min(self.samples, _FIRST_VALUES), _FIRST_VALUES)]
        except InputError:  # which is raised again if the column is used
            blocks = []
        values = np.concatenate([[], *blocks])
        return values[np.isfinite(values)]


@dataclass(frozen=True)
class Contents:
    """What a format's reader finds in a file."""

    format: str
    columns: list[Column]
    sample_rate: float | None = None
    files: list[Path] = field(default_factory=list)  # others that belong to the capture
    # The same samples as I and Q in turn, for a raw file that does not say which it holds.
    as_pairs: Callable[[], list[Column]] | None = None
    sampled: str = ""  # if the reader chose the instants, which: "at the rising edges of clk"
    # Arrays or signals that could hold samples, but that the reader cannot make columns of.
    unreadable: list[str] = field(default_factory=list)


def in_step(streams: Iterable[Iterator[Numbers]]) -> Iterator[list[Numbers]]:
    """Blocks of equal length, one from each of some equally long streams."""
    sources = list(streams)
    held = [np.empty(0)] * len(sources)
    while True:
        held = [h if len(h) else next(source, h) for h, source in zip(held, sources, strict=True)]
        if not (count := min(map(len, held))):
            return
        yield [block[:count] for block in held]
        held = [block[count:] for block in held]


def bus(bits: list[Column], name: str) -> Column:
    """One column of codes from one column for each bit, the most significant first."""
    if len(bits) > 32:
        raise InputError(f"{name!r:.60} joins {len(bits)} bits. Name at most 32 with --column.")

    def blocks(start: int, stop: int, chunk: int) -> Iterator[Numbers]:
        for parts in in_step(bit.blocks(start, stop, chunk) for bit in bits):
            digits = np.where(np.isin(parts, (0, 1)), parts, np.nan)
            yield 2.0 ** np.arange(len(bits))[::-1] @ digits

    return Column(
        name,
        bits[0].number,
        min(bit.samples for bit in bits),
        blocks,
        width=len(bits),
        sample_rate=bits[0].sample_rate,
        place=bits[0].place,
        fault=lambda index: "has a bit that is not 0 or 1",
    )


def bit_field(column: Column, high: int, low: int, name: str) -> Column:
    """Bits `high` down to `low` of a column of whole numbers."""

    def blocks(start: int, stop: int, chunk: int) -> Iterator[Numbers]:
        mask = (2 << (high - low)) - 1
        if column.exact:
            for block, whole in in_step(
                x(start, stop, chunk) for x in (column.blocks, column.exact)
            ):
                yield np.where(np.isfinite(block), ((whole >> low) & mask).astype(float), np.nan)
            return
        for block in column.blocks(start, stop, chunk):
            with np.errstate(invalid="ignore"):
                whole = block.astype(np.int64)
            is_exact = (whole == block) & (block.dtype.kind != "f" or abs(block) < 2.0**MAX_BITS)
            yield np.where(is_exact, (whole >> low) & mask, np.nan)

    return Column(
        name,
        column.number,
        column.samples,
        blocks,
        column.part,
        width=high - low + 1,
        sample_rate=column.sample_rate,
        place=column.place,
        fault=lambda index: f"is not a whole number of up to {MAX_BITS} bits",
    )


def as_signed(column: Column) -> Column:
    """A column of bit patterns as two's complement numbers."""
    assert column.pattern_bits
    half = 2.0 ** (column.pattern_bits - 1)

    def blocks(start: int, stop: int, chunk: int) -> Iterator[Numbers]:
        for block in column.blocks(start, stop, chunk):
            yield block - 2 * half * ((half <= block) & (block < 2 * half))

    return replace(column, blocks=blocks, coding="twos-complement")


def with_buses(columns: list[Column]) -> list[Column]:
    """The columns, with one-bit probes such as d[0] and d[1] joined into a bus.

    The bus is added unless the file has it already. Its bits become incidental.
    """
    groups: dict[str, dict[int, Column]] = {}
    for column in columns:
        if (column.width or 1) == 1 and (bit := re.fullmatch(r"(.+)\[(\d{1,2})\]", column.name)):
            groups.setdefault(bit[1], {})[int(bit[2])] = column
    whole = {column.name.rpartition("[")[0] for column in columns if (column.width or 1) > 1}
    made: list[Column] = []
    members: set[int] = set()
    for name, bits in groups.items():
        top, bottom = max(bits), min(bits)
        if name not in whole and 1 < len(bits) == top - bottom + 1 <= 32:
            joined = bus([bits[n] for n in range(top, bottom - 1, -1)], f"{name}[{top}:{bottom}]")
            made.append(replace(joined, number=max(c.number for c in columns) + 1 + len(made)))
            whole.add(name)
        members |= {bit.number for bit in bits.values() if name in whole}
    return [replace(c, incidental=c.incidental or c.number in members) for c in columns] + made
