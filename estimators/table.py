"""A table: a chain of memories that maps the last N levels to an estimate.

A dense table is a chain of one. Each stage reads the next few of the window's taps, and the
previous stage's word, the *state*. The last stage's word is the estimate. A guarded table has one
more memory, read at the last stage's address: the guard's scores.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lut_hw.estimators.addresses import pack_address, walk_stages
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.guard import SCORE_BITS
from lut_hw.estimators.stream import WindowStream, checked_codes
from lut_hw.estimators.taps import (
    Taps,
    channels_of,
    delay_of,
    outside_in,
    span_of,
    stride_of,
    tap_columns,
)
from lut_hw.estimators.types import Floats, Integers, level_type


@dataclass(frozen=True)
class StageShape:
    """A stage without its contents."""

    mask: tuple[int, ...]  # top bits kept of each sample, in reading order; 0 skips the sample
    states: int  # how many different states arrive; 1 in the first stage
    width: int  # bits in a word

    @property
    def depth(self) -> int:
        return self.states << sum(self.mask)

    @property
    def rest_address(self) -> int:
        """The address for state 0 with every sample at mid-scale, the level that reset leaves."""
        bits = max(self.mask)
        return int(pack_address(self.mask, bits, 0, [1 << (bits - 1)] * len(self.mask)))


class MemoryShape(NamedTuple):
    """One of a table's memories."""

    name: str  # stage0, stage1, ..., scores; those of Q's own table begin with q_
    depth: int
    width: int


@dataclass(frozen=True)
class Shape:
    """Everything about a table that the hardware around its memories depends on."""

    bits: int  # of the ADC
    stages: tuple[StageShape, ...]
    fraction_bits: int  # the estimate times 2^-fraction_bits is on full scale
    taps: Taps = ()  # one for each entry of `mask`. The default is real samples with no delay
    guarded: bool = False
    own_q: bool = False  # Q has its own words, because the channels are not alike

    def __post_init__(self) -> None:
        if not self.taps:
            object.__setattr__(self, "taps", outside_in(len(self.mask)))

    @property
    def mask(self) -> tuple[int, ...]:
        """The bits kept of each tap."""
        return tuple(kept for stage in self.stages for kept in stage.mask)

    @property
    def mask_in_time(self) -> tuple[int, ...]:
        """The bits kept of each sample, oldest first, and of I before Q."""
        return tuple(kept for _, kept in sorted(zip(self.taps, self.mask, strict=True)))

    @property
    def stage_taps(self) -> list[Taps]:
        """The taps that each stage reads."""
        taps = iter(self.taps)
        return [tuple(next(taps) for _ in stage.mask) for stage in self.stages]

    @property
    def channels(self) -> int:
        return channels_of(self.taps)

    @property
    def window(self) -> int:
        """The number of taps on each channel."""
        return len(self.taps) // self.channels

    @property
    def stride(self) -> int:
        return stride_of(self.taps)

    @property
    def span(self) -> int:
        """The samples from the oldest tap to the newest."""
        return span_of(self.taps)

    @property
    def delay(self) -> int:
        """Output n estimates sample n - delay."""
        return delay_of(self.taps)

    @property
    def layout(self) -> str:
        return "dense" if len(self.stages) == 1 else "cascade"

    @property
    def value_bits(self) -> int:
        return self.stages[-1].width

    @property
    def scale(self) -> float:
        return 2.0**-self.fraction_bits

    @property
    def format(self) -> Format:
        return Format(
            self.bits,
            self.channels,
            self.value_bits,
            self.fraction_bits,
            self.delay,
            self.span,
            self.stride,
        )

    @property
    def memories(self) -> list[MemoryShape]:
        """Every memory of the table, numbered as the write port numbers them."""
        own = [MemoryShape(f"stage{i}", s.depth, s.width) for i, s in enumerate(self.stages)]
        own += [MemoryShape("scores", self.stages[-1].depth, SCORE_BITS)] * self.guarded
        return own + [memory._replace(name=f"q_{memory.name}") for memory in own] * self.own_q

    @property
    def bytes(self) -> int:
        return (sum(memory.depth * memory.width for memory in self.memories) + 7) // 8

    @property
    def rest_level(self) -> int:
        """The level that every sample before the first is taken to have."""
        return 1 << (self.bits - 1)


