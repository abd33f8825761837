"""Telling when a window table would do better than a locked line."""

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Block
from lut_hw.blocks.tracking.parts import Accumulator, LoopPipeline
from lut_hw.blocks.tracking.sequencer import LINE_SCORE_BITS
from lut_hw.estimators.tracking import words as w
from lut_hw.estimators.types import Integers


class Doubt(Block):
    """Sums how far a line's scores follow their own trend, which noise does not.

    It is Page's cumulative sum test. `tolerances` has the drift for each grade. `enable` is high
    once for each sample.

    Ports: the line's `phase_score`, `level_score`, `grade` and `scanning`; `clean`.
    """

    label = "doubt"
    latency = 5

    def __init__(self, tolerances: Integers) -> None:
        self._tolerances = tolerances
        super().__init__(
            {
                "phase_score": In(signed(LINE_SCORE_BITS)),
                "level_score": In(signed(LINE_SCORE_BITS)),
                "grade": In(w.GRADE_BITS),
                "scanning": In(1),
                "clean": Out(1),
            }
        )

    def logic(self) -> Module:
        p = LoopPipeline(self.enable)
        terms = []
        for name, score in (("phase", self.phase_score), ("level", self.level_score)):
            trend = Signal(signed(len(score) + 1), name=f"{name}_trend", reset_less=True)
            p.load(trend, Mux(self.scanning, 0, score + trend.shift_right(1)))
            terms.append(Mux(p.delay(f"{name}_falling", trend[-1]), -score, score))
        agreement = p.register("agreement", signed(LINE_SCORE_BITS + 1), terms[0] + terms[1])
        step = p.delay(
            "doubt_step", agreement - p.choose("tolerance", self._tolerances, self.grade)
        )
        doubt = Accumulator(w.DOUBT_BITS, len(step), w.DOUBT_TOP_BITS, (1 << w.DOUBT_BITS) - 1)
        top = p.add("doubt", doubt, step=step, restart=self.scanning).top
        clean = Signal(name="is_clean")
        p.load(clean, ~self.scanning & (~top.any() | (clean & ~top.all())))
        p.m.d.comb += self.clean.eq(clean)
        return p.m
