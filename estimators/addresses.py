"""How a stage's address is packed. The tables, the gateware and the C header all follow this.

From the top bit down, an address is the state that the stage before gave, and then the kept top
bits of each of the stage's samples, in reading order.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from lut_hw.estimators.compiling import compiled
from lut_hw.estimators.taps import Taps, span_of
from lut_hw.estimators.types import Integers

_RUN = 1 << 11  # windows whose addresses stay in the processor's nearest cache


class AddressField(NamedTuple):
    """Where one sample's kept bits stand in an address."""

    sample: int  # its place among the stage's samples
    dropped: int  # low bits of its level that are left out
    kept: int
    place: int  # of its lowest bit in the address


def address_fields(mask: Sequence[int], bits: int) -> list[AddressField]:
    """The fields of the samples that keep a bit, the highest first. Levels have `bits` bits."""
    return [
        AddressField(sample, bits - kept, kept, sum(mask[sample + 1 :]))
        for sample, kept in enumerate(mask)
        if kept
    ]


def pack_address(mask: Sequence[int], bits: int, state: Any, levels: Iterable[Any]) -> Any:
    """The address for a state and one level for each entry of `mask`. Each may be an array."""
    levels = list(levels)
    address = np.left_shift(state, sum(mask), dtype=np.intp)
    for field in address_fields(mask, bits):
        # Skipping the shifts by zero doubles the golden model's speed.
        kept = levels[field.sample] >> field.dropped if field.dropped else levels[field.sample]
        address |= np.left_shift(kept, field.place, dtype=np.intp) if field.place else kept
    return address


def walk_stages(
    masks: Sequence[Sequence[int]],
    bits: int,
    states: Sequence[Integers],
    taps: Taps,
    levels: Integers,
) -> Integers:
    """The last stage's address for each whole window of a run.

    `masks` has every stage's mask, and `states` the words of every stage but the last.
    """
    oldest, first_tap, fields = min(tap.offset for tap in taps), 0, []
    for stage, mask in enumerate(masks):
        for field in address_fields(mask, bits):
            tap = taps[first_tap + field.sample]
            first_level = tap.channel * len(levels) + tap.offset - oldest
            fields.append((stage, first_level, field.dropped, field.place))
        first_tap += len(mask)
    shifted = [x.astype(np.uint32) << sum(mask) for x, mask in zip(states, masks[1:], strict=True)]
    addresses = np.empty(max(len(levels) - span_of(taps) + 1, 0), np.int64)
    starts = np.array([0, *accumulate(map(len, states))])
    places = np.array(fields, np.int64).reshape(-1, 4)
    _walk(places, np.concatenate(shifted), starts, levels.flatten("F"), addresses)
    return addresses


@compiled("void(i8[:, ::1], u4[::1], i8[::1], u1[::1], i8[::1])")
def _walk(
    fields: Integers, states: Integers, starts: Integers, levels: Integers, addresses: Integers
) -> None:
    """Fill `addresses`, a stage at a time over many windows, so that no read waits for the last.

    Args:
        fields: A row for each kept sample: its stage, its index in `levels` for the first window,
            and the `dropped` and `place` of its `AddressField`.
        states: All the stages' words end to end, each shifted to its place in the next address.
        starts: Where each stage's words begin in `states`.
        levels: All of I's, and then any of Q's.
    """
    room = np.empty(_RUN, np.uint32)
    for first in range(0, len(addresses), _RUN):
        results = addresses[first : first + _RUN]
        run, field = room[: len(results)], 0
        run[:] = 0
        for stage in range(len(starts)):
            if stage:
                words = states[starts[stage - 1] :]
                for n in range(len(run)):
                    run[n] = words[run[n]]
            while field < len(fields) and fields[field, 0] == stage:
                column = levels[fields[field, 1] + first :]
                # The masks tell the compiler that 32 bits will do.
                dropped, place = fields[field, 2] & 7, fields[field, 3] & 31
                for n in range(len(run)):
                    run[n] |= (column[n] >> dropped) << place
                field += 1
        for n in range(len(run)):
            results[n] = run[n]


def unpack_address(
    mask: Sequence[int], bits: int, addresses: Integers
) -> tuple[Integers, Integers]:
    """The states, and the [address, sample] levels, whose dropped bits are zero."""
    levels = np.zeros((len(addresses), len(mask)), np.uint8)
    for field in address_fields(mask, bits):
        kept = (addresses >> field.place) & ((1 << field.kept) - 1)
        levels[:, field.sample] = kept << field.dropped
    return addresses >> sum(mask), levels