@dataclass(frozen=True, eq=False)
class Table:
    """A shape and the words of each stage: states, and in the last stage signed estimates.

    A history at the rest level leads to state 0 in every stage, so hardware that clears its state
    registers on reset computes exactly `lookup`, whatever table is loaded.
    """

    shape: Shape
    words: tuple[Integers, ...]
    scores: Integers | None = None  # if the shape is guarded
    q_table: "Table | None" = None  # if Q has its own words

    def __post_init__(self) -> None:
        shape, stages = self.shape, self.shape.stages
        if not stages or len(self.words) != len(stages) or stages[0].states != 1:
            raise ValueError("the stages do not form a chain")
        whole = outside_in(shape.window, shape.delay // shape.stride, shape.channels, shape.stride)
        if len(shape.taps) != len(shape.mask) or sorted(shape.taps) != sorted(whole):
            raise ValueError("the taps are not those of a window")
        for index, (stage, words) in enumerate(zip(stages, self.words, strict=True)):
            if not sum(stage.mask) or not all(0 <= kept <= shape.bits for kept in stage.mask):
                raise ValueError(f"stage {index} has an impossible mask")
            if index == len(stages) - 1:
                _check_words(f"stage {index}", words, stage.depth, signed_range(stage.width))
                continue
            states = stages[index + 1].states
            _check_words(f"stage {index}", words, stage.depth, range(states))
            if stage.width != (states - 1).bit_length() or words[stage.rest_address]:
                raise ValueError(f"stage {index} does not lead to the next stage's states")
        if shape.guarded != (self.scores is not None) or shape.own_q != (self.q_table is not None):
            raise ValueError("the table does not hold what its shape lists")
        if self.scores is not None:
            _check_words("the guard", self.scores, stages[-1].depth, signed_range(SCORE_BITS))

    @classmethod
    def from_any_labels(cls, shape: Shape, words: list[Integers]) -> "Table":
        """The same function, with its states renumbered so that the rest state is 0."""
        words = list(words)
        for index, following in enumerate(shape.stages[1:]):
            swap = np.arange(following.states)
            rest = words[index][shape.stages[index].rest_address]
            swap[[0, rest]] = rest, 0
            words[index] = swap[words[index]]
            words[index + 1] = words[index + 1].reshape(following.states, -1)[swap].ravel()
        return cls(shape, tuple(np.asarray(stage, np.int16) for stage in words))

    @classmethod
    def from_memories(cls, shape: Shape, memories: Sequence[Integers]) -> "Table":
        """The inverse of `memories`."""
        count = len(shape.stages)
        scores = memories[count] if shape.guarded else None
        q_table = None
        if shape.own_q:
            q_table = cls.from_memories(replace(shape, own_q=False), memories[len(memories) // 2 :])
        return cls(shape, tuple(memories[:count]), scores, q_table)

    @property
    def memories(self) -> list[Integers]:
        """The words of each of `shape.memories`."""
        scores = [] if self.scores is None else [self.scores]
        return [*self.words, *scores, *(self.q_table.memories if self.q_table else [])]

    @property
    def by_channel(self) -> list["Table"]:
        """The table for each channel. Q's is read on the levels turned by a quarter turn."""
        return [self, self.q_table or self][: self.shape.channels]

    def lookup(self, levels: ArrayLike, history: ArrayLike | None = None) -> Integers:
        """The estimate at each level, in units of `shape.scale`. For I/Q, that of I.

        `history` holds the span - 1 levels before the first; the default is the rest level.
        """
        run, earlier = TableStream(self).checked(levels, history)
        return self.words[-1].take(self.run_addresses(np.concatenate([earlier, run])))

    def run_addresses(self, levels: Integers) -> Integers:
        """Where the last stage is read for each whole window of a run."""
        shape, by_channel = self.shape, np.asfortranarray(levels, level_type(self.shape.bits))
        if len(shape.stages) == 1:  # so that a dense table never needs Numba
            columns = tap_columns(by_channel, shape.taps)
            return pack_address(shape.mask, shape.bits, np.zeros(len(columns[0]), np.intp), columns)
        masks = [stage.mask for stage in shape.stages]
        return walk_stages(masks, shape.bits, self.words[:-1], shape.taps, by_channel)

    def lookup_windows(self, windows: Integers) -> Integers:
        """The estimate for each row of [window, tap] levels."""
        return self.words[-1].take(self.last_addresses(windows))

    def last_addresses(self, windows: ArrayLike) -> Integers:
        """Where the last stage is read for each row of [window, tap] levels."""
        checked = checked_codes(windows, self.shape.bits, len(self.shape.taps), "the levels")
        return self.stage_addresses(list(checked.T))[-1]

    def stage_addresses(self, columns: Sequence[Integers]) -> list[Integers]:
        """Where each stage is read, given an array of levels for each tap."""
        addresses: list[Integers] = []
        for index, stage in enumerate(self.shape.stages):
            state = self.words[index - 1].take(addresses[-1]) if index else 0
            own, columns = columns[: len(stage.mask)], columns[len(stage.mask) :]
            addresses.append(pack_address(stage.mask, self.shape.bits, state, own))
        return addresses


class TableStream(WindowStream):
    """A table's estimates on full scale, with no guard."""

    def __init__(self, table: Table) -> None:
        super().__init__(table.shape.bits, table.shape.taps)
        self._table = table

    @property
    def for_q(self) -> WindowStream:
        return TableStream(self._table.q_table) if self._table.q_table else self

    def estimate_windows(self, windows: Integers) -> Floats:
        return self._table.lookup_windows(windows) * self._table.shape.scale


def signed_range(bits: int) -> range:
    """The values of a two's complement number."""
    return range(-(1 << (bits - 1)), 1 << (bits - 1))


def _check_words(owner: str, words: Integers, depth: int, allowed: range) -> None:
    if words.shape != (depth,) or words.dtype.kind not in "iu":
        raise ValueError(f"{owner} does not hold {depth} integers")
    if words.min() < allowed.start or words.max() >= allowed.stop:
        raise ValueError(f"{owner} holds a word out of range")
