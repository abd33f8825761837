"""The core with AXI4-Stream ports."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal

from lut_hw.blocks.block import Component, Pipeline
from lut_hw.design import Design
from lut_hw.families import Family
from lut_hw.gateware.datapath import Datapath


class AxiStreamCore(Component):
    """`Core` with back-pressure.

    `s_axis_tdata` has a byte for each lane, or two for a code of over 8 bits, with the code in the
    low bits. `m_axis_tdata` has 32 bits for each lane, or 64 for an estimate of over 16 bits: the
    estimate, sign-extended, in the low half and the code in the high half. For I/Q each lane has
    two of these, I's first. `m_axis_tuser` holds `Core`'s status ports, if it has any, in their
    order and with `out_trusted` lowest.

    An output that is not taken moves to a skid register, and the pipeline stands still until that
    is empty. So no output depends on an input of the same clock.
    """

    def __init__(self, design: Design, family: Family | None = None) -> None:
        self.datapath = Datapath(design, family)
        self.latency = self.datapath.latency
        super().__init__(self.datapath.ports.streams | self.datapath.ports.controls)

    def elaborate(self, platform: Any) -> Module:
        datapath, ports = self.datapath, self.datapath.ports
        skid_empty = Signal(name="skid_empty", init=1)
        p = Pipeline(skid_empty)
        controls = {port: getattr(self, port) for port in ports.controls}
        p.add("datapath", datapath, in_valid=self.s_axis_tvalid, **controls)
        result = Signal(len(self.m_axis_tdata), name="result")
        p.m.d.comb += [x.eq(field) for x, field in ports.input_fields(datapath, self.s_axis_tdata)]
        p.m.d.comb += [field.eq(x) for x, field in ports.result_fields(datapath, result)]
        offered = {"m_axis_tdata": ("skid", result)}
        if ports.status_bits:
            offered["m_axis_tuser"] = "skid_status", ports.status_of(datapath)
        for port, (name, value) in offered.items():
            p.m.d.comb += getattr(self, port).eq(Mux(skid_empty, value, p.delay(name, value)))
        p.m.d.sync += skid_empty.eq(self.m_axis_tready | ~self.m_axis_tvalid)
        p.m.d.comb += [
            self.s_axis_tready.eq(skid_empty),
            self.m_axis_tvalid.eq(datapath.out_valid | ~skid_empty),
        ]
        return p.m
