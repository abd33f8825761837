"""What lut-hw needs to know of an FPGA family: its chips, its cells and its tools."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from amaranth import Cat, ClockSignal, Instance, Module, Signal, Value
from amaranth.lib import io

from lut_hw.estimators.limits import MAX_WINDOW
from lut_hw.estimators.types import Integers
from lut_hw.families.pll import Pll
from lut_hw.families.ratings import Ratings


class Device(NamedTuple):
    """The resources of one FPGA.

    The RAM counts are the data sheets', though nextpnr offers more on parts that share a larger
    die. The logic cells are nextpnr's, since they only decide whether a design is sure not to fit.
    """

    nextpnr_name: str
    logic_cells: int  # each a four-input LUT and a flip-flop
    brams: int
    sprams: int = 0
    longest_window: int = MAX_WINDOW  # that `auto` may choose; each sample takes logic cells too


class Chip(Protocol):
    """One part, as a board file names it."""

    @property
    def device(self) -> str: ...

    @property
    def package(self) -> str: ...

    @property
    def speed(self) -> int: ...


class Tile(NamedTuple):
    """One configuration of a block RAM: `depth` words of `width` bits."""

    depth: int
    width: int

    def needed(self, depth: int, width: int) -> int:
        """How many such blocks a memory of this size takes."""
        return math.ceil(depth / self.depth) * math.ceil(width / self.width)


class RamCell(NamedTuple):
    """A block RAM that cores instantiate, because synthesis does not infer its fastest form."""

    name: str
    # Adds one to a module: (module, the block whose ports it serves, its shape, its words)
    add: Callable[[Module, Any, Tile, Integers], None]
    latency: int
    read_ports: int  # one of them writes, if any must
    model: str  # the file in sim/ that simulates it


class Spram(NamedTuple):
    """A large single-port RAM with no initial contents, which suits the capture buffer."""

    shape: Tile
    # Makes one: (clock, address, write enable, data in, data out)
    instance: Callable[[Value, Value, Value, Value, Value], Instance]


class Pad(NamedTuple):
    """One pin of the top level, as a constraint file describes it."""

    port: str  # with its bit, if it has several
    pin: str
    is_input: bool
    is_pulled_up: bool = False
    # A held pin, an LED or a serial line. It gets the weakest drive, since a jumper, a button or
    # another chip may pull it the other way.
    is_slow: bool = False
    is_1v8: bool = False


class Tool(NamedTuple):
    """A synthesis program, and how to run its PyPI build."""

    name: str  # of the native program
    module: str  # the Python module that wraps the PyPI build
    call: str  # a Python expression that runs it, with that module imported as `tool`
    extra: str = "synth"  # lut-hw's extra that installs the module

    @classmethod
    def yowasp(cls, name: str, module: str) -> "Tool":
        return cls(name, module, f"tool.run_{name.replace('-', '_')}(sys.argv[1:])")


class CellKinds(NamedTuple):
    """Yosys's and nextpnr's names for what a report counts."""

    luts: Mapping[str, int]  # each cell's type, and how many LUTs it stands for
    sites: tuple[str, ...]  # nextpnr's. The most used of them counts as the logic cells
    # Regular expressions for cells' types
    flip_flops: str
    brams: str
    multipliers: str
    sprams: str = ""


class Unpacker(Protocol):
    """Turns a bitstream into Verilog with the top level's ports, or gives None if it cannot.

    `run` takes a `Tool`, or the name of a program on PATH, and its arguments. It runs them where
    the bitstream and the constraint files are.
    """

    def __call__(
        self, bitstream: str, top: str, package: str, run: Callable[..., str]
    ) -> str | None: ...


class Mender(Protocol):
    """Changes, in place, those cells of a JSON netlist's module that the next tool gets wrong."""

    def __call__(self, module: dict[str, Any]) -> None: ...


