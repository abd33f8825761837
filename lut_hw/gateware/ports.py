"""A core's ports, described once for the gateware, the Verilog, the testbench and the link."""

from typing import Any

import numpy as np
from amaranth.hdl import Cat, signed
from amaranth.lib import data
from amaranth.lib.wiring import In, Member, Out

from lut_hw.blocks.block import split
from lut_hw.blocks.write_port import WRITE_MEANINGS, write_ports
from lut_hw.design import Design
from lut_hw.estimators.types import estimate_type, level_type
from lut_hw.parts.part import Port

RESULTS = "out_estimate", "out_code"  # wherever they stand side by side, the first is lowest
_MEANINGS = {
    "clk": "everything happens on its rising edge",
    "rst": "synchronous, active high; drops the samples in flight",
    "in_valid": "in_code holds a sample for every lane",
    "in_code": "the ADC's codes",
    "out_valid": "once for each in_valid",
    "out_code": "the estimates, requantized",
    "out_estimate": "two's complement",
}


class Ports:
    """A design's ports, as members of an Amaranth signature by name.

    Attributes:
        samples, streams: the ports of the plain interface, and of the AXI4-Stream one.
        outputs: those of `samples` that carry a value for each sample.
        controls: the inputs that both interfaces add, such as `bypass` and the write port.
        status_bits: the outputs that say how the core is doing, with their bits for each lane.
        meanings: what each port carries, in a few words.
        lanes, slots: the samples in a clock, and the real samples, which I/Q doubles.
        input_bits, result_bits: on AXI4-Stream and in the testbench, the size of the field for an
            ADC's code, and of the two fields for an estimate and an output code.
    """

    def __init__(self, design: Design) -> None:
        spec, form = design.spec, design.format
        self.lanes, self.slots = spec.core.lanes, spec.slots
        status = {k: v for part in design.parts for k, v in part.status_ports().items()}
        controls = {k: v for part in design.parts for k, v in part.control_ports(spec).items()}
        writes = write_ports(design.writable_memories)
        controls = {name: Port(n, WRITE_MEANINGS[name]) for name, n in writes.items()} | controls
        self.input_bits = np.iinfo(level_type(form.bits)).bits
        self.result_bits = half = np.iinfo(estimate_type(form.value_bits)).bits
        self._result = data.StructLayout({"out_estimate": signed(half), "out_code": half})
        self.status_bits = {name: port.bits for name, port in status.items()}
        self.controls = {name: In(port.bits) for name, port in controls.items()}
        self.meanings = _MEANINGS | {name: x.meaning for name, x in (status | controls).items()}
        self.meanings |= {
            "s_axis_tdata": f"{self.input_bits} bits a lane, with the ADC's code in the low bits",
            "m_axis_tdata": f"{2 * half} bits a lane: [{half - 1}:0] the signed estimate, "
            f"[{2 * half - 1}:{half}] the code",
            "m_axis_tuser": f"{', '.join(status)}; the first is lowest",
        }
        self.outputs = {
            "out_code": Out(spec.output_bits * self.slots),
            "out_estimate": Out(form.value_bits * self.slots),
            **{name: Out(bits * self.lanes) for name, bits in self.status_bits.items()},
        }
        self.samples: dict[str, Member] = {
            "in_valid": In(1),
            "in_code": In(form.bits * self.slots),
            "out_valid": Out(1),
            **self.outputs,
        }
        self.streams: dict[str, Member] = {
            "s_axis_tvalid": In(1),
            "s_axis_tready": Out(1),
            "s_axis_tdata": In(self.input_bits * self.slots),
            "m_axis_tvalid": Out(1),
            "m_axis_tready": In(1),
            "m_axis_tdata": Out(self._result.size * self.slots),
        }
        if status:
            self.streams["m_axis_tuser"] = Out(sum(self.status_bits.values()) * self.lanes)

    def status_of(self, core: Any) -> Any:
        """A core's status ports side by side, the first lowest."""
        return Cat(getattr(core, port) for port in self.status_bits)

    def input_fields(self, core: Any, tdata: Any) -> list[tuple[Any, Any]]:
        """Each code of a core's `in_code`, and its field of `s_axis_tdata`."""
        return list(zip(split(core.in_code, self.slots), split(tdata, self.slots), strict=True))

    def result_fields(self, core: Any, tdata: Any) -> list[tuple[Any, Any]]:
        """Each estimate and code that a core gives, and its field of `m_axis_tdata`."""
        fields = data.ArrayLayout(self._result, self.slots)(tdata)
        return [
            (value.as_signed() if port == "out_estimate" else value, fields[slot][port])
            for port in RESULTS
            for slot, value in enumerate(split(getattr(core, port), self.slots))
        ]
