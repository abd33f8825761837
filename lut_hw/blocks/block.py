"""The base class of blocks, and helpers for pipelines that obey a clock enable."""

from collections.abc import Sequence
from functools import reduce
from operator import add, and_
from typing import Any, TypeVar

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In
from numpy.typing import NDArray

# For each port of a block, its value at each sample: [sample], or [sample, channel] for I/Q.
Arrays = dict[str, NDArray[Any]]

SPLIT_ADDER_LATENCY = 2


class Component(wiring.Component):
    """A component that may be made only for its model or its latency, and never elaborated.

    Amaranth would otherwise warn that it was not used.
    """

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
    has_slow_model = False  # if so, `GoldenModel.stream` starts a new thread after this block

    def __init__(self, ports: dict[str, Any]) -> None:
        super().__init__({"enable": In(1, init=1), **ports})

    def elaborate(self, platform: Any) -> Any:
        # The Verilog printer poses as a platform, so that each block becomes a module of its own.
        if hasattr(platform, "get_lut_hw_block"):
            return platform.get_lut_hw_block(self)
        return self.logic()

    def start(self) -> Any:
        """The state of the block's numpy model after a reset."""
        return None

    def run(self, inputs: Arrays, state: Any) -> tuple[Arrays, Any]:
        """The numpy model: the outputs for a run of valid inputs, and the state after them."""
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
        """A combinational signal, which gives `value` a name in the Verilog."""
        signal = Signal(value.shape(), name=name)
        self.m.d.comb += signal.eq(value)
        return signal

    def load(self, register: Any, value: Any) -> Any:
        """Load an existing register in every enabled clock, and return it."""
        with self.m.If(self._enable):
            self.m.d.sync += register.eq(value)
        return register

    def update(self, register: Any, value: Any, when: Any) -> None:
        """Load an existing register in the enabled clocks with `when`. It holds in the others."""
        # Gates, so that synthesis does not find a clock enable here. An iCE40 flip-flop resets
        # only while enabled, which would put a LUT in the reset's long path to every register.
        load = (self._enable & when).replicate(len(register))
        self.m.d.sync += register.eq((load & value) | (~load & register))

    def delay(self, name: str, value: Any, clocks: int = 1, *, reset: bool = False) -> Any:
        """`value`, some clocks later. Only valid flags need `reset`; data are cheaper without."""
        for clock in range(1, clocks + 1):
            full_name = name if clock == clocks else f"{name}_early{clocks - clock}"
            value = self.load(Signal(value.shape(), name=full_name, reset_less=not reset), value)
        return value

    def shift_in(self, history: Sequence[Any], values: Sequence[Any], when: Any) -> list[Any]:
        """Make `history` a shift register that takes all of `values` in each clock with `when`.

        Both are oldest first. Returns them as one series: the history, and then the values.
        """
        series = [*history, *values]
        for register, later in zip(history, series[len(values) :], strict=True):
            self.update(register, later, when)
        return series

    def tree_sum(self, name: str, terms: Sequence[Any], clocks: int, *, reset: bool = False) -> Any:
        """The sum of up to 2^clocks terms, that many clocks later, from a registered adder tree.

        `name` is the registers' name, with the placeholders {level} and {pair}.
        """
        for level in range(clocks):
            sums = [sum_of(terms[first : first + 2]) for first in range(0, len(terms), 2)]
            terms = [
                self.delay(name.format(level=level, pair=pair), value, reset=reset)
                for pair, value in enumerate(sums)
            ]
        (total,) = terms
        return total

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


def sum_of(terms: Sequence[Any]) -> Any:
    """Like `sum`, but with no 0 in front, which would widen the result by a bit."""
    return reduce(add, terms)


def offset_binary(value: Any, bits: int) -> Value:
    """A two's complement value of at least `bits` bits, saturated to that many in offset binary."""
    low, high, positive = value[: bits - 1], value[bits - 1 :], ~value[-1]
    in_range = high.all() | ~high.any()
    return Cat(Mux(in_range, low, positive.replicate(len(low))), positive)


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