class ChipFamily(ABC):
    """One family of FPGAs. The rest of lut-hw asks it, and so needs no vendor's names."""

    title: ClassVar[str]  # as users write it
    devices: ClassVar[Mapping[str, Device]]
    format_version: ClassVar[int] = 1  # of the first stored formats that could name it

    # Block RAM

    block_shapes: ClassVar[tuple[Tile, ...]]
    ram_cell: ClassVar[RamCell | None] = None  # None: synthesis infers the blocks
    spram: ClassVar[Spram | None] = None  # `Device.sprams` says how many a chip has
    needs_full_blocks: ClassVar[bool] = False  # see `padded` in lut_hw/blocks/ram.py

    @property
    def block_bits(self) -> int:
        return max(tile.depth * tile.width for tile in self.block_shapes)

    # Clocks

    # The default clock: the PLL makes it from the usual oscillators, and even a full chip meets it
    easy_mhz: ClassVar[float]
    rated_detector_mhz: ClassVar[float]  # the slowest rated input to the PLL's phase detector
    has_pll_pads: ClassVar[bool] = False  # whether some pins can feed a PLL only directly

    @abstractmethod
    def ratings(self, chip: Chip) -> Ratings: ...

    @abstractmethod
    def plls(self, chip: Chip, oscillator_mhz: float) -> Iterator[Pll]:
        """Every setting that the tools take, rated or not. Of equal ones the first is chosen."""

    @abstractmethod
    def pll_cell(
        self, chip: Chip, pll: Pll, output: Signal, locked: Signal, pad: Any = None
    ) -> Instance:
        """The PLL's instance. Its reference is the clock of the domain `link`.

        With `pad`, the reference is that pin instead, and the PLL also drives `link`'s clock.
        """

    def drive_clock(self, m: Module, domain: str, source: Any) -> None:
        """Clock a domain from a pin or a register, through the global network."""
        m.d.comb += ClockSignal(domain).eq(source)  # nextpnr finds the clocks by itself

    # Pins

    @abstractmethod
    def platform(self, chip: Chip) -> Any:
        """An Amaranth platform, which is asked only for its I/O cells."""

    def pin_attributes(self, is_pulled_up: bool, is_clock_pin: bool) -> dict[str, Any]:
        """The attributes of a pin for Amaranth's I/O cells, beyond the constraint file.

        A true "GLOBAL" means that the pin reaches the global network with no `drive_clock`.
        """
        return {}

    def forward_clock(self, m: Module, name: str, port: io.SingleEndedPort, high: int) -> None:
        """Drive a pin to `high` while the clock is high, and to its opposite while it is low."""
        m.submodules[name] = pin = io.DDRBuffer("o", port)
        m.d.comb += pin.o.eq(Cat(high, 1 - high))

    def led_driver_pins(self, chip: Chip) -> Sequence[str]:
        """The pins that can sink a set current, for LEDs with no resistor."""
        return ()

    def led_driver(self, chip: Chip, leds: Mapping[str, tuple[Any, Any]]) -> Instance:
        """`leds` gives, for some of `led_driver_pins`, the port and the signal that lights it."""
        raise NotImplementedError

    # Tools

    placer: ClassVar[Tool]
    packer: ClassVar[Tool]
    cell_kinds: ClassVar[CellKinds]
    bitstream_suffix: ClassVar[str]  # programmers tell the format by it
    clock_affixes: ClassVar[str] = ""  # a pattern for what nextpnr adds to a clock net's name
    mend_module: ClassVar[Mender | None] = None  # None: nextpnr takes Yosys's netlist as it is
    mend_layout: ClassVar[Mender | None] = None  # None: the packer takes nextpnr's as it is
    no_carry_option: ClassVar[str]  # makes Yosys build sums from LUTs alone

    @abstractmethod
    def constraints(self, pads: Sequence[Pad], clocks: Mapping[str, float]) -> dict[str, list[str]]:
        """The lines of each constraint file, by its name. `clocks` gives nets' rates in MHz."""

    @abstractmethod
    def synthesis_script(self, chip: Chip, top: str, netlist: str, options: str) -> list[str]:
        """Yosys's commands from the sources that it has read to the JSON file `netlist`.

        `options` are for its synthesis command, and name the module `top` among other things.
        """

    @abstractmethod
    def placer_options(self, chip: Chip, seed: int, layout: str) -> list[str]:
        """nextpnr's options for the chip, the constraint files and the file `layout` to write."""

    @abstractmethod
    def packer_options(self, chip: Chip, layout: str, bitstream: str) -> list[str]: ...

    # Simulation from the pins

    cell_models: ClassVar[tuple[tuple[str, str], ...]]  # the package and the file of each
    unpacker: ClassVar[Unpacker | None] = None  # None: only what went into synthesis is simulated

    def with_modelled_cells(self, verilog: str) -> str:
        """A top level with its cells named as `cell_models` names them."""
        return verilog


def bare_platform(kind: type, **facts: str) -> Any:
    """A platform of this kind with no resources."""
    return type("Platform", (kind,), facts | {"resources": [], "connectors": []})()
