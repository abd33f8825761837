"""The parts of a design that `layout = "tracking"` adds."""

import numpy as np

from lut_hw.errors import InputError
from lut_hw.estimators.quantizer import level_values
from lut_hw.estimators.table import Shape, StageShape, Table
from lut_hw.estimators.table_design.filling import fraction_bits
from lut_hw.estimators.tracking.designer import BIN_BITS, design_tracker
from lut_hw.estimators.tracking.tracker import Tracker
from lut_hw.parts.budgets import Target, budgets_for
from lut_hw.parts.window.stages import window_taps
from lut_hw.spec import Spec

# Coarser bins cost the tracker a few tenths of a dB, and few states cost a window table far more.
_SHARE_BESIDE_A_WINDOW = 0.5


def tracker_for(spec: Spec, board: Target | None) -> Tracker:
    """The finest tracker that the budgets allow. Its estimates have the window table's scale."""
    model, value_bits = spec.model, spec.table.value_bits
    share = _SHARE_BESIDE_A_WINDOW if spec.table.has_window else 1
    limits = budgets_for(spec, board, own_q=False)
    for bin_bits in BIN_BITS:
        tracker = design_tracker(
            model, value_bits, _fraction_bits(spec), bin_bits, spec.table.has_window
        )
        left = budgets_for(spec, board, own_q=False, tracker=tracker)
        if all(b.amount >= (1 - share) * a.amount for a, b in zip(limits, left, strict=True)):
            break
    check_tracker_fit(spec, tracker, board)
    return tracker


def check_tracker_fit(spec: Spec, tracker: Tracker, board: Target | None) -> None:
    """Refuse a tracker that is over a budget by itself."""
    limits = budgets_for(spec, board, own_q=False)
    for limit, left in zip(limits, budgets_for(spec, board, False, tracker), strict=True):
        if left.amount < 0:
            raise InputError(
                f"the tracker needs {limit.amount - left.amount:,} {limit.unit}, but has "
                f"{limit.amount:,}. Raise the budget, choose a larger board, or choose a layout "
                'other than "tracking".'
            )


def plain_table(spec: Spec) -> Table:
    """What stands in for a window table where there is none: it gives the ADC's own level.

    The gateware has no memory for it. It still sets the design's scale, delay and channels.
    """
    bits, scale = spec.adc.bits, _fraction_bits(spec)
    taps = window_taps(spec, spec.table.least_window)
    stage = StageShape((0,) * (len(taps) - 1) + (bits,), 1, spec.table.value_bits)
    words = np.round(level_values(np.arange(1 << bits), bits) * 2**scale).astype(np.int16)
    shape = Shape(bits, (stage,), scale, taps, guarded=True)
    return Table(shape, (words,), scores=np.zeros_like(words))


def _fraction_bits(spec: Spec) -> int:
    return fraction_bits(spec.model, spec.table.estimator, spec.table.value_bits, guarded=True)
