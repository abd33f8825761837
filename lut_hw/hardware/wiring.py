"""Which of a board's pins carries which signal."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from lut_hw.errors import InputError
from lut_hw.families.family import Pad
from lut_hw.hardware.board import Board
from lut_hw.spec import Spec
from lut_hw.spec.frontend import SPI_PORTS
from lut_hw.spec.section import suggest

PULLED_UP = "uart_rx", "bypass_n"  # inputs that may be left open
ON_BOARD = "on the board"  # in place of a label, for a pin that is on no header


class Wire(NamedTuple):
    """One pin. `port` and `bit` place it in the top level; an unused pin has no port."""

    port: str | None
    bit: int
    signal: str
    direction: str  # as the FPGA sees it: "in" or "out"
    label: str
    pin: str


class _Need(NamedTuple):
    """A `Wire` that has no pin yet."""

    port: str | None
    bit: int
    signal: str
    direction: str


def input_buses(spec: Spec) -> int:
    """How many codes stand on the input pins side by side. I and Q count as one each."""
    codes = spec.core.lanes * spec.adc.channels
    if spec.frontend.edge != "both":
        return codes
    if codes == 1:
        raise InputError(
            'frontend.edge = "both" gives two samples a clock. Set core.lanes to 2 or more.'
        )
    return codes // 2


def plan_wiring(spec: Spec, board: Board) -> list[Wire]:
    """The pins that the spec names, and the board's next free ones for the rest."""
    frontend = spec.frontend
    inputs, outputs = _input_needs(spec), _output_needs(spec) * frontend.has_outputs
    clock = _Need("adc_clock", 0, "ADC clock", "in" if frontend.clock == "adc" else "out")
    labels = list(board.pins)
    split = labels.index(board.first_output) if board.first_output else 0
    # If no clock input is free, the clock takes the pin just before `first_output`.
    clock_labels = board.clock_pins + labels[:split][::-1] + labels
    output_labels = labels[split:] + labels[:split]
    flags = ["out_clock", "out_valid"] + ["out_trusted"] * spec.core.guard
    # The narrow buses of the other layouts keep the pins to which users have already wired them.
    keeps_buses_whole = spec.table.is_correction
    # Each key of [frontend], the signals whose pins it names, and the pins that they get otherwise
    groups = [
        ("clock_pin", [clock], clock_labels),
        ("data_pins", inputs, labels),
        ("out_pins", outputs, output_labels),
        *(
            (f"{port}_pin", [_Need(port, 0, port.replace("_", " "), "out")], output_labels)
            for port in flags * frontend.has_outputs
        ),
    ]
    if spec.core.bypass:
        switch = _Need("bypass_n", 0, "bypass, while low (pulled up)", "in")
        groups.append(("bypass_pin", [switch], labels))
    if frontend.first_pin:
        groups.append(("first_pin", [_Need("adc_first", 0, "first sub-ADC's sample", "in")], []))
    for port in SPI_PORTS if frontend.spi else ():
        signal = port.replace("spi_", "SPI ") + ", active low" * (port == "spi_select")
        groups.append((f"{port}_pin", [_Need(port, 0, signal, "out")], labels))
    if frontend.out_trusted_pin and not spec.core.guard:
        raise InputError("frontend.out_trusted_pin needs a guard. Set core.guard, or remove it.")
    needs = [need for _, group, _ in groups for need in group]
    if not (frontend.has_outputs or board.uart):
        raise InputError(
            f"{board.name} has no UART for the link, so with frontend.out_pins = [] nothing could "
            "read the core. Remove that key."
        )
    if len(needs) > len(labels):
        raise InputError(
            f"the design needs {len(needs)} pins ({len(inputs)} from the ADC, {len(outputs)} for "
            f"codes out, and {len(needs) - len(inputs) - len(outputs)} for clocks and controls), "
            f"but {board.name} has {len(labels)}. Use fewer core.lanes or output.bits, "
            'frontend.edge = "both", or a board with more pins. Or set frontend.out_pins = [], '
            "which leaves the output pins out, and use the link alone."
        )

    taken: dict[str, _Need] = {}
    for key, group, _ in groups:
        if (named := getattr(frontend, key)) is not None:
            _take_named(taken, key, group, [named] if isinstance(named, str) else named, board)
    unnamed = [(group, order) for key, group, order in groups if getattr(frontend, key) is None]
    if keeps_buses_whole and clock.direction == "out":
        # A clock that the FPGA drives needs no clock input, so it can follow the data.
        unnamed = [(group, order) for group, order in unnamed if group != [clock]]
        unnamed.insert(frontend.data_pins is None, ([clock] * (not frontend.clock_pin), labels))
    for group, order in unnamed:
        row = _free_row(len(group), order, labels, taken) if keeps_buses_whole else []
        free = row or [label for label in dict.fromkeys(order) if label not in taken]
        taken.update(zip(free, group, strict=False))
    places = {need: label for label, need in taken.items()}
    wires = [Wire(*need, places[need], board.pins[places[need]]) for need in needs]
    return wires + _on_board_wires(board)


