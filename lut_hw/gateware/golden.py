"""The golden model: what the core computes, bit for bit, in numpy."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lut_hw.blocks.block import Arrays
from lut_hw.blocks.steps import run_steps, start_steps
from lut_hw.design import Design
from lut_hw.estimators.guard import SWITCH_SAMPLES
from lut_hw.estimators.parallel import slices
from lut_hw.estimators.quantizer import as_samples
from lut_hw.estimators.stream import Estimates, Stream, checked_codes
from lut_hw.estimators.table import TableStream
from lut_hw.estimators.tracking.performance import SETTLED
from lut_hw.estimators.types import Integers, Samples
from lut_hw.gateware.datapath import Datapath

_CHUNK = 1 << 16  # samples whose intermediate results stay in the processor's cache


class GoldenModel:
    """The models of a design's blocks, composed. It starts as the core does after reset.

    Each call goes on where the last one stopped, so any chunking of a stream gives the same
    result. Results do not depend on the number of lanes. Codes are integers in the spec's coding:
    a one-dimensional array, or for I/Q an (n, 2) array of I and Q. Anything else raises
    `InputError`.
    """

    def __init__(self, design: Design) -> None:
        datapath, self._shape = Datapath(design), design.table.shape
        self._estimating = [*datapath.decoding, *datapath.estimating]
        self._requantizing = datapath.requantizing
        self._status_ports = list(datapath.status_bits)
        self.reset()

    def reset(self) -> None:
        """Start again, as the core does."""
        self._estimating_states = start_steps(self._estimating)
        self._requantizing_states = start_steps(self._requantizing)
        self._skipped = 0  # samples whose dither has not been drawn from the LFSR yet

    def run(self, codes: ArrayLike) -> tuple[Samples, Integers]:
        """`out_estimate`, in units of the table's `shape.scale`, and `out_code` for each code.

        For I/Q the estimates are complex, and the output codes are (n, 2).
        """
        ports = self._ports(codes, ["out_estimate", "out_code"])
        return as_samples(ports["out_estimate"]), ports["out_code"]

    def estimates(self, codes: ArrayLike) -> Samples:
        """The estimates of `run` alone, which is quicker."""
        return as_samples(self._ports(codes, ["out_estimate"])["out_estimate"])

    def ports(self, codes: ArrayLike, *, out_code: bool = True) -> Arrays:
        """Every output port's integers for each code, by the port's name: `out_trusted` too.

        For I/Q, `out_estimate` and `out_code` are (n, 2). Leaving `out_code` out is quicker.
        """
        return self._ports(codes, ["out_estimate", *self._status_ports, *["out_code"] * out_code])

    def _ports(self, codes: ArrayLike, wanted: list[str]) -> Arrays:
        out_code = "out_code" in wanted
        columns = None if self._shape.channels == 1 else self._shape.channels
        checked = checked_codes(codes, self._shape.bits, columns, "the ADC's codes")
        if out_code:
            for part in slices(self._skipped, _CHUNK):
                self._requantize(np.zeros((part.stop - part.start, *checked.shape[1:]), np.int16))
        self._skipped = 0 if out_code else self._skipped + len(checked)
        ports: Arrays = {}
        for part in slices(len(checked), _CHUNK) or [slice(0)]:
            fields, self._estimating_states = run_steps(
                self._estimating, {"in_code": checked[part]}, self._estimating_states
            )
            if out_code:
                fields["out_code"] = self._requantize(fields["out_estimate"])
            for port in wanted:
                if port not in ports:
                    ports[port] = np.empty(
                        (len(checked), *fields[port].shape[1:]), fields[port].dtype
                    )
                ports[port][part] = fields[port]
        return ports

    def _requantize(self, estimates: Integers) -> Integers:
        fields, self._requantizing_states = run_steps(
            self._requantizing, {"out_estimate": estimates}, self._requantizing_states
        )
        return fields["out_code"]


class CoreStream(Stream):
    """The part of the golden model that turns levels into estimates on full scale."""

    def __init__(self, design: Design) -> None:
        shape = design.table.shape
        self._steps, self._scale = Datapath(design).estimating, shape.scale
        self.delay = shape.delay
        self.settling = shape.window - 1 + SWITCH_SAMPLES * shape.guarded
        if design.tracker:
            self.settling = SETTLED

    def start(self) -> list[Any]:
        return start_steps(self._steps)

    def run(self, levels: Integers, state: list[Any]) -> tuple[Estimates, list[Any]]:
        fields, state = run_steps(self._steps, {"level": levels}, state)
        values = as_samples(fields["out_estimate"] * self._scale)
        return Estimates(values, fields.get("out_trusted"), fields.get("out_locked")), state


def design_stream(design: Design) -> Stream:
    """A design as a stream. One that remembers only its window says so, which speeds trials up."""
    return CoreStream(design) if design.table.shape.guarded else TableStream(design.table)
