"""The Verilog printer, against Amaranth's own simulator, and what it refuses."""

import operator
import random

import pytest
from amaranth.hdl import (
    Array,
    Assert,
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    DomainRenamer,
    EnableInserter,
    Instance,
    Module,
    Mux,
    Print,
    ResetSignal,
    Shape,
    Signal,
    Value,
    signed,
)
from amaranth.lib import data, stream
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from amaranth.sim import Simulator
from cores import lint, needs_icarus, run

from lut_hw.blocks.block import Block, Component
from lut_hw.printer.modules import ModuleSet

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")

NAMES = ["x", "x", "x_2", "sum", "table", "reg", "clk", "rst", "a", "y", "1st", "µ s", "", "part"]
BINARY = [operator.add, operator.sub] * 2 + [operator.and_, operator.or_, operator.xor]
BINARY += [operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge]
PAIR = data.StructLayout({"i": signed(3), "q": 2})
INPUTS = {"a": 3, "b": signed(4), "input": data.ArrayLayout(PAIR, 2), "none": 0}
OUTPUTS = {"y": signed(6), "output": PAIR, "held": 5}


class Described(Block):
    """A block whose statements come from a function."""

    label = "part"

    def __init__(self, describe, **ports):
        self._describe = describe
        super().__init__(ports or {"a": In(4), "y": Out(4)})

    def logic(self):
        m = Module()
        self._describe(m, self)
        return m


class Top(Component):
    """Blocks that share their inputs, with all their outputs side by side in `result`."""

    def __init__(self, blocks):
        self._blocks = blocks
        self._inputs = [self._ports(block, In) for block in blocks]
        self._outputs = Cat(self._ports(block, Out) for block in blocks)
        super().__init__({"stimulus": In(len(self._inputs[0])), "result": Out(len(self._outputs))})

    @staticmethod
    def _ports(block, flow):
        members = block.signature.members.items()
        return Cat(getattr(block, name) for name, member in members if member.flow == flow)

    def elaborate(self, platform):
        m = Module()
        m.submodules += self._blocks
        m.d.comb += [inputs.eq(self.stimulus) for inputs in self._inputs]
        m.d.comb += self.result.eq(self._outputs)
        return m


