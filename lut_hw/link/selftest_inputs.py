"""The codes that `selftest` sends."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from lut_hw.design import Design
from lut_hw.estimators.guard import SWITCH_SAMPLES
from lut_hw.estimators.types import Integers
from lut_hw.export.vectors import signal_levels
from lut_hw.parts.tracker.stimulus import tracking_story
from lut_hw.parts.window.coverage import Coverage, Routes, random_levels, trusted_runs

_RANDOM_SAMPLES = 4096
_MOST_DEFAULT_SAMPLES = 1 << 16  # about ten seconds of the line's time


def selftest_runs(design: Design, samples: int | None = None) -> list[Integers]:
    """Runs of codes, each of whole clocks and each to be sent after a reset.

    They have `samples` in all, rounded up to a whole clock; by default, as many as they need.
    """
    lanes, runs, count = design.spec.core.lanes, [], 0
    most = samples or _MOST_DEFAULT_SAMPLES
    wanted = _level_runs(design, most)
    for levels in cycle(wanted) if samples else wanted:
        length = min(len(levels), most - count)
        length += -length % lanes
        runs.append(design.spec.adc.codes[np.resize(levels, (length, *levels.shape[1:]))])
        count += length
        if count >= most:
            break
    return runs


def _level_runs(design: Design, most: int) -> Iterator[Integers]:
    """Random levels, then levels aimed at each table word that those did not read.

    A guard would hide the words, so it gets those in short runs that it trusts. Before them comes
    one run in which it loses its trust to random levels, and regains it on the spec's signal.
    A tracker first gets a run in which it searches, locks, follows a hop and loses its lines.
    """
    rng, shape = np.random.default_rng(0), design.table.shape
    if design.tracker:
        yield np.concatenate(tracking_story(design))
    if not design.spec.table.has_window:
        yield random_levels(shape, _RANDOM_SAMPLES, rng)
        return
    if shape.guarded:
        upsetting = random_levels(shape, SWITCH_SAMPLES // 4, rng)
        yield np.concatenate([upsetting, signal_levels(design, rng, SWITCH_SAMPLES)])
    levels = random_levels(shape, _RANDOM_SAMPLES, rng)
    coverage = Coverage(design.table)
    coverage.add(levels)
    aimed = coverage.complete(Routes(design.table, rng), max(0, most - len(levels)))
    yield from trusted_runs(design, np.concatenate([levels, aimed]))
