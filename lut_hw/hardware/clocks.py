"""The top level's clocks and its power-on reset."""

import bisect
import math
from typing import Any

from amaranth import ClockSignal, Const, Elaboratable, Instance, Module, Signal
from amaranth.lib import io
from amaranth.lib.cdc import FFSynchronizer

from lut_hw.blocks.blockram import Family
from lut_hw.hardware.board import Board
from lut_hw.hardware.pll import Pll

# An iCE40's block RAM reads zero for about 3 us after configuration, whatever the clock
# (YosysHQ/icestorm#76). This leaves room for a slow chip. It is counted on the oscillator, so
# it is the same time at every sample rate.
START_UP_US = 20
# So that the input registers hold real codes, however late the ADC's clock starts
_FLUSH_CLOCKS = 6
# The phase detector's rates at which icepll moves to the next setting of the loop filter
_ICE40_FILTER_STEPS_MHZ = (17, 26, 44, 66, 101)


def drive_clock(m: Module, family: Family, domain: str, source: Any) -> None:
    """Clock a domain from a pin or a register, through the global network."""
    if family == "ice40":
        m.submodules[f"{domain}_buffer"] = Instance(
            "SB_GB",
            i_USER_SIGNAL_TO_GLOBAL_BUFFER=source,
            o_GLOBAL_BUFFER_OUTPUT=ClockSignal(domain),
        )
    else:  # nextpnr finds an ECP5's clocks by itself
        m.d.comb += ClockSignal(domain).eq(source)


class Clocks(Elaboratable):
    """Drives `link` from the oscillator, and `sync` from `source`: a PLL or the ADC's clock pin.

    The domain `pll` is the PLL's own output, where the fabric divides it further. `ready`, in
    `sync`, rises once block RAM works and the PLL has locked.
    """

    def __init__(
        self, board: Board, oscillator: io.SingleEndedPort, source: Pll | io.SingleEndedPort
    ) -> None:
        self._board, self._oscillator, self._source = board, oscillator, source
        self.ready = Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        locked, family = Signal(), self._board.family
        source = self._source
        if not (isinstance(source, Pll) and self._on_pll_pad):
            m.submodules.oscillator = oscillator = io.Buffer("i", self._oscillator)
            drive_clock(m, family, "link", oscillator.i)
        if isinstance(source, Pll):
            output = Signal(name="pll_output")
            make = self._ice40_pll if family == "ice40" else self._ecp5_pll
            m.submodules.pll = make(source, output, locked)
            m.d.comb += ClockSignal("sync" if source.fabric == 1 else "pll").eq(output)
            if source.fabric > 1:
                drive_clock(m, family, "sync", _divided_clock(m, source.fabric))
        else:
            m.submodules.adc_clock = adc_clock = io.Buffer("i", source)
            m.d.comb += locked.eq(1)
            if source.io.metadata[0].attrs.get("GLOBAL"):
                m.d.comb += ClockSignal().eq(adc_clock.i)
            else:
                drive_clock(m, family, "sync", adc_clock.i)

        steady = Signal()
        m.submodules.locked = FFSynchronizer(locked, steady, o_domain="link")
        wait = math.ceil(START_UP_US * self._board.oscillator.mhz)
        timer = Signal(wait.bit_length() + 1)
        with m.If(~steady):
            m.d.link += timer.eq(0)
        with m.Elif(~timer[-1]):
            m.d.link += timer.eq(timer + 1)
        m.submodules.ready = FFSynchronizer(timer[-1], self.ready, stages=_FLUSH_CLOCKS)
        return m

    @property
    def _on_pll_pad(self) -> bool:
        return self._board.family == "ice40" and self._board.oscillator.pll_pad

    def _ice40_pll(self, pll: Pll, output: Signal, locked: Signal) -> Instance:
        common = {
            "p_FEEDBACK_PATH": "SIMPLE",
            "p_DIVR": Const(pll.reference - 1, 4),
            "p_DIVF": Const(pll.feedback - 1, 7),
            "p_DIVQ": Const(pll.output.bit_length() - 1, 3),
            "p_FILTER_RANGE": Const(
                1 + bisect.bisect(_ICE40_FILTER_STEPS_MHZ, pll.detector_mhz), 3
            ),
            "i_RESETB": 1,
            "i_BYPASS": 0,
            "o_LOCK": locked,
        }
        if self._on_pll_pad:
            # The PLL takes this pin's input for itself; port A hands the oscillator back.
            return Instance(
                "SB_PLL40_2_PAD",
                i_PACKAGEPIN=self._oscillator.io,
                o_PLLOUTGLOBALA=ClockSignal("link"),
                o_PLLOUTGLOBALB=output,
                **common,
            )
        return Instance(
            "SB_PLL40_CORE", i_REFERENCECLK=ClockSignal("link"), o_PLLOUTGLOBAL=output, **common
        )

    def _ecp5_pll(self, pll: Pll, output: Signal, locked: Signal) -> Instance:
        loop = Signal(name="pll_loop")  # at the phase detector's rate
        return Instance(
            "EHXPLLL",
            # The loop filter's settings are those that ecppll gives for every rate.
            a_ICP_CURRENT="12",
            a_LPF_RESISTOR="8",
            a_MFG_ENABLE_FILTEROPAMP="1",
            a_MFG_GMCREF_SEL="2",
            p_CLKI_DIV=pll.reference,
            p_CLKFB_DIV=1,
            p_CLKOP_DIV=pll.feedback,
            p_CLKOP_CPHASE=pll.feedback - 1,
            p_CLKOP_ENABLE="ENABLED",
            p_CLKOS_DIV=pll.output,
            p_CLKOS_CPHASE=pll.output - 1,
            p_CLKOS_ENABLE="ENABLED",
            p_FEEDBK_PATH="CLKOP",
            i_CLKI=ClockSignal("link"),
            i_CLKFB=loop,
            i_RST=0,
            i_STDBY=0,
            o_CLKOP=loop,
            o_CLKOS=output,
            o_LOCK=locked,
        )


def _divided_clock(m: Module, ratio: int) -> Signal:
    divided = Signal()
    wait = Signal(range(-1, max(1, ratio // 2 - 1)))  # its sign ends each half period
    m.d.pll += wait.eq(wait - 1)
    with m.If(wait < 0):
        m.d.pll += [wait.eq(ratio // 2 - 2), divided.eq(~divided)]
    return divided
