"""The core with the plain valid interface."""

from typing import Any

from amaranth.hdl import Const, Module
from amaranth.lib import wiring

from lut_hw.blocks.block import Component, Pipeline
from lut_hw.design import Design
from lut_hw.families import Family
from lut_hw.gateware.datapath import Datapath


class Core(Component):
    """A design as an Amaranth component in the `sync` domain, bit-exact with `GoldenModel`.

    Each clock with `in_valid` high gives one with `out_valid` high, `latency` clocks later.
    `in_code`, `out_code` and `out_estimate` (two's complement) hold one field for each lane, the
    oldest sample lowest. For I/Q, each field holds I in its low half and Q in its high half. These
    are its ports whatever `core.interface` says: see `AxiStreamCore`.

    A guard adds `out_trusted`, one bit a lane, which is low where the output is the ADC's level.
    A tracker adds `out_locked`, `out_frequency` and `out_level` too: see `Tracking`. An adaptive
    core adds `out_path` and `out_interference`: see `Chooser`.

    `core.bypass` adds the input `bypass`, which is taken with `in_code`. While it is high, the
    outputs are the ADC's level, with the same delay.

    Where `adc.interleave` is more than `core.lanes`, there is the input `in_first`. It is high with
    a sample from the first sub-ADC. While it is low the core counts on, as it does from a reset.

    A loadable design adds `write_enable`, `write_stage`, `write_address` and `write_data`, which
    set `table.words[write_stage][write_address]`, one word a clock, in or out of reset. A guard's
    scores, and then Q's own table if it has one, are numbered on from the last stage.

    `family` cuts the tables to that FPGA's block RAMs. "ecp5" instantiates them, so Amaranth's
    simulator cannot run it.
    """

    def __init__(self, design: Design, family: Family | None = None) -> None:
        self.datapath = Datapath(design, family)
        self.latency = self.datapath.latency
        super().__init__(self.datapath.ports.samples | self.datapath.ports.controls)

    def elaborate(self, platform: Any) -> Module:
        p = Pipeline(Const(1))
        p.add("datapath", self.datapath)
        for name, member in self.signature.members.items():
            outer, inner = getattr(self, name), getattr(self.datapath, name)
            p.m.d.comb += inner.eq(outer) if member.flow == wiring.In else outer.eq(inner)
        return p.m
