"""An estimate of a tracker's logic, for sizing a design without synthesis."""

from lut_hw.estimators.tracking.tracker import Tracker

# iCE40 logic cells, each a 4-input LUT and a flip-flop. They are fitted to what Yosys and nextpnr
# pack. The ADC's width adds next to nothing, as the scoring tables are in block RAM.
_SHARED = 130  # the sigma loop and the valid flags
_LINE = 1180  # a PLL, its level loop, its sequencer and its status
_PROGRAM_STEP = 5
_SCORER = 200  # with its elastic delay
_ESTIMATE_BIT = 8  # of one channel's delay lines and multiplexer
_PREDICTED_TERM = 140  # for one line in one channel, with its share of the detectors
_LINE_ESTIMATE = 60  # for one channel
_WHITENESS_CUSUM = 125


def logic_cells(tracker: Tracker) -> int:
    """The iCE40 logic cells of the tracker alone, without a window table, output stage or link."""
    lines, steps = tracker.line_tables.programs.shape
    channel = (
        _SCORER
        + _ESTIMATE_BIT * tracker.value_bits
        + _PREDICTED_TERM * lines
        + _LINE_ESTIMATE * tracker.wants_line
    )
    return int(
        _SHARED
        + lines * (_LINE + _PROGRAM_STEP * steps)
        + tracker.channels * channel
        + _WHITENESS_CUSUM * tracker.defers
    )
