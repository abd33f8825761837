"""The files of a build folder that simulate its core, apart from the vectors."""

from collections.abc import Iterator
from importlib import resources

from lut_hw.blocks.stage import StageMemory
from lut_hw.design import Design
from lut_hw.export.folder import Manifest
from lut_hw.gateware.ports import Ports
from lut_hw.printer.modules import instance_lines, module_text
from lut_hw.sim.run import HARNESS

VECTORS = "sim/vectors.txt"
_ADDRESS_BITS = 24
_STATUS_BITS = 128  # as in sim/testbench.v

_HARNESS_COMMENT = """\
// Gives every core the same ports, for the testbenches: the fields of AXI4-Stream for each real
// sample, and the core's status ports side by side. Beside the core stands a second instance of
// each memory. Through probe_address those show every table word, even one that no input reaches,
// with the core's latency.
"""


def testbench_files(
    design: Design, manifest: Manifest, verilog: bytes
) -> Iterator[tuple[str, bytes]]:
    """Each file's name and contents. `verilog` is the core's, perhaps from an earlier release."""
    package = resources.files("lut_hw.sim")
    yield "Makefile", package.joinpath("Makefile").read_bytes()
    for name in ("run.py", "testbench.py", "testbench.v", *manifest.ram_models):
        yield f"sim/{name}", package.joinpath(name).read_bytes()
    yield "sim/harness.v", _harness(design, manifest, verilog).encode()
    yield "sim/memories.txt", "".join(f"{memory.name}\n" for memory in design.memories).encode()


def _harness(design: Design, manifest: Manifest, verilog: bytes) -> str:
    core = Ports(design)
    flag, number = ("input", 1), ("input", _ADDRESS_BITS)
    ports = {
        **dict.fromkeys(("clk", "rst", "in_valid", "bypass", "in_first"), flag),
        "in_ready": ("output", 1),
        "in_data": ("input", core.input_bits * core.slots),
        "out_valid": ("output", 1),
        "out_ready": flag,
        "out_data": ("output", 2 * core.result_bits * core.slots),
        "out_status": ("output", _STATUS_BITS),
        "write_enable": flag,
        **dict.fromkeys(("write_stage", "write_address", "write_data", "probe_address"), number),
        "probe_words": ("output", 16 * len(design.memories)),
    }
    body = [*_core_lines(core, manifest), "", *_probe_lines(design, manifest, verilog)]
    return _HARNESS_COMMENT + module_text(HARNESS, ports, body)


def _core_lines(ports: Ports, manifest: Manifest) -> list[str]:
    """The core's instance, with its ports adapted to the harness's."""
    connections = {port: port for port in manifest.ports}
    for port in (
        port for port in ports.controls if port not in ("write_enable", "bypass", "in_first")
    ):
        connections[port] = f"{port}[{manifest.ports[port][1] - 1}:0]"
    used = 0
    for port in manifest.ports:
        if port == "m_axis_tuser" or port in ports.status_bits:
            connections[port] = f"out_status[{used} +: {manifest.ports[port][1]}]"
            used += manifest.ports[port][1]
    lines = [f"assign out_status[{_STATUS_BITS - 1}:{used}] = {_STATUS_BITS - used}'h0;"]
    if manifest.interface == "axi-stream":
        for bus, side in (("s_axis_t", "in_"), ("m_axis_t", "out_")):
            connections |= {bus + part: side + part for part in ("valid", "ready", "data")}
        return lines + instance_lines(manifest.top, "core", connections)
    slots, code, estimate = range(ports.slots), manifest.output_bits, manifest.estimate_bits
    fields = (
        f"in_data[{ports.input_bits * slot} +: {manifest.code_bits}]" for slot in reversed(slots)
    )
    connections["in_code"] = "{" + ", ".join(fields) + "}"
    lines += [
        f"wire [{code * len(slots) - 1}:0] out_code;",
        f"wire [{estimate * len(slots) - 1}:0] out_estimate;",
        *instance_lines(manifest.top, "core", connections),
        "assign in_ready = 1'b1;",
    ]
    half = ports.result_bits
    for slot in slots:
        sign = f"out_estimate[{estimate * (slot + 1) - 1}]"
        high = _extended(f"out_code[{code * slot} +: {code}]", half - code, "1'b0")
        low = _extended(f"out_estimate[{estimate * slot} +: {estimate}]", half - estimate, sign)
        lines.append(f"assign out_data[{2 * half * slot} +: {2 * half}] = {{{high}, {low}}};")
    return lines


def _probe_lines(design: Design, manifest: Manifest, verilog: bytes) -> list[str]:
    """A second instance of each memory, its address delayed to give the core's latency."""
    history = _ADDRESS_BITS * manifest.latency
    lines = [
        f"reg [{history - 1}:0] probed = 0;  // the last addresses, the newest lowest",
        "always @(posedge clk)",
        f"  probed <= {{probed[{history - _ADDRESS_BITS - 1}:0], probe_address}};",
    ]
    for number, memory in enumerate(design.memories):
        word, width, ports = "16'h0", memory.width, memory.read_ports
        if memory.instances:
            address_bits = (memory.depth - 1).bit_length()
            latency = StageMemory.of(memory, manifest.family).latency
            tap = _ADDRESS_BITS * (manifest.latency - latency - 1)
            connections = {
                "clk": "clk",
                "enable": "1'b1",
                "address": f"{{{ports}{{probed[{tap} +: {address_bits}]}}}}",
                "word": f"words{number}",
            }
            if memory.writable:
                widths = {"enable": 1, "address": address_bits, "data": width}
                connections |= {f"write_{port}": f"{bits}'h0" for port, bits in widths.items()}
            lines += ["", f"wire [{width * ports - 1}:0] words{number};"]
            lines += instance_lines(
                _module(manifest.top, memory.name, verilog), f"probe{number}", connections
            )
            word = _extended(f"words{number}[{width - 1}:0]", 16 - width, "1'b0")
        lines.append(f"assign probe_words[{16 * number} +: 16] = {word};")
    return lines


def _module(top: str, memory: str, verilog: bytes) -> str:
    """The name of a memory's module in this Verilog.

    Release 0.2 gave a tracker's memories no prefix, and added `_kind2` to a name already in use.
    """
    older = memory.removeprefix("tracker_")
    names = [f"{top}__{name}" for name in (memory, f"{older}_kind2", older)]
    return next((name for name in names if f"module {name} (".encode() in verilog), names[0])


def _extended(field: str, bits: int, fill: str) -> str:
    """A field with so many more `bits` above it, each a copy of the bit `fill`."""
    return f"{{{{{bits}{{{fill}}}}}, {field}}}" if bits else field
