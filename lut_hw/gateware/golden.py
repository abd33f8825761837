"""The golden model: what the core computes, bit for bit, in numpy."""

from collections.abc import Callable, Generator, Iterable

import numpy as np
from numpy.typing import ArrayLike

from lut_hw.blocks.block import Arrays
from lut_hw.blocks.steps import Step, needed_steps, run_step, run_steps, start_steps
from lut_hw.design import Design
from lut_hw.errors import InputError
from lut_hw.estimators.parallel import pipelined, slices
from lut_hw.estimators.quantizer import as_samples
from lut_hw.estimators.stream import checked_codes
from lut_hw.estimators.types import Integers, Samples
from lut_hw.gateware.datapath import Datapath
from lut_hw.parts.correction.part import FIRST
from lut_hw.parts.output import BYPASS

_CHUNK = 1 << 16  # samples whose intermediate results stay in the processor's cache
# Waking a thread can take a millisecond, most of all in a virtual machine, so it gets more samples.
_STREAM_CHUNK = 1 << 18
# The inputs that come with each sample, and what to tell a caller whose core lacks one
_FLAG_PORTS = {
    BYPASS: "Set bypass = true under [core].",
    FIRST: "A core has it only if adc.interleave is more than core.lanes.",
}


class GoldenModel:
    """The models of a design's blocks, composed. It starts as the core does after reset.

    Each call goes on where the last one stopped, so any chunking of a stream gives the same
    result. Results do not depend on the number of lanes. Codes are integers in the spec's coding:
    a one-dimensional array, or for I/Q an (n, 2) array of I and Q. Anything else raises
    `InputError`. With `core.bypass`, `bypass` is that port: one flag, or one for each sample.
    Likewise, `first` is the port `in_first` of a core for an interleaved ADC.
    """

    def __init__(self, design: Design) -> None:
        datapath, self._format = Datapath(design), design.format
        self._steps, self._status_ports = datapath.steps, list(datapath.ports.status_bits)
        self._controls = datapath.ports.controls
        self.reset()

    def reset(self) -> None:
        """Start again, as the core does."""
        self._states = start_steps(self._steps)

    def run(
        self, codes: ArrayLike, *, bypass: ArrayLike = False, first: ArrayLike = False
    ) -> tuple[Samples, Integers]:
        """`out_estimate`, in units of `Design.estimate_scale`, and `out_code` for each code.

        For I/Q the estimates are complex, and the output codes are (n, 2).
        """
        ports = self._ports(codes, ["out_estimate", "out_code"], {BYPASS: bypass, FIRST: first})
        return as_samples(ports["out_estimate"]), ports["out_code"]

    def estimates(self, codes: ArrayLike) -> Samples:
        """The estimates of `run` alone, which is quicker."""
        return as_samples(self._ports(codes, ["out_estimate"], {})["out_estimate"])

    def ports(
        self,
        codes: ArrayLike,
        *,
        out_code: bool = True,
        bypass: ArrayLike = False,
        first: ArrayLike = False,
    ) -> Arrays:
        """Every output port's integers for each code, by the port's name: `out_trusted` too.

        For I/Q, `out_estimate` and `out_code` are (n, 2). Leaving `out_code` out is quicker.
        """
        return self._ports(codes, self._wanted(out_code), {BYPASS: bypass, FIRST: first})

    def stream(
        self, chunks: Iterable[ArrayLike], *, out_code: bool = True
    ) -> Generator[Arrays, None, None]:
        """`ports` for a stream of codes from a reset, computed on several processor cores.

        It cuts the results into chunks of its own, and neither uses nor changes the model's state.
        """
        wanted = self._wanted(out_code)
        needed = needed_steps(self._steps, wanted, [False] * len(self._steps))
        given = (
            self._inputs(codes[part], {})
            for codes in map(self._checked, chunks)
            for part in slices(len(codes), _STREAM_CHUNK)
        )
        # Each group of steps gets a thread. One for every step would wait a third of the time.
        groups: list[list[Step]] = [[]]
        for step in (self._steps[index] for index in needed):
            groups[-1].append(step)
            if step.block.has_slow_model:
                groups.append([])
        return pipelined(given, [*map(_stage, groups[:-1]), _stage(groups[-1], wanted)])

    def _wanted(self, out_code: bool) -> list[str]:
        return ["out_estimate", *self._status_ports, *(["out_code"] if out_code else [])]

    def _checked(self, codes: ArrayLike) -> Integers:
        columns = None if self._format.channels == 1 else self._format.channels
        return checked_codes(codes, self._format.bits, columns, "the ADC's codes")

    def _inputs(self, codes: Integers, given: dict[str, ArrayLike]) -> Arrays:
        """The input ports, from the flags that were `given` for some of them."""
        inputs: Arrays = {"in_code": codes}
        for port, cure in _FLAG_PORTS.items():
            flags = np.asarray(given.get(port, False), bool)
            if flags.shape not in ((), (len(codes),)):
                raise InputError(
                    f"{port} has the shape {flags.shape}. Give one flag, or {len(codes)}."
                )
            if port in self._controls:
                inputs[port] = np.full(len(codes), flags)
            elif flags.any():
                raise InputError(f"this core has no port {port}. {cure}")
        return inputs

    def _ports(self, codes: ArrayLike, wanted: list[str], flags: dict[str, ArrayLike]) -> Arrays:
        checked = self._checked(codes)
        inputs = self._inputs(checked, flags)
        ports: Arrays = {}
        for part in slices(len(checked), _CHUNK) or [slice(0)]:  # no codes give empty ports
            given = {port: values[part] for port, values in inputs.items()}
            fields, self._states = run_steps(self._steps, given, self._states, wanted)
            for port in wanted:
                if port not in ports:
                    ports[port] = np.empty(
                        (len(checked), *fields[port].shape[1:]), fields[port].dtype
                    )
                ports[port][part] = fields[port]
        return ports


def _stage(steps: list[Step], kept: list[str] | None = None) -> Callable[[Arrays], Arrays]:
    """A function that runs these steps on one chunk after another, and carries their state.

    It returns the `kept` fields, or by default all of them.
    """
    states = start_steps(steps)

    def run(fields: Arrays) -> Arrays:
        for index, step in enumerate(steps):
            fields, states[index] = run_step(step, fields, states[index])
        return {name: fields[name] for name in kept or fields}

    return run
