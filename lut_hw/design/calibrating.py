"""Making a design from captures of sines."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lut_hw.design import Design
from lut_hw.design.making import design_from, design_of, spec_of
from lut_hw.errors import InputError, warn
from lut_hw.estimators.correction import calibration
from lut_hw.estimators.stream import checked_codes
from lut_hw.estimators.types import Integers, Progress, no_progress
from lut_hw.parts.correction.outputs import both_outputs
from lut_hw.parts.correction.part import CorrectionPart
from lut_hw.parts.correction.record import CalibrationRecord
from lut_hw.parts.part import Target
from lut_hw.spec import Spec
from lut_hw.spec.coding import levels_by_code, recoded


def calibrate(
    spec: Spec | Design,
    captures: Iterable[ArrayLike] | Mapping[str, ArrayLike],
    *,
    board: Target | None = None,
    max_bytes: int | None = None,
    max_brams: int | None = None,
    impure_source: bool = False,
    progress: Progress = no_progress,
) -> Design:
    """Fill a correction spec's tables from captures of one sine each.

    Each capture is an array of the ADC's codes, as `GoldenModel` takes them. Give a mapping to have
    the messages call them by name. The tables fit `board` and the budgets; given a `Design`, they
    have its shape. With `impure_source`, the first few harmonics are left alone, since they may be
    the generator's. Raises `InputError`, and gives a Python warning for each caution.
    """
    check_calibrates(spec_of(spec))
    named = _named_levels(spec_of(spec), captures)
    if isinstance(spec, Design):
        spec = replace(spec, cautions=())  # which were an earlier calibration's
    empty = design_of(spec, board, max_bytes, max_brams, progress)
    first, *others = empty.parts
    assert isinstance(first, CorrectionPart)
    found = calibration.calibrate(
        first.tables.shape,
        list(named.values()),
        list(named),
        impure_source=impure_source,
        sample_rate=empty.spec.adc.rate_hz,
        progress=progress,
    )
    outputs = (both_outputs(empty.spec, empty.format, found.tables, x) for x in named.values())
    record = CalibrationRecord.of(found, [np.var(code - estimate) for estimate, code in outputs])
    parts = CorrectionPart(found.tables, record), *others
    design = design_from(empty.spec, parts, [*empty.cautions, *record.warnings(empty.spec)])
    for caution in design.cautions[len(empty.cautions) :]:
        warn(caution)
    return design


def check_calibrates(spec: Spec) -> None:
    """Refuse a spec whose tables do not come from captures."""
    if not spec.table.is_correction:
        raise InputError(
            f'{spec.name} has no tables to calibrate. Set layout = "correction" under [table], or '
            "start from `lut-hw init ad9226`."
        )


def _named_levels(
    spec: Spec, captures: Iterable[ArrayLike] | Mapping[str, ArrayLike]
) -> dict[str, Integers]:
    if isinstance(captures, np.ndarray) and captures.ndim == 1:
        captures = [captures]
    if not isinstance(captures, Mapping):
        captures = {f"capture {number}": codes for number, codes in enumerate(captures, 1)}
    bits, levels = spec.adc.bits, levels_by_code(spec.adc.codes)
    return {
        str(name): recoded(levels, checked_codes(codes, bits, None, f"the codes of {name}"))
        for name, codes in captures.items()
    }
