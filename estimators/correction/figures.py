"""A converter's figures of merit on one sine."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Figures:
    """THD is in dBc, over harmonics 2 to 10. ENOB is at the tone's own amplitude."""

    sinad_db: float
    sfdr_db: float
    thd_db: float
    enob: float

    @classmethod
    def mean(cls, figures: Sequence["Figures"]) -> Self:
        return cls(*np.mean([astuple(each) for each in figures], axis=0).tolist())
