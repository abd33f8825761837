"""The parts that a design is made of. `part.Part` lists what each must answer."""

from lut_hw.parts.adaptive.part import AdaptivePart
from lut_hw.parts.guard import GuardPart
from lut_hw.parts.level import AdcLevel
from lut_hw.parts.output import OutputStage
from lut_hw.parts.part import Part
from lut_hw.parts.tracker.part import TrackerPart
from lut_hw.parts.window.part import WindowTable

# In the order in which a sample meets them. They are designed in the opposite order, so that the
# window table, which can be of any size, gets the memory that the others leave.
PARTS: tuple[type[Part], ...] = (
    WindowTable,
    GuardPart,
    AdcLevel,
    TrackerPart,
    AdaptivePart,
    OutputStage,
)
