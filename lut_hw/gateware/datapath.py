"""A design's parts, joined into one pipeline."""

from amaranth.hdl import Module

from lut_hw.blocks.block import Block, Pipeline
from lut_hw.blocks.recoder import Recoder
from lut_hw.blocks.steps import Step, wire_steps
from lut_hw.design import Design
from lut_hw.families import Family
from lut_hw.gateware.ports import Ports
from lut_hw.spec.coding import levels_by_code


class Datapath(Block):
    """The whole pipeline: a decoder from codes to levels, and then each part's steps.

    Its ports are `Core`'s, which `ports` describes.
    """

    label = "datapath"

    def __init__(self, design: Design, family: Family | None = None) -> None:
        spec, self.ports = design.spec, Ports(design)
        decoder = Recoder(levels_by_code(spec.adc.codes), spec.slots)
        decoder.label = "decoder"
        self.steps = [Step("decoder", decoder, {"in_word": "in_code"}, {"out_word": "level"})]
        for part in design.parts:
            self.steps += part.steps(spec, design.format, family)
        self.latency = sum(step.block.latency for step in self.steps)
        super().__init__(self.ports.samples | self.ports.controls)

    def logic(self) -> Module:
        p = Pipeline(self.enable)
        given = {port: getattr(self, port) for port in ("in_code", *self.ports.controls)}
        valid, outputs = wire_steps(p, self.steps, self.in_valid, given, self.ports.outputs)
        p.m.d.comb += self.out_valid.eq(valid)
        p.m.d.comb += [getattr(self, port).eq(value) for port, value in outputs.items()]
        for port in self.ports.controls:  # the write port goes straight to its block, with no delay
            blocks = (step.block for step in self.steps if port in step.block.signature.members)
            p.m.d.comb += [getattr(block, port).eq(getattr(self, port)) for block in blocks]
        return p.m
