"""The core inside the top level."""

from typing import Any

from amaranth import Cat, ClockSignal, Instance, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from lut_hw.design import Design
from lut_hw.gateware.ports import RESULTS, Ports
from lut_hw.link.writes import write_bits, write_fields


class CoreInstance(wiring.Component):
    """An instance of the core's Verilog module, so that a user's edit of that file counts.

    It has `Core`'s sample ports even if the module has AXI4-Stream ones. It always has `rst`,
    `bypass`, `in_first`, `write_enable` and `write_word`, which holds `write_fields` side by side,
    and ignores those that the module lacks. `status_bits` names the ports such as `out_trusted`,
    with their bits for each lane. `result` and `status` hold the outputs side by side, as the link
    sends them.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._ports = design, Ports(design)
        self.status_bits = self._ports.status_bits
        write_ports = {
            "write_enable": In(1),
            "write_word": In(write_bits(design.writable_memories)),
        }
        flags = dict.fromkeys(("rst", "bypass", "in_first"), In(1))
        super().__init__(flags | self._ports.samples | write_ports)
        self.result = Cat(getattr(self, port) for port in RESULTS)
        self.status = self._ports.status_of(self)

    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self._design.spec
        members = self._ports.samples | self._ports.controls
        values = {name: getattr(self, name) for name in self._ports.samples}
        if spec.core.interface == "axi-stream":
            members, values = self._ports.streams | self._ports.controls, self._stream_values(m)
        values |= {"bypass": self.bypass, "in_first": self.in_first}
        values["write_enable"], word = self.write_enable, self.write_word
        for name, width in write_fields(self._design.writable_memories).items():
            values[name], word = word[:width], word[width:]
        ports = {f"{'o' if x.flow == Out else 'i'}_{n}": values[n] for n, x in members.items()}
        m.submodules.verilog = Instance(spec.name, i_clk=ClockSignal(), i_rst=self.rst, **ports)
        return m

    def _stream_values(self, m: Module) -> dict[str, Any]:
        given = Signal(self._ports.streams["s_axis_tdata"].shape)
        taken = Signal(self._ports.streams["m_axis_tdata"].shape)
        m.d.comb += [field.eq(x) for x, field in self._ports.input_fields(self, given)]
        m.d.comb += [x.eq(field) for x, field in self._ports.result_fields(self, taken)]
        # An ADC cannot wait, so the output is always taken, and then the input always is.
        return {
            "s_axis_tvalid": self.in_valid,
            "s_axis_tdata": given,
            "s_axis_tready": Signal(name="always_ready"),
            "m_axis_tvalid": self.out_valid,
            "m_axis_tdata": taken,
            "m_axis_tuser": self.status,
            "m_axis_tready": 1,
        }
