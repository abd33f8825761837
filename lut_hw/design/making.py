"""Making a design from a spec, and opening whatever a user calls a design."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lut_hw.design import Design, Prediction
from lut_hw.design.cache import cached
from lut_hw.design.tablefile import TABLE_FILE, read_table_file
from lut_hw.design.tracking_design import (
    check_tracker_fit,
    plain_table,
    tracker_for,
)
from lut_hw.errors import InputError, LutHwWarning
from lut_hw.estimators.exact import ExactEstimator
from lut_hw.estimators.limits import MAX_HYPOTHESES
from lut_hw.estimators.table import Shape
from lut_hw.estimators.table_design.filling import fill_table, predict
from lut_hw.estimators.taps import Taps
from lut_hw.estimators.tracking.cautions import tracker_cautions
from lut_hw.estimators.tracking.performance import typical_errors
from lut_hw.estimators.tracking.scene import scene_of
from lut_hw.estimators.tracking.tracker import Tracker
from lut_hw.estimators.types import ModelWarning, Progress, no_progress
from lut_hw.parts.budgets import Target, budgets_for, check_budgets
from lut_hw.parts.window.stages import (
    default_window,
    shape_for,
    spur_free_output,
    window_taps,
    with_room_for_levels,
)
from lut_hw.spec import Spec, load_spec

_NOTABLE_LOSS_DB = 0.1  # a smaller one may be the prediction's own error


def make_design(
    spec: Spec,
    *,
    board: Target | None = None,
    max_bytes: int | None = None,
    max_brams: int | None = None,
    shape: Shape | None = None,
    progress: Progress = no_progress,
    cache: bool = True,
) -> Design:
    """Compute a spec's table.

    The table fits `board` (from `load_board`), `max_bytes` and `max_brams`, or else has exactly
    `shape`. `progress` is called with a task's name and the fraction of it that is done. Raises
    `InputError` if nothing fits, and gives a Python warning for each of the design's cautions.
    With `cache`, a design is kept in the user's cache folder and not computed again.
    """
    spec = _with_budgets(with_room_for_levels(spec), max_bytes, max_brams)
    make = partial(_computed, spec, board, shape, progress)
    return _announced(cached(make, spec, board, shape) if cache else make())


def _computed(spec: Spec, board: Target | None, shape: Shape | None, progress: Progress) -> Design:
    if shape and spec.model.needs_own_q and not shape.own_q:
        raise InputError(
            "this spec's I and Q are not alike, so each needs its own table, but the core has one "
            "for both. Build and flash a core from this spec."
        )
    if not spec.table.is_tracking:
        return _window_design(spec, board, shape, None, progress)
    if shape:
        raise InputError(
            'a spec with layout = "tracking" needs a core of its own. Build and flash one from it.'
        )
    return _tracking_design(spec, board, progress)


def _tracking_design(spec: Spec, board: Target | None, progress: Progress) -> Design:
    """Its prediction is for lines at the spec's rate, once they have had time to lock."""
    from lut_hw.gateware.golden import CoreStream  # which imports Amaranth

    progress("Designing the tracker", 0)
    tracker = tracker_for(spec, board)
    if spec.table.has_window:
        design = _window_design(spec, board, None, tracker, progress)
    else:
        design = Design(spec, plain_table(spec), Prediction(0, 0, 0), tracker=tracker)
    progress("Simulating the tracker", 0)
    errors = typical_errors(scene_of(spec.model), CoreStream(design), spec.table.has_window)
    mse_db, raw_db = map(_rounded_db, errors)
    cautions = (*design.cautions, *tracker_cautions(scene_of(spec.model), spec.table.has_window))
    return replace(design, prediction=Prediction(mse_db, raw_db, mse_db), cautions=cautions)


def _window_design(
    spec: Spec,
    board: Target | None,
    shape: Shape | None,
    tracker: Tracker | None,
    progress: Progress,
) -> Design:
    with _model_warnings() as cautions:
        _estimator(spec, window_taps(spec, default_window(spec)))  # refuses an undefined one early
        shape = shape or shape_for(spec, board, progress, tracker)
        exact = _estimator(spec, shape.taps, progress)
        table = fill_table(exact, shape, spur_free_output(spec), progress)
        progress("Predicting the error", 1)
        errors = predict(exact, table)
    prediction = Prediction(*map(_rounded_db, errors))
    if prediction.gain_db < -_NOTABLE_LOSS_DB:
        cautions.append(
            f"this table is {-prediction.gain_db:.1f} dB worse than the ADC's own codes, even on "
            "its model. Give it more value_bits, states or memory, or do without it."
        )
    return Design(spec, table, prediction, tuple(cautions), tracker)


