"""What the core's parts share: a clock enable, and helpers for pipelines that obey it."""

from functools import reduce
from operator import and_
from typing import Any, TypeVar

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In
from numpy.typing import NDArray

# For each port of a block, its value at each sample: [sample], or [sample, channel] for I/Q.
Arrays = dict[str, NDArray[Any]]

SPLIT_ADDER_LATENCY = 2


class Component(wiring.Component):
    """May be made for its model or its latency alone, which Amaranth would otherwise warn about."""

    def __init__(self, ports: dict[str, Any]) -> None:
        super().__init__(ports)
        self._MustUse__silence = True


class Block(Component):
    """A pipeline in the `sync` domain that stands still while `enable` is low.

    `enable` is high if left unconnected. A port that serves several lanes holds the oldest
    sample's field in its low bits.
    """

    label: str  # ends the name of its Verilog module
    latency: int  # clocks from input to output
    has_slow_model = False  # in a stream, the steps after such a block get another thread

    def __init__(self, ports: dict[str, Any]) -> None:
        super().__init__({"enable": In(1, init=1), **ports})

    def elaborate(self, platform: Any) -> Any:
        if hasattr(platform, "get_lut_hw_block"):
            return platform.get_lut_hw_block(self)
        return self.logic()

    def start(self) -> Any:
        """The state of its numpy model after reset."""
        return None

    def run(self, inputs: Arrays, state: Any) -> tuple[Arrays, Any]:
        """Its numpy model: the outputs for a run of valid inputs, and the state after them."""
        raise NotImplementedError

    def logic(self) -> Any:
        """The elaboratable that implements the block."""
        raise NotImplementedError


B = TypeVar("B", bound=Block)


class Pipeline:
    """Builds a module, `m`, whose registers and blocks all wait for one clock enable."""

    def __init__(self, enable: Any) -> None:
        self.m = Module()
        self._enable = enable

    def add(self, name: str, block: B, **inputs: Any) -> B:
        """Add a block, with these values on its input ports."""
        self.m.submodules[name] = block
        for port, value in {"enable": self._enable, **inputs}.items():
            self.m.d.comb += getattr(block, port).eq(value)
        return block

    def wire(self, name: str, value: Any) -> Signal:
        """A value under a name of its own."""
        signal = Signal(value.shape(), name=name)
        self.m.d.comb += signal.eq(value)
        return signal

    def update(self, register: Any, value: Any, when: Any) -> None:
        """Load a register, which keeps its value through the clocks without `when`."""
        # Gates, so that synthesis does not find a clock enable here. An iCE40 flip-flop resets
        # only while enabled, which would put a LUT in the reset's long path to every register.
        load = (self._enable & when).replicate(len(register))
        self.m.d.sync += register.eq((load & value) | (~load & register))

    def delay(self, name: str, value: Any, clocks: int = 1, *, reset: bool = False) -> Any:
        """`value`, some clocks later. Only valid flags need `reset`; data are cheaper without."""
        for clock in range(1, clocks + 1):
            full_name = name if clock == clocks else f"{name}_early{clocks - clock}"
            register = Signal(value.shape(), name=full_name, reset_less=not reset)
            with self.m.If(self._enable):
                self.m.d.sync += register.eq(value)
            value = register
        return value

    def split_sum(self, name: str, a: Any, b: Any, width: int) -> Any:
        """The sum of two two's complement values, `SPLIT_ADDER_LATENCY` clocks later.

        It is made in two halves, since one carry chain would set an iCE40's clock rate.
        """
        a, b = (Cat(term, term[-1].replicate(width - len(term))) for term in (a, b))
        half = width // 2
        # A bare carry leaves an iCE40's chain slowly, and an inverted one does not. So the high
        # half assumes a carry, and takes it back if there was none.
        low = self.delay(f"low_{name}", (Cat(a[:half], 1) + b[:half])[:-1])
        high = self.delay(f"high_{name}", (Cat(1, a[half:]) + Cat(1, b[half:]))[:-1])[1:]
        corrected = high + low[half].replicate(len(high))
        return self.delay(name, Cat(low[:half], corrected[:-1]))


def one_hot(number: Any, count: int, *conditions: Any) -> Value:
    """Bit i is high while `number` is i and the conditions hold."""
    return Cat(
        reduce(
            and_, [*conditions, *(bit if (i >> n) & 1 else ~bit for n, bit in enumerate(number))]
        )
        for i in range(count)
    )


def split(value: Any, parts: int) -> list[Value]:
    """A value's lanes, or other equal fields, lowest first."""
    return list(data.ArrayLayout(len(value) // parts, parts)(value))
