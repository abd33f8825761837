"""The adaptive predictor, and the chooser between it, a window table and the ADC's level."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from lut_hw.blocks.adaptive.chooser import Chooser
from lut_hw.blocks.adaptive.predictor import AdaptivePredictor
from lut_hw.blocks.block import Arrays
from lut_hw.blocks.steps import Step
from lut_hw.errors import InputError
from lut_hw.estimators.adaptive import words as w
from lut_hw.estimators.adaptive.designer import BIN_BITS, design_adaptive
from lut_hw.estimators.adaptive.performance import SETTLED, changing_levels, with_something_to_learn
from lut_hw.estimators.adaptive.size import logic_cells
from lut_hw.estimators.adaptive.tables import AdaptiveTables
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.measuring.trials import prior_trial
from lut_hw.estimators.memory import Memory
from lut_hw.estimators.model import Model
from lut_hw.estimators.stream import Stream
from lut_hw.estimators.types import Integers
from lut_hw.families import Family
from lut_hw.parts.adaptive.log import AdaptiveLog, read_path
from lut_hw.parts.budgets import check_memory, finest_that_fits
from lut_hw.parts.level import CHOSEN, TRUSTED, delay_step
from lut_hw.parts.part import Facts, Part, Port, Request, Stored, Target
from lut_hw.parts.reporting import Monitor, Monitored, Reported, Section, Summary
from lut_hw.parts.stimulus import fitting_after_random
from lut_hw.spec import Spec
from lut_hw.spec.signals import NarrowbandSection, NoiseSection

_PREFIX = "predictor_"  # of its arrays in the table file
# Coarser bins cost the predictor a few hundredths of a dB, and few states cost a window table more.
_SHARE_BESIDE_A_WINDOW = 0.2
_DEFAULT_REACH, _LEAST_DEFAULT_REACH = 16, 2
# The logic that the default reach leaves free.
_SPARE_SHARE = 0.08  # of the chip, for routing
_TOP_LEVEL_CELLS = 650  # for the top level with its link
_WINDOW_CELLS = 500  # for a window table, which is designed later
_PREDICTED_SAMPLES = 1 << 15
_STATUS = TRUSTED | {
    "out_path": Port(2, "0 for the ADC's level, 1 for the predictor, 2 for the window table"),
    "out_interference": Port(w.INTERFERENCE_BITS, "in dB over the noise; 0 for that or less"),
}


@dataclass(frozen=True)
class AdaptivePart(Part, Reported, Monitored):
    tables: AdaptiveTables
    name = "predictor"
    layout = "adaptive"
    own_port = "out_path"

    @classmethod
    def is_in(cls, spec: Spec) -> bool:
        return spec.table.is_adaptive

    @classmethod
    def make(cls, request: Request, others: Sequence[Part]) -> Self:
        spec = request.spec
        request.progress("Designing the predictor", 0)
        reach = spec.table.reach or _default_reach(spec, request.board, others)
        choices = (
            cls(design_adaptive(spec.model, spec.table.value_bits, spec.fraction_bits, reach, bits))
            for bits in BIN_BITS
        )
        return finest_that_fits(request, choices, others, _SHARE_BESIDE_A_WINDOW)

    def check_fit(self, spec: Spec, board: Target | None, others: Sequence[Part]) -> None:
        check_memory(spec, self, board, others)

    def errors(self, spec: Spec, stream: Stream) -> tuple[float, float, float]:
        model = self.judged_model(spec.model)
        estimates, raw, wanted = prior_trial(stream, model, _PREDICTED_SAMPLES, seed=100)
        mse = float(np.mean((estimates - wanted) ** 2))
        return mse, float(np.mean((raw - wanted) ** 2)), mse  # there is no exact form

    def store(self, spec: Spec) -> tuple[Facts, Arrays]:
        numbers, arrays = AdaptiveTables.names()
        entries = {"predictor": {name: getattr(self.tables, name) for name in numbers}}
        return entries, {_PREFIX + name: getattr(self.tables, name) for name in arrays}

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        numbers, arrays = AdaptiveTables.names()
        entry = stored.description["predictor"]
        values: Facts = {name: int(entry[name]) for name in numbers}
        # Copied, since Numba would compile the loops again for arrays that are read-only.
        values |= {name: stored.read_array(_PREFIX + name).copy() for name in arrays}
        values["wants_noise"] = bool(values["wants_noise"])
        tables = AdaptiveTables(**values)
        stored.check_format(cls.name, tables.bits, tables.channels, tables.value_bits)
        return cls(tables)

    def adjusted(self, form: Format) -> Format:
        delay = max(form.delay, self.tables.delay)
        before = max(form.span - 1 - form.delay, self.tables.first_scored - self.tables.delay)
        return form._replace(delay=delay, span=delay + before + 1, stride=self.tables.stride)

    def memories(self, spec: Spec) -> list[Memory]:
        channels = range(self.tables.channels)
        return [memory for c in channels for memory in self.tables.memories(c).values()]

    def logic_cells(self, spec: Spec) -> int:
        return logic_cells(spec.adc.bits, spec.adc.channels, self.tables.reach, self.tables.stride)

    def steps(self, spec: Spec, form: Format, family: Family | None) -> list[Step]:
        has_window = spec.table.has_window
        # What the predictor hands to the chooser: each port's name, and its field's.
        fields = {"level": "wanted_level"}
        fields |= {name: name for name in ("predicted", "surprise", "sigma_score", "scored")}
        outputs = {f"out_{port}": field for port, field in fields.items()}
        inputs = {f"in_{port}": field for port, field in fields.items()}
        if has_window:
            inputs |= {"in_estimate": "out_estimate", "in_score": "score"}
        wait = form.delay - self.tables.delay  # for a window table that looks further ahead
        level = {"in_level": "predictor_level" if wait else "level"}
        chooser = Chooser(self.tables, form, has_window)
        return [
            *([delay_step(spec, wait, "predictor_level")] if wait else []),
            Step("predictor", AdaptivePredictor(self.tables, family), level, outputs),
            Step("chooser", chooser, inputs, CHOSEN | {port: port for port in _STATUS}),
        ]

    def status_ports(self) -> dict[str, Port]:
        return _STATUS

    def settling(self, form: Format) -> int:
        return form.span - 1 + SETTLED

    def stimulus(self, spec: Spec, stream: Stream, most: int) -> Iterator[Integers]:
        try:
            yield changing_levels(spec.model)
        except InputError:  # a user's kind of signal is not registered, so there is no model
            yield fitting_after_random(spec, SETTLED, 0)

    def summarise(self, spec: Spec, summary: Summary) -> None:
        tables = self.tables
        summary.facts |= {"layout": "adaptive", "reach": tables.reach}
        summary.facts |= dict.fromkeys(["predicted_exact_mse_db", "gap_to_exact_db"])
        beside = f"; beside it, {summary.tables}" if spec.table.has_window else ""
        stride = f", stride {tables.stride}" if tables.stride > 1 else ""
        summary.tables = (
            f"adaptive, reach {tables.reach}{stride}, {self.bytes(spec):,} bytes{beside}"
        )
        if spec.interferer or not isinstance(spec.signal, NoiseSection | NarrowbandSection):
            summary.basis = "once it has settled"
        else:
            inputs = (
                "steady tones of 0 to 30 dB" if tables.wants_noise else "several kinds of signal"
            )
            summary.basis = f"over {inputs}, once it has settled"

    def judged_model(self, model: Model) -> Model:
        return with_something_to_learn(model)

    def steady_from(self, stream: Stream, levels: Integers) -> int:
        return min(stream.settling, len(levels) // 2)

    def section(self, spec: Spec, stream: Stream) -> Section:
        from lut_hw.parts.adaptive.settling import SettlingSection

        return SettlingSection.of(spec, stream)

    def monitor(self, samples: int | None, sample_rate: float | None) -> Monitor:
        return AdaptiveLog(samples, sample_rate)

    read_status = staticmethod(read_path)


def _default_reach(spec: Spec, board: Target | None, others: Sequence[Part]) -> int:
    """The longest reach, up to the default, that leaves room in the board's logic for the rest."""
    if board is None:
        return _DEFAULT_REACH
    room = board.logic_cells * (1 - _SPARE_SHARE) - _TOP_LEVEL_CELLS
    room -= sum(part.logic_cells(spec) for part in others) + _WINDOW_CELLS * spec.table.has_window
    reaches = range(_DEFAULT_REACH, _LEAST_DEFAULT_REACH, -1)
    adc = spec.adc
    fitting = (n for n in reaches if logic_cells(adc.bits, adc.channels, n, spec.stride) <= room)
    return next(fitting, _LEAST_DEFAULT_REACH)