class RandomLogic:
    """Describes a random block. A wire reads only earlier signals, so that there is no loop."""

    def __init__(self, seed, nested=True):
        self.seed, self.nested = seed, nested

    def block(self):
        ports = {name: In(shape) for name, shape in INPUTS.items()}
        return Described(self, **ports, **{name: Out(shape) for name, shape in OUTPUTS.items()})

    def __call__(self, m, block):
        self.m, self.rng = m, random.Random(self.seed)
        registers = [self.signal(), self.signal(), block.held]
        undriven = self.signal()
        fields = [block.input[0].i, block.input[block.a[0]].q, block.input.as_value()]
        self.readable = [block.enable, block.a, block.b, block.none, undriven, *fields, *registers]
        if self.nested and self.rng.random() < 0.3:
            m.submodules[self.rng.choice(NAMES) or "inner"] = inner = RandomLogic(
                ~self.seed * 1000, nested=False
            ).block()
            self.statements("comb", [inner.a, inner.input.as_value()], 1)
            registers.append(inner.b)
            self.readable += [inner.a, inner.y, inner.output.i, inner.held]
        wires = [self.signal(), self.signal()]
        self.statements("comb", wires, 2)
        self.readable += wires
        m.d.comb += block.y.eq(self.value(3))
        self.statements("comb", [block.y, block.output.i, block.output.q], 1)
        self.readable += [block.y, block.output.i]
        self.statements("sync", registers, 2)
        m.d.sync += block.held[0].eq(Cat(registers, wires).xor())

    def shape(self):
        return Shape(self.rng.randint(1, 7), self.rng.random() < 0.5)

    def constant(self, shape):
        return Const(self.rng.getrandbits(8), shape)

    def signal(self):
        shape, name = self.shape(), self.rng.choice(NAMES)
        init = self.constant(shape).value
        return Signal(shape, name=name, init=init, reset_less=self.rng.random() < 0.3)

    def slice(self, value):
        low = self.rng.randint(0, max(len(value) - 1, 0))
        return value[low : self.rng.randint(low + 1, len(value) + 1)]

    def part(self, value):
        offset = self.value(1)[: self.rng.randint(1, 3)]
        select = self.rng.choice([value.bit_select, value.word_select])
        return select(offset, self.rng.randint(1, 3))

    def value(self, depth):
        rng = self.rng
        if depth == 0:
            return Value.cast(rng.choice(self.readable))
        a, b = self.value(depth - 1), self.value(rng.randrange(depth))
        forms = [
            *[lambda: rng.choice(BINARY)(a, b)] * 6,
            lambda: rng.choice(BINARY)(a, self.constant(self.shape())),
            lambda: rng.choice([operator.neg, operator.invert, abs])(a),
            lambda: rng.choice([a.any, a.all, a.xor, a.bool, a.as_unsigned])(),
            lambda: Cat(a, b, 1).as_signed(),
            lambda: rng.choice([operator.lshift, operator.rshift])(a, rng.randrange(6)),
            lambda: rng.choice([a.shift_left, a.shift_right, a.rotate_left])(rng.randrange(6)),
            lambda: Mux(self.value(1), a, b),
            lambda: self.slice(a),
            lambda: self.slice(a + b),
            # The sum hides a fault of Amaranth's simulator, which reads past the end of `~a`.
            lambda: self.part(a + 0),
            lambda: self.part(Cat(a, b)),
            lambda: Array([a, b, self.value(0)])[self.value(0)[:2]].as_value(),
            lambda: a.matches(*self.patterns(a)),
        ]
        return rng.choice(forms)()

    def patterns(self, test):
        count = self.rng.choice([0, 1, 1, 1, 2])
        digits = self.rng.choice(["01", "01-", "01---"])
        return ["".join(self.rng.choices(digits, k=len(test))) for _ in range(count)]

    def target(self, signals):
        first, second = self.rng.sample(signals, 2)
        forms = [
            *[lambda: first] * 3,
            lambda: self.slice(first),
            lambda: Cat(self.slice(first), second),
            lambda: self.slice(Cat(first, second).as_signed()),
            lambda: self.part(first),
            lambda: Array([first, second])[self.value(0)[:2]],
        ]
        return self.rng.choice(forms)()

    def statements(self, domain, signals, depth):
        m, rng = self.m, self.rng
        for _ in range(rng.randint(depth > 0, 2 + (depth > 1))):
            kind = rng.choice(["assign", "if", "switch"]) if depth else "assign"
            if kind == "assign":
                m.d[domain] += self.target(signals).eq(self.value(rng.randint(0, 2)))
            elif kind == "if":
                for opener in [m.If, *[m.Elif] * rng.randint(0, 2)]:
                    with opener(self.value(1)[: rng.randint(1, 2)]):
                        self.statements(domain, signals, depth - 1)
                if rng.random() < 0.5:
                    with m.Else():
                        self.statements(domain, signals, depth - 1)
            else:
                test = self.value(rng.randint(0, 1))[:3]
                with m.Switch(test):
                    for _ in range(rng.randint(1, 3)):
                        with m.Case(*self.patterns(test)):
                            self.statements(domain, signals, depth - 1)
                    if rng.random() < 0.5:
                        with m.Default():
                            self.statements(domain, signals, depth - 1)


def printed(blocks):
    return ModuleSet("top", Top(blocks), lambda ram: []).text


def amaranth_results(top, steps):
    m, results = Module(), []
    m.domains.sync = sync = ClockDomain()
    m.submodules.top = top

    async def bench(ctx):
        for reset, stimulus in steps:
            ctx.set(Cat(top.stimulus, sync.rst), stimulus | (reset << len(top.stimulus)))
            results.append(f"{ctx.get(top.result):0{len(top.result)}b}")
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    return results


def check_against_amaranth(folder, blocks, *waivers, clocks=60):
    """Compare every output on every clock, from before the first edge, and lint the text."""
    top, rng = Top(blocks), random.Random(0)
    bits = len(top.stimulus)
    steps = [(int(clock % 25 == 24), rng.getrandbits(bits)) for clock in range(clocks)]
    modules = ModuleSet("top", top, lambda ram: [])
    assert "@*" not in modules.text
    (folder / "top.v").write_text(modules.text)
    (folder / "bench.v").write_text(
        f"module bench; reg clk = 0, rst; reg [{bits - 1}:0] in;"
        f"wire [{len(top.result) - 1}:0] out;"
        f"top top (clk, {'rst, ' * ('rst' in modules.ports)}in, out); initial begin\n"
        + "".join(
            f'rst = {reset}; in = {value}; #1 $display("%b", out); clk = 1; #1 clk = 0;\n'
            for reset, value in steps
        )
        + "end endmodule\n"
    )
    assert run(folder, "iverilog", "-g2005", "-Wall", "bench.v", "top.v").stdout == ""
    assert run(folder, "vvp", "a.out").stdout.split() == amaranth_results(top, steps)
    # The two waivers that every core carries.
    assert lint(folder, "-Wno-DECLFILENAME", "-Wno-UNUSEDSIGNAL", *waivers, "top.v") == []


@needs_icarus
@pytest.mark.parametrize(
    "batch", [0, *(pytest.param(batch, marks=pytest.mark.slow) for batch in range(1, 9))]
)
def test_random_modules_behave_as_in_amaranths_simulator(tmp_path, batch):
    seeds = range(20 * batch, 20 * (batch + 1))
    blocks = [RandomLogic(seed).block() for seed in seeds]
    # Random source has comparisons such as `a < (b ^ b)`, which Verilator rightly finds constant.
    check_against_amaranth(tmp_path, blocks, "-Wno-UNSIGNED", "-Wno-CMPCONST")


