"""Inputs that take a tracking core through search, lock, a hop and the loss of its lines."""

from typing import Any

import numpy as np

from lut_hw.estimators.stream import Stream
from lut_hw.estimators.tracking.performance import (
    NARROWING,
    SETTLED,
    carriers_within,
    simulate_carriers,
)
from lut_hw.estimators.tracking.scene import scene_of
from lut_hw.estimators.types import Integers
from lut_hw.spec import Spec

_AFTER_HOP = 512  # samples after the second lock
_LOSS = 1280  # samples with no line, enough for the loss to be noticed
_STRENGTH = 0.8  # strong lines lock soonest, which keeps the test short
_RATE = 5e-8  # a gentle sweep, so that the rate's accumulator has work


def tracking_story(spec: Spec, stream: Stream) -> Integers:
    """Levels that lead from a reset to lock, then to lock after a hop, and then hold no line."""
    scene = scene_of(spec.model)
    all_locked = 2 ** len(scene.lines) - 1

    def until_locked(place: int, state: list[Any], more: int) -> Integers:
        """Lines at the `place`-th test frequency, until `more` samples after they all lock."""
        carriers = [c._replace(rate=_RATE) for c in carriers_within(scene, place, _STRENGTH)]
        levels = simulate_carriers(scene.model, carriers, SETTLED + more, place).levels
        locked = stream.run(levels[:SETTLED], state)[0].locked == all_locked
        gained = np.flatnonzero(locked[1:] & ~locked[:-1])
        return levels[: (gained[0] if len(gained) else 0) + more]

    first = until_locked(0, stream.start(), NARROWING)
    hopped = until_locked(1, stream.run(first, stream.start())[1], _AFTER_HOP)
    absent = [carrier._replace(amplitude=0) for carrier in carriers_within(scene, 0)]
    return np.concatenate([first, hopped, simulate_carriers(scene.model, absent, _LOSS, 2).levels])
