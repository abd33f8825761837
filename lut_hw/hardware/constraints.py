"""The constraint file that tells nextpnr the pins and the clocks."""

from collections import Counter
from collections.abc import Mapping, Sequence

from lut_hw.blocks.blockram import Family
from lut_hw.hardware.wiring import ON_BOARD, PULLED_UP, Wire
from lut_hw.storage.files import MARK

CONSTRAINT_FILES: dict[Family, str] = {"ice40": "pins.pcf", "ecp5": "pins.lpf"}


def constraints(family: Family, wires: Sequence[Wire], clocks: Mapping[str, float]) -> str:
    """`clocks` gives the rate of nets in MHz."""
    widths = Counter(wire.port for wire in wires)
    lines = [f"# {MARK}"]
    for wire in wires:
        if wire.port is None:
            continue
        port = f"{wire.port}[{wire.bit}]" if widths[wire.port] > 1 else wire.port
        if family == "ice40":
            lines.append(f"set_io {port} {wire.pin}")
        else:
            lines.append(f'LOCATE COMP "{port}" SITE "{wire.pin}";')
            lines.append(f'IOBUF PORT "{port}" IO_TYPE=LVCMOS33 {_ecp5_options(wire)};')
    rule = "set_frequency {} {:f}" if family == "ice40" else 'FREQUENCY NET "{}" {:f} MHZ;'
    lines += [rule.format(net, mhz) for net, mhz in clocks.items()]
    return "\n".join(lines) + "\n"


def _ecp5_options(wire: Wire) -> str:
    if wire.direction == "in":
        return "PULLMODE=UP" if wire.port in PULLED_UP else "PULLMODE=NONE"
    # The weakest drive, since a jumper, a button or another chip may pull a held pin the other way
    return "DRIVE=4" if wire.label == ON_BOARD else "SLEWRATE=FAST"
