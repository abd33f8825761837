"""Which samples an estimate is made from, and in what order they are read.

Estimators and tables see a window as a flat list of real samples, with the wanted one last. A list
of taps says where each of them comes from, which is all that a delay, a stride or I/Q changes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lut_hw.estimators.types import Integers


class Tap(NamedTuple):
    """One real sample of a window."""

    offset: int  # samples after the wanted one; negative for those before it
    channel: int = 0  # 0 for I or for real samples, 1 for Q


Taps = tuple[Tap, ...]


def outside_in(window: int, delay: int = 0, channels: int = 1, stride: int = 1) -> Taps:
    """A whole window's taps, the farthest from the wanted sample first.

    The taps are `stride` samples apart, and the wanted one is `delay` taps before the newest. With
    no delay this is the order of time. The last few taps of this order are always a good shorter
    window.
    """
    places = sorted(range(delay + 1 - window, delay + 1), key=lambda n: (-abs(n), n))
    return tuple(Tap(n * stride, channel) for n in places for channel in range(channels)[::-1])


def in_time(taps: Sequence[Tap]) -> Taps:
    """The same taps, oldest first, but for the wanted sample's, which stay last."""
    return tuple(sorted(taps, key=lambda tap: (tap.offset == 0, tap.offset, -tap.channel)))


def delay_of(taps: Sequence[Tap]) -> int:
    """How many samples the newest tap lies after the wanted one."""
    return max(tap.offset for tap in taps)


def span_of(taps: Sequence[Tap]) -> int:
    """The samples from the oldest tap to the newest."""
    return delay_of(taps) - min(tap.offset for tap in taps) + 1


def stride_of(taps: Sequence[Tap]) -> int:
    """The samples from each tap to the next. A lone sample has 1."""
    return math.gcd(*(tap.offset for tap in taps)) or 1


def channels_of(taps: Sequence[Tap]) -> int:
    return 1 + max(tap.channel for tap in taps)


def tap_columns(levels: Integers, taps: Sequence[Tap]) -> list[Integers]:
    """For each tap, its level in every whole window of a run. These are views, not copies.

    `levels` is [sample], or [sample, channel] for I/Q.
    """
    by_channel = levels[None] if levels.ndim == 1 else levels.T
    oldest, count = min(tap.offset for tap in taps), len(levels) - span_of(taps) + 1
    return [by_channel[tap.channel, tap.offset - oldest :][: max(count, 0)] for tap in taps]


def quarter_turn(levels: Integers, bits: int) -> Integers:
    """[sample, channel] levels times -j: Q takes I's place, and the negative of I takes Q's.

    What estimates I from a run estimates Q from the turned run.
    """
    return np.array([levels[:, 1], (1 << bits) - 1 - levels[:, 0]]).T
