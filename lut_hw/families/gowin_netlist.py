"""Replacing the Gowin cells that nextpnr 0.11 has no delays for with equivalent ones that it times.

It leaves out every path through an untimed cell, and so passes clock rates that would fail.
"""

from typing import Any

_SEMI_DUAL_PORT = {"DPB": "SDPB", "DPX9B": "SDPX9B"}


def mend_module(module: dict[str, Any]) -> None:
    """Change the cells of one module of Yosys's JSON netlist, in place."""
    for cell in module["cells"].values():
        if cell["type"] in ("LUT1", "LUT2", "LUT3"):
            _widen_lut(cell)
        elif cell["type"] in _SEMI_DUAL_PORT and _writes_a_and_reads_b(cell, module):
            _make_semi_dual_port(cell)


def _widen_lut(cell: dict[str, Any]) -> None:
    """Only LUT4 has delays. Without this, a design with a path of 6.4 ns was given 290 MHz."""
    entries = 1 << int(cell["type"][-1])
    cell["type"] = "LUT4"
    cell["parameters"]["INIT"] = cell["parameters"]["INIT"][-entries:] * (16 // entries)


def _writes_a_and_reads_b(block: dict[str, Any], module: dict[str, Any]) -> bool:
    """Whether port A is always enabled and never read, and port B never writes."""
    low, high = {"0"}, {"1"}
    read = {bit for port in module["ports"].values() for bit in port["bits"]}
    for cell in module["cells"].values():
        nets = cell["connections"]
        if cell["type"] == "GND":
            low.update(nets["G"])
        elif cell["type"] == "VCC":
            high.update(nets["V"])
        elif cell is not block:
            read.update(*nets.values())
    nets = block["connections"]
    return nets["CEA"][0] in high and nets["WREB"][0] in low and read.isdisjoint(nets["DOA"])


def _make_semi_dual_port(cell: dict[str, Any]) -> None:
    """Yosys gives a loadable table a dual-port block, whose port B has no delays.

    See YosysHQ/nextpnr#1786.
    """
    nets, parameters = cell["connections"], cell["parameters"]
    cell["type"] = _SEMI_DUAL_PORT[cell["type"]]
    kept = "CLKA", "CLKB", "CEB", "RESETA", "RESETB", "ADA", "ADB", "BLKSELA", "BLKSELB"
    renamed = {"CEA": "WREA", "OCE": "OCEB", "DI": "DIA", "DO": "DOB"}
    cell["connections"] = {port: nets[port] for port in kept}
    cell["connections"] |= {port: nets[old] for port, old in renamed.items()}
    cell["port_directions"] = {p: "output" if p == "DO" else "input" for p in cell["connections"]}
    parameters["READ_MODE"] = parameters["READ_MODE1"]
    for name in ("READ_MODE0", "READ_MODE1", "WRITE_MODE0", "WRITE_MODE1"):
        del parameters[name]
