"""The core inside the top level."""

from typing import Any

from amaranth import Cat, ClockSignal, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import split
from lut_hw.design import Design
from lut_hw.gateware.axi_stream import INPUT_FIELD_BITS, OUTPUT_FIELD_BITS
from lut_hw.gateware.datapath import Datapath
from lut_hw.link.writes import write_bits, write_fields


class CoreInstance(wiring.Component):
    """An instance of the core's Verilog module, so that a user's edit of that file counts.

    Its ports are `Core`'s, whichever interface the module has, and `rst`. The write port is
    `write_enable` and `write_word`, which holds `write_fields`; a core that is not loadable ignores
    them. `status_bits` names the ports such as `out_trusted`, with their bits for each lane.
    """

    def __init__(self, design: Design) -> None:
        self._design, datapath = design, Datapath(design)
        self._sample_ports, self._slots = datapath.sample_ports, datapath.slots
        self.status_bits = datapath.status_bits
        write_ports = {"write_enable": In(1), "write_word": In(write_bits(design.table.shape))}
        super().__init__({"rst": In(1), **self._sample_ports, **write_ports})

    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self._design.spec
        if spec.core.interface == "valid":
            ports = {
                f"{'o' if member.flow == Out else 'i'}_{name}": getattr(self, name)
                for name, member in self._sample_ports.items()
            }
        else:
            ports = self._axi_ports(m)
        if spec.core.loadable:
            ports["i_write_enable"], word = self.write_enable, self.write_word
            for name, width in write_fields(self._design.table.shape).items():
                ports[f"i_{name}"], word = word[:width], word[width:]
        m.submodules.verilog = Instance(spec.name, i_clk=ClockSignal(), i_rst=self.rst, **ports)
        return m

    @property
    def status(self) -> Any:
        """All the status ports side by side, the first lowest."""
        return Cat(getattr(self, port) for port in self.status_bits)

    def _axi_ports(self, m: Module) -> dict[str, Any]:
        given = Signal(INPUT_FIELD_BITS * self._slots)
        taken = Signal(2 * OUTPUT_FIELD_BITS * self._slots)
        buses = given, taken, self.in_code, self.out_estimate, self.out_code
        by_slot = zip(*(split(bus, self._slots) for bus in buses), strict=True)
        for input_field, output_field, in_code, out_estimate, out_code in by_slot:
            m.d.comb += [
                input_field.eq(in_code),
                out_estimate.eq(output_field),
                out_code.eq(output_field[OUTPUT_FIELD_BITS:]),
            ]
        # An ADC cannot wait, so the output is always taken, and then the input always is.
        return {
            "i_s_axis_tvalid": self.in_valid,
            "i_s_axis_tdata": given,
            "o_s_axis_tready": Signal(name="always_ready"),
            "o_m_axis_tvalid": self.out_valid,
            "o_m_axis_tdata": taken,
            **({"o_m_axis_tuser": self.status} if self.status_bits else {}),
            "i_m_axis_tready": 1,
        }
