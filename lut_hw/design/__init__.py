"""A design: a spec and the table computed for it."""

from dataclasses import dataclass

from lut_hw.blocks.blockram import Family, table_blocks, tracker_blocks
from lut_hw.estimators.table import Table
from lut_hw.estimators.tracking.tracker import Tracker
from lut_hw.spec import Spec


@dataclass(frozen=True)
class Prediction:
    """Mean square errors against the wanted signal, in dB of full scale, from the model."""

    mse_db: float  # of the table's estimate
    raw_mse_db: float  # of the ADC's codes
    exact_mse_db: float  # of the same estimator and window in floating point

    @property
    def gain_db(self) -> float:
        return self.raw_mse_db - self.mse_db


@dataclass(frozen=True)
class Design:
    """All that a core is made from. `cautions` are the warnings that designing it gave.

    With a `tracker`, the table is what the core falls back on. If the spec has no window, that
    table only gives the ADC's level, and takes no memory.
    """

    spec: Spec
    table: Table
    prediction: Prediction
    cautions: tuple[str, ...] = ()
    tracker: Tracker | None = None

    @property
    def bytes(self) -> int:
        """Of all the tables that its core stores."""
        window = self.table.shape.bytes if self.spec.table.has_window else 0
        return window + (self.tracker.bytes if self.tracker else 0)

    def blocks(self, family: Family) -> int:
        """The block RAMs that those take."""
        core, blocks = self.spec.core, tracker_blocks(self.tracker, family)
        if self.spec.table.has_window:
            blocks += table_blocks(self.table.shape, family, core.lanes, core.loadable)
        return blocks
