"""A design: a spec, and the parts that were computed for it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar

from lut_hw.blocks.blockram import total_blocks
from lut_hw.blocks.steps import StepsStream
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.memory import Memory
from lut_hw.estimators.stream import Stream
from lut_hw.estimators.table import Table, TableStream
from lut_hw.families import Family
from lut_hw.parts.part import FirstPart, Part
from lut_hw.spec import Spec

P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Prediction:
    """Mean square errors against the wanted signal, in dB of full scale, from the model."""

    mse_db: float  # of the table's estimate
    raw_mse_db: float  # of the ADC's codes
    exact_mse_db: float  # of the same estimator and window in floating point

    @property
    def gain_db(self) -> float:
        return self.raw_mse_db - self.mse_db


@dataclass(frozen=True)
class Design:
    """All that a core is made from. `cautions` are the warnings that designing it gave."""

    spec: Spec
    parts: tuple[Part, ...]  # in the order in which a sample meets them
    prediction: Prediction
    cautions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        names = [memory.name for memory in self.memories]
        if len(set(names)) < len(names):  # a name stands for a Verilog module and for files
            raise ValueError(f"two of these memories have one name: {', '.join(names)}")

    @property
    def table(self) -> Table:
        """The window table. If there is none, this says what the core falls back on instead."""
        return _first_table(self.parts)

    @property
    def format(self) -> Format:
        """The width, scale, delay and stride of `out_estimate`."""
        return _format_of(self.parts)

    @property
    def delay(self) -> int:
        """Output n estimates sample n - delay."""
        return self.format.delay

    def find(self, kind: type[P]) -> P | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    @property
    def memories(self) -> list[Memory]:
        return [memory for part in self.parts for memory in part.memories(self.spec)]

    @property
    def bytes(self) -> int:
        """The size of all the tables that its core stores."""
        return sum(part.bytes(self.spec) for part in self.parts)

    def blocks(self, family: Family) -> int:
        """The block RAMs that its tables take."""
        return total_blocks(self.memories, family)

    @cached_property
    def stream(self) -> Stream:
        """From levels to `out_estimate` on full scale: every part but the output stage."""
        return stream_of(self.spec, self.parts[:-1])


def _first_table(parts: Sequence[Part]) -> Table:
    assert isinstance(parts[0], FirstPart)
    return parts[0].table


def _format_of(parts: Sequence[Part]) -> Format:
    return reduce(lambda form, part: part.adjusted(form), parts, _first_table(parts).shape.format)


def stream_of(spec: Spec, parts: Sequence[Part]) -> Stream:
    """What a design's first few parts estimate."""
    if len(parts) == 1:  # trials are quicker on a stream that remembers only its window
        return TableStream(_first_table(parts))
    form = _format_of(parts)
    steps = [step for part in parts for step in part.steps(spec, form, None)]
    return StepsStream(steps, form, max(part.settling(form) for part in parts))
