"""The golden model: what the core computes, bit for bit, in numpy."""

import numpy as np
from numpy.typing import ArrayLike

from lut_hw.blocks.block import Arrays
from lut_hw.blocks.steps import run_steps, start_steps
from lut_hw.design import Design
from lut_hw.estimators.parallel import slices
from lut_hw.estimators.quantizer import as_samples
from lut_hw.estimators.stream import checked_codes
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
        datapath, self._format = Datapath(design), design.format
        self._steps, self._status_ports = datapath.steps, list(datapath.ports.status_bits)
        self.reset()

    def reset(self) -> None:
        """Start again, as the core does."""
        self._states = start_steps(self._steps)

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
        columns = None if self._format.channels == 1 else self._format.channels
        checked = checked_codes(codes, self._format.bits, columns, "the ADC's codes")
        ports: Arrays = {}
        for part in slices(len(checked), _CHUNK) or [slice(0)]:
            given = {"in_code": checked[part]}
            fields, self._states = run_steps(self._steps, given, self._states, wanted)
            for port in wanted:
                if port not in ports:
                    ports[port] = np.empty(
                        (len(checked), *fields[port].shape[1:]), fields[port].dtype
                    )
                ports[port][part] = fields[port]
        return ports