def _free_row(count: int, order: list[str], labels: list[str], taken: Container[str]) -> list[str]:
    """So many free pins that follow each other in `labels`, or none if there is no such row.

    Rows on the fewest headers are preferred, and then those that start early in `order`.
    """
    rows = (labels[labels.index(first) :][:count] for first in order)
    free = [row for row in rows if len(row) == count and not any(x in taken for x in row)]
    return min(free, key=lambda row: len({x.rpartition(".")[0] for x in row}), default=[])


def _on_board_wires(board: Board) -> list[Wire]:
    """The pins that the board itself connects."""
    pins = [("oscillator", 0, "oscillator", "in", board.oscillator.pin)]
    if board.uart:
        pins.append(("uart_rx", 0, "UART from the host", "in", board.uart.rx))
        pins.append(("uart_tx", 0, "UART to the host", "out", board.uart.tx))
    for name, pin in (("clock", board.leds.clock), ("guard", board.leds.guard)):
        if pin:
            pins.append((f"{name}_led", 0, f"{name} LED", "out", pin))
    for level, held in (("high", board.hold_high), ("low", board.hold_low)):
        pins += [(f"held_{level}", n, f"held {level}", "out", pin) for n, pin in enumerate(held)]
    return [Wire(port, bit, signal, way, ON_BOARD, pin) for port, bit, signal, way, pin in pins]


def _input_needs(spec: Spec) -> list[_Need]:
    """In the order of `frontend.data_pins`, which may list a wider ADC's unused bits too."""
    frontend, buses = spec.frontend, input_buses(spec)
    kept = frontend.kept_bits(spec.adc.bits)
    whole_bus = len(frontend.data_pins or ()) == buses * kept.stop
    bits = list(range(kept.stop) if whole_bus else kept)
    inverted = frontend.inversion_mask(spec.adc.bits) << kept.start
    needs = []
    for bus, name in enumerate(_bus_names(buses, spec.adc.iq)):
        for bit in bits if frontend.bit_order == "lsb-first" else reversed(bits):
            signal = f"ADC {name}{bit}{' (MSB)' * (bit == kept[-1])}"
            if bit in kept:
                signal += ", inverted" * ((inverted >> bit) & 1)
                needs.append(_Need("adc_data", bus * len(kept) + bit - kept.start, signal, "in"))
            else:
                needs.append(_Need(None, 0, f"{signal}, unused", "in"))
    return needs


def _output_needs(spec: Spec) -> list[_Need]:
    bits, step = spec.output_bits, 1 if spec.frontend.bit_order == "lsb-first" else -1
    return [
        _Need("out_code", bus * bits + bit, f"out {name}{bit}{' (MSB)' * (bit == bits - 1)}", "out")
        for bus, name in enumerate(_bus_names(spec.core.lanes * spec.adc.channels, spec.adc.iq))
        for bit in range(bits)[::step]
    ]


def _bus_names(buses: int, iq: bool) -> list[str]:
    """What comes before the bit's number in the name of each bus's signals."""
    if iq and buses == 1:  # I at the rising edge and Q at the falling one
        return ["IQ"]
    letters = "IQ" if iq else "D"
    lanes = buses // len(letters)
    return [f"bus {lane} " * (lanes > 1) + letter for lane in range(lanes) for letter in letters]


def _take_named(
    taken: dict[str, _Need], key: str, needs: list[_Need], names: list[str], board: Board
) -> None:
    """Add to `taken` the pins that the key `frontend.<key>` names, by label or package pin."""
    if len(names) != len(needs):
        raise InputError(
            f"frontend.{key} lists {len(names)} pins, but {len(needs)} are needed, from "
            f"{needs[0].signal} to {needs[-1].signal}. List one for each."
        )
    labels = {pin: label for label, pin in board.pins.items()}
    labels |= {label.upper(): label for label in board.pins}
    for need, name in zip(needs, names, strict=True):
        label = labels.get(name.upper())
        if label is None:
            nearest = suggest(name, [label.lower() for label in board.pins])
            raise InputError(
                f"frontend.{key}: {name!r:.60} is not a free pin of {board.name}. {nearest} "
                "Change it in the spec and build again; `lut-hw boards` lists the pins."
            )
        if label in taken:
            raise InputError(
                f"frontend.{key}: {label} already carries {taken[label].signal}. Name a pin once."
            )
        taken[label] = need


def pads(wires: Sequence[Wire], board: Board) -> list[Pad]:
    """The top level's pins, for a constraint file."""
    widths = Counter(wire.port for wire in wires)
    return [
        Pad(
            f"{wire.port}[{wire.bit}]" if widths[wire.port] > 1 else wire.port,
            wire.pin,
            is_input=wire.direction == "in",
            is_pulled_up=wire.port in PULLED_UP,
            is_slow=wire.label == ON_BOARD or wire.port in SPI_PORTS,
            is_1v8=wire.pin in board.pins_1v8,
        )
        for wire in wires
        if wire.port
    ]


def format_wiring(wires: Iterable[Wire]) -> str:
    rows = [("Signal", "FPGA", "Board", "Package pin")]
    rows += [(wire.signal, wire.direction, wire.label, wire.pin) for wire in wires]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