def _rounded_db(error: float) -> float:
    return round(10 * math.log10(error), 3)


def open_design(
    path: str | os.PathLike[str],
    *,
    board: Target | None = None,
    max_bytes: int | None = None,
    max_brams: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """A table file's or a build folder's design, or a spec's as `make_design` computes it."""
    return design_of(open_source(Path(path)), board, max_bytes, max_brams, progress)


def design_of(
    source: Spec | Design,
    board: Target | None = None,
    max_bytes: int | None = None,
    max_brams: int | None = None,
    progress: Progress = no_progress,
) -> Design:
    """`open_design`, for what `open_source` has already read."""
    if isinstance(source, Spec):
        return make_design(
            source, board=board, max_bytes=max_bytes, max_brams=max_brams, progress=progress
        )
    if board or max_bytes or max_brams:
        _check_budgets(source, _with_budgets(source.spec, max_bytes, max_brams), board)
    return _announced(source)


def open_source(path: Path) -> Spec | Design:
    """What a spec file, a table file or a build folder holds. Computes no table."""
    if path.is_dir():
        if not (path / TABLE_FILE).exists():
            raise InputError(
                f"{path} is not a build folder: it has no {TABLE_FILE}. Make one with "
                "`lut-hw build`, or name a spec."
            )
        return read_table_file(path / TABLE_FILE)
    if path.suffix.lower() == ".npz" or _is_zip(path):
        return read_table_file(path)
    return load_spec(path)


def spec_of(source: Spec | Design) -> Spec:
    return source if isinstance(source, Spec) else source.spec


def check_fit(design: Design, board: Target) -> None:
    """Refuse a table that the board cannot hold."""
    unbudgeted = design.spec.table.model_copy(update={"max_bytes": None, "max_brams": None})
    _check_budgets(design, design.spec.model_copy(update={"table": unbudgeted}), board)


def _check_budgets(design: Design, spec: Spec, board: Target | None) -> None:
    shape = design.table.shape
    if design.tracker:
        check_tracker_fit(spec, design.tracker, board)
    if spec.table.has_window:
        check_budgets(spec, shape.stages, budgets_for(spec, board, shape.own_q, design.tracker))


def exact_estimator(source: Spec | Design, progress: Progress = no_progress) -> ExactEstimator:
    """The estimator of a spec or a design in floating point, with no table and no guard."""
    if spec_of(source).table.is_tracking:
        raise InputError(
            "a tracking loop has no exact form in floating point. Leave out --exact, or choose a "
            'layout other than "tracking".'
        )
    if isinstance(source, Spec):
        return _estimator(source, window_taps(source, default_window(source)), progress)
    return _estimator(source.spec, source.table.shape.taps, progress)


def _estimator(spec: Spec, taps: Taps, progress: Progress = no_progress) -> ExactEstimator:
    most = spec.table.max_hypotheses or MAX_HYPOTHESES
    return ExactEstimator(spec.model.reading(taps), len(taps), spec.table.estimator, progress, most)


def _with_budgets(spec: Spec, max_bytes: int | None, max_brams: int | None) -> Spec:
    """Budgets go into the spec, so that the stored spec makes the same table again."""
    given = {"max_bytes": max_bytes, "max_brams": max_brams}
    changes = {key: value for key, value in given.items() if value is not None}
    return spec.updated(table=changes) if changes else spec


def _announced(design: Design) -> Design:
    for caution in design.cautions:
        warnings.warn(caution, LutHwWarning, stacklevel=3)
    return design


def _is_zip(path: Path) -> bool:
    if not path.is_file():  # a pipe can be read only once
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


@contextmanager
def _model_warnings() -> Iterator[list[str]]:
    """Collect the engine's warnings in a list. Others, such as a custom source's, go on."""
    cautions: list[str] = []
    show = warnings.showwarning

    def sort(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not ModelWarning:
            show(message, category, *place, **more)
        elif str(message) not in cautions:
            cautions.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = sort
        yield cautions
