"""The files of a build folder that simulate its core, apart from the vectors."""

from collections.abc import Iterator
from importlib import resources

from lut_hw.blocks.blockram import read_ports
from lut_hw.design import Design
from lut_hw.export.folder import Manifest
from lut_hw.gateware.datapath import Datapath
from lut_hw.printer.modules import instance_lines, module_text

VECTORS = "sim/vectors.txt"
HARNESS = "lut_hw_harness"
_ADDRESS_BITS = 24
_STATUS_BITS = 128  # as in sim/testbench.v

_HARNESS_COMMENT = """\
// Gives every core the same ports, for the testbenches: a byte in and 32 bits out for each real
// sample, and the core's status ports side by side. Beside the core stands a second instance of
// each memory. Through probe_address those show every table word, even one that no input reaches,
// with the core's latency.
"""


def testbench_files(design: Design, manifest: Manifest) -> Iterator[tuple[str, bytes]]:
    package = resources.files("lut_hw.sim")
    yield "Makefile", package.joinpath("Makefile").read_bytes()
    models = ["dp16kd.v"] if manifest.family == "ecp5" else []
    for name in ("run.py", "testbench.py", "testbench.v", *models):
        yield f"sim/{name}", package.joinpath(name).read_bytes()
    yield "sim/harness.v", _harness(design, manifest).encode()


def _harness(design: Design, manifest: Manifest) -> str:
    datapath = Datapath(design, manifest.family)
    flag, number = ("input", 1), ("input", _ADDRESS_BITS)
    ports = {
        **dict.fromkeys(("clk", "rst", "in_valid"), flag),
        "in_ready": ("output", 1),
        "in_data": ("input", 8 * datapath.slots),
        "out_valid": ("output", 1),
        "out_ready": flag,
        "out_data": ("output", 32 * datapath.slots),
        "out_status": ("output", _STATUS_BITS),
        "write_enable": flag,
        **dict.fromkeys(("write_stage", "write_address", "write_data", "probe_address"), number),
        "probe_words": ("output", 16 * len(design.table.memories)),
    }
    body = [*_core_lines(datapath, manifest), "", *_probe_lines(design, datapath)]
    return _HARNESS_COMMENT + module_text(HARNESS, ports, body)


def _core_lines(datapath: Datapath, manifest: Manifest) -> list[str]:
    connections = {port: port for port in manifest.ports}
    for port in {"write_stage", "write_address", "write_data"} & manifest.ports.keys():
        connections[port] = f"{port}[{manifest.ports[port][1] - 1}:0]"
    used = 0
    for port in manifest.ports:
        if port == "m_axis_tuser" or port in datapath.status_bits:
            connections[port] = f"out_status[{used} +: {manifest.ports[port][1]}]"
            used += manifest.ports[port][1]
    lines = [f"assign out_status[{_STATUS_BITS - 1}:{used}] = {_STATUS_BITS - used}'h0;"]
    if manifest.interface == "axi-stream":
        for bus, side in (("s_axis_t", "in_"), ("m_axis_t", "out_")):
            connections |= {bus + part: side + part for part in ("valid", "ready", "data")}
        return lines + instance_lines(manifest.top, "core", connections)
    slots, code, estimate = range(datapath.slots), manifest.output_bits, manifest.estimate_bits
    fields = (f"in_data[{8 * slot} +: {manifest.code_bits}]" for slot in reversed(slots))
    connections["in_code"] = "{" + ", ".join(fields) + "}"
    lines += [
        f"wire [{code * len(slots) - 1}:0] out_code;",
        f"wire [{estimate * len(slots) - 1}:0] out_estimate;",
        *instance_lines(manifest.top, "core", connections),
        "assign in_ready = 1'b1;",
    ]
    for slot in slots:
        sign = f"out_estimate[{estimate * (slot + 1) - 1}]"
        high = _extended(f"out_code[{code * slot} +: {code}]", code, "1'b0")
        low = _extended(f"out_estimate[{estimate * slot} +: {estimate}]", estimate, sign)
        lines.append(f"assign out_data[{32 * slot} +: 32] = {{{high}, {low}}};")
    return lines


def _probe_lines(design: Design, datapath: Datapath) -> list[str]:
    shape = design.table.shape
    built = datapath.lookup.memories if design.spec.table.has_window else {}
    ports, history = read_ports(shape, datapath.lanes), _ADDRESS_BITS * datapath.latency
    lines = [
        f"reg [{history - 1}:0] probed = 0;  // the last addresses, the newest lowest",
        "always @(posedge clk)",
        f"  probed <= {{probed[{history - _ADDRESS_BITS - 1}:0], probe_address}};",
    ]
    for number, (name, depth, width) in enumerate(shape.memories):
        word = "16'h0"
        if number in built:
            address_bits = (depth - 1).bit_length()
            tap = _ADDRESS_BITS * (datapath.latency - built[number].latency - 1)
            connections = {
                "clk": "clk",
                "enable": "1'b1",
                "address": f"{{{ports}{{probed[{tap} +: {address_bits}]}}}}",
                "word": f"words{number}",
            }
            if design.spec.core.loadable:
                widths = {"enable": 1, "address": address_bits, "data": width}
                connections |= {f"write_{port}": f"{bits}'h0" for port, bits in widths.items()}
            lines += ["", f"wire [{width * ports - 1}:0] words{number};"]
            lines += instance_lines(f"{design.spec.name}__{name}", f"probe{number}", connections)
            word = _extended(f"words{number}[{width - 1}:0]", width, "1'b0")
        lines.append(f"assign probe_words[{16 * number} +: 16] = {word};")
    return lines


def _extended(field: str, width: int, fill: str) -> str:
    return field if width == 16 else f"{{{{{16 - width}{{{fill}}}}}, {field}}}"
