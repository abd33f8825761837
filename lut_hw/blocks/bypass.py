"""Passing the ADC's level on, at a port's command."""

import numpy as np
from amaranth.hdl import Cat, Module, Mux
from amaranth.lib.wiring import In, Out

from lut_hw.blocks.block import Arrays, Block, Pipeline, split
from lut_hw.blocks.guard import as_estimate, either, raw_estimates
from lut_hw.estimators.estimate_format import Format


class Bypass(Block):
    """Gives the ADC's level, as not trusted, in place of each estimate that comes with `in_bypass`.

    Ports: `in_valid`, `in_bypass`; for each lane `in_trusted`, which is high if left unconnected,
    and for each channel `in_level` and `in_estimate`; `out_valid`, `out_estimate`, `out_trusted`.
    """

    label = "bypass"
    latency = 1

    def __init__(self, form: Format, lanes: int = 1) -> None:
        self._form, self._slots = form, lanes * form.channels
        super().__init__(
            {
                "in_valid": In(1),
                "in_bypass": In(1),
                "in_level": In(form.bits * self._slots),
                "in_estimate": In(form.value_bits * self._slots),
                "in_trusted": In(lanes, init=(1 << lanes) - 1),
                "out_valid": Out(1),
                "out_estimate": Out(form.value_bits * self._slots),
                "out_trusted": Out(lanes),
            }
        )

    def run(self, inputs: Arrays, state: None) -> tuple[Arrays, None]:
        bypass, estimates = inputs["in_bypass"], inputs["in_estimate"]
        if bypass.any():
            estimates = either(bypass, raw_estimates(self._form, inputs["in_level"]), estimates)
        trusted = np.logical_and(~bypass, inputs.get("in_trusted", True))
        return {"out_estimate": estimates, "out_trusted": trusted}, state

    def logic(self) -> Module:
        p = Pipeline(self.enable)
        levels = split(self.in_level, self._slots)
        raw = p.wire("raw", Cat(as_estimate(self._form, level) for level in levels))
        trusted = self.in_trusted & ~self.in_bypass.replicate(len(self.in_trusted))
        p.m.d.comb += [
            self.out_valid.eq(p.delay("valid", self.in_valid, reset=True)),
            self.out_estimate.eq(p.delay("chosen", Mux(self.in_bypass, raw, self.in_estimate))),
            self.out_trusted.eq(p.delay("trusted", trusted)),
        ]
        return p.m
