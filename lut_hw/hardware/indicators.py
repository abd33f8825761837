"""What the board's LEDs show."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from lut_hw.hardware.timebase import Timebase

_FLICKER_S, _BLINK_S = 1 / 16, 1 / 2  # from one change to the next


class Indicators(wiring.Component):
    """Drives two LEDs from the oscillator (domain `link`), so they work with no sample clock.

    Ports:
      started   the sample clock runs, and start-up is over
      steady    in `sync`: light the guard LED
      blinking  in `sync`: blink it, unless `steady` is high too
      clock     blinks about once a second. It flickers while `started` is low, and for one or two
                half blinks more, so that a short loss can be seen
      guard     dark while `started` is low
    """

    def __init__(self, timebase: Timebase) -> None:
        self._timebase = timebase
        super().__init__(
            {"started": In(1), "steady": In(1), "blinking": In(1), "clock": Out(1), "guard": Out(1)}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        flicker, blink = self._timebase.wave(_FLICKER_S), self._timebase.wave(_BLINK_S)
        calm = Signal(2)  # a shift register that fills two half blinks after `started` rises
        with m.If(~self.started):
            m.d.link += calm.eq(0)
        with m.Elif(self._timebase.tick(_BLINK_S)):
            m.d.link += calm.eq(Cat(1, calm))

        steady, blinking = Signal(), Signal()
        m.submodules.flags = FFSynchronizer(
            Cat(self.steady, self.blinking), Cat(steady, blinking), o_domain="link"
        )
        m.d.link += [
            self.clock.eq(Mux(calm[-1], blink, flicker)),
            self.guard.eq(self.started & (steady | (blinking & blink))),
        ]
        return m
