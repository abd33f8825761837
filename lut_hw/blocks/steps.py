"""A pipeline as a list of steps, from which both its wiring and its golden model follow.

Steps pass named *fields* to each other. In gateware a field is a signal, which is delayed as
needed to stay in step with the samples. In the model it is an array with one entry a sample.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lut_hw.blocks.block import Arrays, Block, Pipeline


class Step(NamedTuple):
    """A block, and the field that each of its data ports reads or writes."""

    name: str
    block: Block
    inputs: dict[str, str]
    outputs: dict[str, str]


def wire_steps(
    p: Pipeline, steps: Iterable[Step], valid: Any, fields: dict[str, Any], wanted: Iterable[str]
) -> tuple[Any, dict[str, Any]]:
    """Add the steps one after another. Returns the last valid flag, and the `wanted` fields."""
    now = 0
    ready = {field: (signal, now) for field, signal in fields.items()}  # and from which clock

    def in_step(field: str) -> Any:
        signal, since = ready[field]
        ready[field] = p.delay(f"{field.removeprefix('out_')}_at{now}", signal, now - since), now
        return ready[field][0]

    for name, block, inputs, outputs in steps:
        p.add(name, block, in_valid=valid, **{port: in_step(f) for port, f in inputs.items()})
        now += block.latency
        valid = block.out_valid if block.latency else valid
        ready |= {field: (getattr(block, port), now) for port, field in outputs.items()}
    return valid, {field: in_step(field) for field in wanted}


def start_steps(steps: Iterable[Step]) -> list[Any]:
    """Each step's state after reset."""
    return [step.block.start() for step in steps]


def run_steps(
    steps: Sequence[Step], fields: Arrays, states: Sequence[Any]
) -> tuple[Arrays, list[Any]]:
    """All fields once the steps' models have run, and their states after that."""
    fields, after = dict(fields), []
    valid = np.broadcast_to(True, next(iter(fields.values())).shape)
    for (_, block, inputs, outputs), state in zip(steps, states, strict=True):
        given = {"in_valid": valid} | {port: fields[field] for port, field in inputs.items()}
        results, state = block.run(given, state)
        fields |= {field: results[port] for port, field in outputs.items()}
        after.append(state)
    return fields, after
