"""The blocks that a design needs, and how they connect."""

from amaranth.hdl import Module
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Block, Pipeline
from lut_hw.blocks.blockram import Family
from lut_hw.blocks.dither import Dither
from lut_hw.blocks.guard import Guard, Plain
from lut_hw.blocks.indexer import SampleDelay
from lut_hw.blocks.lookup import TableLookup, write_ports
from lut_hw.blocks.recoder import Recoder
from lut_hw.blocks.requantizer import Requantizer
from lut_hw.blocks.steps import Step, wire_steps
from lut_hw.blocks.tracking.tracking_step import Tracking
from lut_hw.design import Design
from lut_hw.estimators.tracking.status import STATUS_BITS
from lut_hw.spec.coding import levels_by_code


class Datapath(Block):
    """The whole pipeline: decoder, lookup, guard, tracker, dither, requantizer and encoder.

    Its ports are `Core`'s. The steps come in three lists, since reports run only the middle one:
    `decoding` turns `in_code` into `level`, `estimating` turns that into `out_estimate` and the
    status ports, and `requantizing` makes `out_code`.

    `slots` is the number of real samples in a clock: the lanes times the channels.
    `status_bits` names the ports that say how the core is doing, with their bits for each lane.
    """

    label = "datapath"

    def __init__(self, design: Design, family: Family | None = None) -> None:
        spec, shape = design.spec, design.table.shape
        self.lanes, self.slots = spec.core.lanes, spec.core.lanes * shape.channels
        self.lookup = TableLookup(design.table, self.lanes, family, spec.core.loadable)
        self.status_bits = {"out_trusted": 1} if shape.guarded else {}

        decoder = Recoder(levels_by_code(spec.adc.codes), self.slots)
        decoder.label = "decoder"
        self.decoding = [Step("decoder", decoder, {"in_word": "in_code"}, {"out_word": "level"})]
        self.estimating = self._estimating(design)
        if design.tracker:
            lines = len(design.tracker.lines)
            self.status_bits |= {f"out_{name}": bits * lines for name, bits in STATUS_BITS.items()}
            fallback = {"in_estimate": "out_estimate", "in_trusted": "out_trusted"}
            self.estimating.append(
                Step(
                    "tracking",
                    Tracking(design.tracker, family),
                    {"in_level": "wanted_level"} | fallback,
                    {port: port for port in ("out_estimate", *self.status_bits)},
                )
            )
        self.requantizing = self._requantizing(design)
        self._steps = [*self.decoding, *self.estimating, *self.requantizing]
        self.latency = sum(step.block.latency for step in self._steps)

        self._outputs = {
            "out_code": Out(spec.output_bits * self.slots),
            "out_estimate": Out(shape.value_bits * self.slots),
            **{port: Out(bits * self.lanes) for port, bits in self.status_bits.items()},
        }
        inputs = {"in_valid": In(1), "in_code": In(shape.bits * self.slots)}
        self.sample_ports = inputs | {"out_valid": Out(1)} | self._outputs
        self.write_ports = write_ports(shape) if spec.core.loadable else {}
        super().__init__(self.sample_ports | self.write_ports)

    def _estimating(self, design: Design) -> list[Step]:
        shape = design.table.shape
        looked_up = {"out_estimate": "out_estimate"}
        if not shape.guarded:
            return [Step("lookup", self.lookup, {"in_level": "level"}, looked_up)]
        delay = SampleDelay(shape.bits, shape.delay, self.lanes, shape.channels)
        delayed = Step("delay", delay, {"in_level": "level"}, {"out_level": "wanted_level"})
        chosen = looked_up | {"out_trusted": "out_trusted"}
        if not design.spec.table.has_window:
            return [delayed, Step("plain", Plain(shape), {"in_level": "wanted_level"}, chosen)]
        judged = {"in_level": "wanted_level", "in_estimate": "out_estimate", "in_score": "score"}
        return [
            Step("lookup", self.lookup, {"in_level": "level"}, looked_up | {"out_score": "score"}),
            delayed,
            Step("guard", Guard(shape, self.lanes), judged, chosen),
        ]

    def _requantizing(self, design: Design) -> list[Step]:
        spec, shape = design.spec, design.table.shape
        requantizer = Requantizer(
            shape.value_bits, shape.fraction_bits, spec.output_bits, self.slots
        )
        encoder = Recoder(spec.output_codes, self.slots)
        encoder.label = "encoder"
        steps, terms = [], {"in_estimate": "out_estimate"}
        if spec.output.dither != "none":
            dither = Dither(requantizer.dither_bits, self.slots)
            steps.append(Step("dither", dither, {}, {"out_dither": "dither"}))
            terms["in_dither"] = "dither"
        return [
            *steps,
            Step("requantizer", requantizer, terms, {"out_level": "output_level"}),
            Step("encoder", encoder, {"in_word": "output_level"}, {"out_word": "out_code"}),
        ]

    def logic(self) -> Module:
        p = Pipeline(self.enable)
        given = {"in_code": self.in_code}
        valid, outputs = wire_steps(p, self._steps, self.in_valid, given, self._outputs)
        p.m.d.comb += self.out_valid.eq(valid)
        p.m.d.comb += [getattr(self, port).eq(value) for port, value in outputs.items()]
        p.m.d.comb += [getattr(self.lookup, x).eq(getattr(self, x)) for x in self.write_ports]
        return p.m
