"""The core with AXI4-Stream ports."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Component, Pipeline, split
from lut_hw.blocks.blockram import Family
from lut_hw.design import Design
from lut_hw.gateware.datapath import Datapath

INPUT_FIELD_BITS = 8
OUTPUT_FIELD_BITS = 16
_RESULT = data.StructLayout({"estimate": signed(OUTPUT_FIELD_BITS), "code": OUTPUT_FIELD_BITS})


class AxiStreamCore(Component):
    """`Core` with back-pressure.

    `s_axis_tdata` has a byte for each lane, with the code in its low bits. `m_axis_tdata` has 32
    bits for each lane: the estimate, sign-extended, in the low half and the code in the high half.
    For I/Q each lane has two of these, I's first. With a guard, `m_axis_tuser` is `out_trusted`.
    A tracker's `out_locked`, `out_frequency` and `out_level` stand above that, in this order.

    An output that is not taken moves to a skid register, and the pipeline stands still until that
    is empty. So no output depends on an input of the same clock.
    """

    def __init__(self, design: Design, family: Family | None = None) -> None:
        self.datapath = Datapath(design, family)
        self.latency = self.datapath.latency
        slots = self.datapath.slots
        status_bits = sum(self.datapath.status_bits.values()) * self.datapath.lanes
        super().__init__(
            {
                "s_axis_tvalid": In(1),
                "s_axis_tready": Out(1),
                "s_axis_tdata": In(INPUT_FIELD_BITS * slots),
                "m_axis_tvalid": Out(1),
                "m_axis_tready": In(1),
                "m_axis_tdata": Out(_RESULT.size * slots),
                **({"m_axis_tuser": Out(status_bits)} if status_bits else {}),
                **self.datapath.write_ports,
            }
        )

    def elaborate(self, platform: Any) -> Module:
        datapath, slots = self.datapath, self.datapath.slots
        skid_empty = Signal(name="skid_empty", init=1)
        p = Pipeline(skid_empty)
        code_bits = len(datapath.in_code) // slots
        codes = Cat(field[:code_bits] for field in split(self.s_axis_tdata, slots))
        writes = {port: getattr(self, port) for port in datapath.write_ports}
        p.add("datapath", datapath, in_valid=self.s_axis_tvalid, in_code=codes, **writes)

        result = Signal(data.ArrayLayout(_RESULT, slots), name="result")
        estimates, codes = split(datapath.out_estimate, slots), split(datapath.out_code, slots)
        for fields, estimate, code in zip(result, estimates, codes, strict=True):
            p.m.d.comb += [fields.estimate.eq(estimate.as_signed()), fields.code.eq(code)]
        offered = {"m_axis_tdata": ("skid", result.as_value())}
        if datapath.status_bits:
            status = Cat(getattr(datapath, port) for port in datapath.status_bits)
            offered["m_axis_tuser"] = "skid_status", status
        for port, (name, value) in offered.items():
            p.m.d.comb += getattr(self, port).eq(Mux(skid_empty, value, p.delay(name, value)))
        p.m.d.sync += skid_empty.eq(self.m_axis_tready | ~self.m_axis_tvalid)
        p.m.d.comb += [
            self.s_axis_tready.eq(skid_empty),
            self.m_axis_tvalid.eq(datapath.out_valid | ~skid_empty),
        ]
        return p.m
