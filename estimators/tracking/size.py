"""How much logic a tracker takes."""

from lut_hw.estimators.tracking.tracker import Tracker

# In iCE40 logic cells, from nextpnr's counts.
_EACH_LINE, _EACH_CHANNEL = 1725, 450


def logic_cells(tracker: Tracker) -> int:
    return _EACH_LINE * len(tracker.lines) + _EACH_CHANNEL * tracker.channels
