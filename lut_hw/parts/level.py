"""The ADC's own level as the first estimate, in a design that has no window table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lut_hw.blocks.indexer import SampleDelay
from lut_hw.blocks.passing import Plain
from lut_hw.blocks.steps import Step
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.quantizer import level_values
from lut_hw.estimators.table import Shape, StageShape, Table
from lut_hw.families import Family
from lut_hw.parts.part import FirstPart, Part, Port, Request, Stored, Summary
from lut_hw.parts.window.stages import window_taps
from lut_hw.spec import Spec

TRUSTED = {"out_trusted": Port(1, "a bit a lane: 1 for an estimate, 0 for the ADC's level")}
CHOSEN = {port: port for port in ("out_estimate", *TRUSTED)}  # the outputs of a step that chooses


def delay_step(spec: Spec, samples: int, field: str = "wanted_level") -> Step:
    """A step that delays the ADC's levels by so many `samples`, into `field`.

    `wanted_level` is the level of the sample that `out_estimate` estimates.
    """
    delay = SampleDelay(spec.adc.bits, samples, spec.core.lanes, spec.adc.channels)
    name = "delay" if field == "wanted_level" else f"{field}_delay"
    return Step(name, delay, {"in_level": "level"}, {"out_level": field})


@dataclass(frozen=True)
class AdcLevel(FirstPart):
    """Passes the ADC's level on, and takes no memory.

    `table` is a window table that would do the same. Only `Design.table` and stored formats use it.
    """

    table: Table
    name = "ADC's level"

    @classmethod
    def is_in(cls, spec: Spec) -> bool:
        return not spec.table.has_window

    @classmethod
    def make(cls, request: Request, others: Sequence[Part]) -> Self:
        spec = request.spec
        bits, taps = spec.adc.bits, window_taps(spec, spec.table.least_window)
        stage = StageShape((0,) * (len(taps) - 1) + (bits,), 1, spec.table.value_bits)
        shape = Shape(bits, (stage,), spec.fraction_bits, taps, guarded=True)
        words = np.round(level_values(np.arange(1 << bits), bits) / shape.scale).astype(np.int16)
        return cls(Table(shape, (words,), scores=np.zeros_like(words)))

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        return cls(stored.table)

    def logic_cells(self, spec: Spec) -> int:
        return spec.adc.bits * spec.slots * spec.table.least_window

    def steps(self, spec: Spec, form: Format, family: Family | None) -> list[Step]:
        plain = Step("plain", Plain(form), {"in_level": "wanted_level"}, CHOSEN)
        return [delay_step(spec, form.delay), plain]

    def status_ports(self) -> dict[str, Port]:
        return TRUSTED

    def summarise(self, spec: Spec, summary: Summary) -> None:
        summary.tables = "the ADC's level"
