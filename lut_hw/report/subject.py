"""What is being evaluated: a design's core, or an estimator with no table."""

from dataclasses import dataclass

from lut_hw.blocks.requantizer import requantized
from lut_hw.design import Design, stream_of
from lut_hw.estimators.exact import ExactEstimator
from lut_hw.estimators.model import Model
from lut_hw.estimators.quantizer import as_parts, as_samples, sample_values
from lut_hw.estimators.stream import Stream
from lut_hw.estimators.types import Floats, Integers, Samples
from lut_hw.gateware.golden import GoldenModel
from lut_hw.parts.guard import GuardPart
from lut_hw.parts.part import Part
from lut_hw.spec import Spec
from lut_hw.spec.coding import levels_by_code


@dataclass(frozen=True)
class Subject:
    spec: Spec
    model: Model  # the inputs on which it is judged
    stream: Stream  # as it runs
    unguarded: Stream  # `stream` itself, unless the last word on its estimate is a guard's
    window: int
    stride: int
    design: Design | None = None

    @classmethod
    def of_design(cls, design: Design) -> "Subject":
        spec, model, unguarded = design.spec, design.spec.model, design.stream
        for part in design.parts:
            model = part.judged_model(model)
        if isinstance(design.parts[-2], GuardPart):
            unguarded = stream_of(spec, design.parts[:-2])
        shape = design.table.shape
        return cls(spec, model, design.stream, unguarded, shape.window, shape.stride, design)

    @classmethod
    def of_exact(cls, spec: Spec, estimator: ExactEstimator) -> "Subject":
        return cls(spec, spec.model, estimator, estimator, estimator.window, estimator.stride)

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.design.parts if self.design else ()

    def run(self, levels: Integers) -> tuple[Samples, Samples]:
        """The estimates and the requantized output from the start, both on full scale."""
        if self.design is None:
            estimates = self.stream.run(levels, self.stream.start())[0].values
            return estimates, as_samples(self.output_for(as_parts(estimates)))
        estimates, codes = GoldenModel(self.design).run(self.spec.adc.codes[levels])
        output = sample_values(levels_by_code(self.spec.output_codes)[codes], self.spec.output_bits)
        return estimates * self.design.format.scale, output

    def output_for(self, values: Floats) -> Floats:
        """What the spec's dither and requantizer make of real estimates."""
        return requantized(values, self.spec.output_bits, self.spec.output.dither != "none")
