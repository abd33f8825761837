"""The output stage, which makes `out_code` from `out_estimate`."""

from lut_hw.blocks.blockram import Family
from lut_hw.blocks.dither import DEGREE, Dither
from lut_hw.blocks.recoder import Recoder
from lut_hw.blocks.requantizer import Requantizer
from lut_hw.blocks.steps import Step
from lut_hw.estimators.estimate_format import Format
from lut_hw.parts.part import Part
from lut_hw.spec import Spec

_CELLS_A_BIT = 8  # of the estimate: the requantizer's registers, and the estimate's beside them


class OutputStage(Part):
    name = "output stage"

    @classmethod
    def is_in(cls, spec: Spec) -> bool:
        return True

    def logic_cells(self, spec: Spec) -> int:
        lfsr = DEGREE * (spec.output.dither != "none")
        return lfsr + _CELLS_A_BIT * spec.table.value_bits * spec.slots

    def steps(self, spec: Spec, form: Format, family: Family | None) -> list[Step]:
        requantizer = Requantizer(form.value_bits, form.fraction_bits, spec.output_bits, spec.slots)
        encoder = Recoder(spec.output_codes, spec.slots)
        encoder.label = "encoder"
        steps, terms = [], {"in_estimate": "out_estimate"}
        if spec.output.dither != "none":
            dither = Dither(requantizer.dither_bits, spec.slots)
            steps.append(Step("dither", dither, {}, {"out_dither": "dither"}))
            terms["in_dither"] = "dither"
        return [
            *steps,
            Step("requantizer", requantizer, terms, {"out_level": "output_level"}),
            Step("encoder", encoder, {"in_word": "output_level"}, {"out_word": "out_code"}),
        ]
