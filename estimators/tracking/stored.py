"""A tracker's part of the table file: its numbers in the description, and an array a table."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from lut_hw.estimators.tracking.tracker import Channels, Lines, Tracker, Waves

_PREFIX = "tracker_"
_GROUPS: dict[str, Any] = {"channel_tables": Channels, "line_tables": Lines, "waves": Waves}
_NUMBERS: dict[str, Any] = {x.name: x.type for x in fields(Tracker) if x.name not in _GROUPS}


def tracker_numbers(tracker: Tracker) -> dict[str, int]:
    return {name: getattr(tracker, name) for name in _NUMBERS}


def tracker_arrays(tracker: Tracker) -> dict[str, np.ndarray]:
    return {_PREFIX + name: table for name, table in tracker.tables.items()}


def read_tracker(numbers: dict[str, Any], read_array: Callable[[str], np.ndarray]) -> Tracker:
    """The inverse of those two. Raises ValueError or KeyError if they are damaged."""
    groups = {
        # Copied, since Numba would compile the loop again for arrays that are read-only.
        key: group(*(read_array(_PREFIX + name).copy() for name in group._fields))
        for key, group in _GROUPS.items()
    }
    values: dict[str, Any] = {name: kind(numbers[name]) for name, kind in _NUMBERS.items()}
    return Tracker(**values, **groups)