def case_zero(m, block):
    with m.Switch(block.a), m.Case(0):
        m.d.sync += block.y.eq(block.y + 1)


def many_overrides(m, block):
    for step in range(40):
        with m.If(block.a[step % 4]), m.If(block.a != step % 16):
            m.d.comb += block.y.eq(step)


def state_machine(m, block):
    with m.FSM():
        for state, following in ("AB", "BC", "CA"):
            with m.State(state), m.If(block.a[0]):
                m.d.comb += block.y.eq(ord(state))
                m.next = following


def field_from_field(m, block):
    pair = Signal(PAIR)
    m.d.comb += [pair.q.eq(block.a), pair.i.eq(-pair.q), block.y.eq(pair.i)]


def whole_range(m, block):
    m.d.comb += block.y.eq(Cat(block.a >= 0, block.a > 15, block.a < 15, block.a.as_signed() < 0))


@needs_icarus
def test_common_idioms_behave_as_in_amaranths_simulator(tmp_path):
    idioms = case_zero, many_overrides, state_machine, field_from_field, whole_range
    check_against_amaranth(tmp_path, [Described(idiom) for idiom in idioms], clocks=200)


def test_the_text_reads_like_the_source():
    def counter(m, block):
        count = Signal(4, attrs={"keep": 1})
        with m.If(block.a == 3):
            m.d.sync += count.eq(0)
        with m.Elif(block.enable):
            m.d.sync += count.eq(count - 1)
        m.d.comb += block.y.eq(count)

    text = printed([Described(counter)])
    assert "(* keep = 1 *) reg  [3:0] count;" in text
    assert "else if (a == 4'h3) count <= 4'h0;\n    else if (enable) count <= count - 4'h1;" in text


def comb(statement):
    def describe(m, block):
        m.d.comb += statement(block)

    return describe


def submodule(make):
    def describe(m, block):
        m.submodules.inner = make(block)

    return describe


def other_domain(m, block):
    m.d.fast += block.y.eq(block.a)


def local_domain(m, block):
    m.domains.sync = ClockDomain(clk_edge="neg")
    m.d.sync += block.y.eq(block.a)


def both_domains(m, block):
    m.d.comb += block.y[0].eq(1)
    m.d.sync += block.y[1].eq(1)


def driven_output(m, block):
    m.submodules.inner = inner = Described(case_zero)
    m.d.comb += inner.y.eq(0)


@pytest.mark.parametrize(
    ("describe", "cause"),
    [
        (comb(lambda b: b.y.eq(b.a * b.a)), r"operator \*"),
        (comb(lambda b: b.y.eq(b.a // 3)), "operator //"),
        (comb(lambda b: b.y.eq(b.a % 3)), "operator %"),
        (comb(lambda b: b.y.eq(1 << b.a)), "shift by a variable"),
        (comb(lambda b: b.y.eq(ResetSignal())), "rst"),
        (comb(lambda b: b.y.eq(ClockSignal())), "clk"),
        (comb(lambda b: ResetSignal().eq(b.a)), "assignment to"),
        (comb(lambda b: Print(b.a)), "print"),
        (comb(lambda b: Assert(b.a)), "assert"),
        (comb(lambda b: b.a.eq(0)), "two drivers of 'a'"),
        (driven_output, "two drivers of 'y'"),
        (both_domains, "two drivers of the register 'y'"),
        (other_domain, "clock domain 'fast'"),
        (local_domain, "clock domain 'sync'"),
        (submodule(lambda b: Module()), "submodule 'inner'"),
        (submodule(lambda b: Memory(shape=4, depth=4, init=[])), "submodule 'inner'"),
        (submodule(lambda b: EnableInserter(b.a[0])(Described(case_zero))), "inserter"),
        (submodule(lambda b: DomainRenamer("fast")(Described(case_zero))), "renamer"),
        (submodule(lambda b: Described(comb(lambda inner: inner.y.eq(b.a)))), "'a' in two blocks"),
        (submodule(lambda b: Described(comb(lambda inner: []), s=In(stream.Signature(1)))), "'s'"),
        (submodule(lambda b: Instance("CELL", i_C=ClockSignal("fast"))), "clk fast"),
        (submodule(lambda b: Instance("CELL", o_P=b.y, o_Q=b.y[0])), "two drivers of 'y'"),
        (submodule(lambda b: Instance("CELL", p_SIZE=1 << 40)), "parameter"),
    ],
)
def test_what_cannot_be_printed_is_refused(describe, cause):
    with pytest.raises(NotImplementedError, match=cause):
        printed([Described(describe)])
