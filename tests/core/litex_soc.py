"""Writes the Verilog of a SoC with no CPU, whose pins are the core's streams and a Wishbone bus."""

import sys

from litex.build.generic_platform import Pins, Subsignal
from litex.build.io import CRG
from litex.build.lattice import LatticeiCE40Platform
from litex.soc.integration.builder import Builder
from litex.soc.integration.soc_core import SoCMini
from litex.soc.interconnect import wishbone

sys.modules["lut_hw"] = None  # so that importing it fails
sys.path.insert(0, "core")
from tone3_litex import LutCore  # noqa: E402

SIGNALS = {"valid": 1, "ready": 1, "last": 1, "payload": 32}
bus = wishbone.Interface()
pins = [("clk", 0, Pins(1)), ("rst", 0, Pins(1)), *bus.get_ios("bus")]
for side in ("sink", "source"):
    pins.append((side, 0, *(Subsignal(name, Pins(bits)) for name, bits in SIGNALS.items())))
platform = LatticeiCE40Platform("ice40-up5k-sg48", pins, toolchain="icestorm")

soc = SoCMini(platform, clk_freq=16e6)
soc.crg = CRG(platform.request("clk"), platform.request("rst"))
soc.bus.add_master("pins", bus)
soc.comb += bus.connect_to_pads(platform.request("bus"), mode="slave")
soc.repair = core = LutCore(platform, output=sys.argv[1])
sink, source = platform.request("sink"), platform.request("source")
soc.comb += [
    core.sink.valid.eq(sink.valid),
    core.sink.last.eq(sink.last),
    core.sink.payload.raw_bits().eq(sink.payload),
    sink.ready.eq(core.sink.ready),
    source.valid.eq(core.source.valid),
    source.last.eq(core.source.last),
    source.payload.eq(core.source.payload.raw_bits()),
    core.source.ready.eq(source.ready),
]
Builder(soc, output_dir="soc", csr_csv="csr.csv").build(build_name="soc", run=False)
