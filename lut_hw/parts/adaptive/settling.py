"""An adaptive core's time to settle, as text, data and a section of the report."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lut_hw.estimators.adaptive.performance import (
    JAMMER_DB,
    SETTLED_WITHIN_DB,
    Settling,
    settling_times,
)
from lut_hw.estimators.stream import Stream
from lut_hw.parts.part import Facts
from lut_hw.spec import Spec

if TYPE_CHECKING:  # it imports matplotlib
    from lut_hw.pages.page import Page


@dataclass(frozen=True)
class SettlingSection:
    wants_noise: bool
    kinds: dict[str, Settling]

    @classmethod
    def of(cls, spec: Spec, stream: Stream) -> "SettlingSection":
        return cls(spec.model.signal is None, settling_times(spec.model, stream, spec.adc.rate_hz))

    def data(self) -> Facts:
        return {"settling": {name: kind._asdict() for name, kind in self.kinds.items()}}

    def lines(self) -> list[str]:
        slowest = max(self.kinds, key=lambda name: self.kinds[name].samples)
        median = np.median([kind.samples for kind in self.kinds.values()])
        gains = ", ".join(f"{name} {kind.gain_db:.1f}" for name, kind in self.kinds.items())
        return [
            *([] if self.wants_noise else [f"Gains:  {gains} dB"]),
            f"Settles: within {median:,.0f} samples of a change (median); at most "
            f"{self.kinds[slowest].samples:,}, on {slowest}",
        ]

    def add_to(self, page: "Page") -> None:
        page.heading("Time to settle")
        rows = ([name, f"{x.gain_db:.1f}", f"{x.samples:,}"] for name, x in self.kinds.items())
        page.table(["Input", "Gain over the raw codes (dB)", "Samples to settle"], rows)
        gain = (
            f"The interference is {JAMMER_DB:g} dB over the noise, and the gain is in squared "
            "correlation with the noise over the whole band."
            if self.wants_noise
            else "The gain is in MSE."
        )
        page.paragraph(
            "Each input follows another draw of its kind, at other frequencies, with no reset. It "
            f"has settled once its gain over several draws is within {SETTLED_WITHIN_DB:g} dB of "
            f"the final one. {gain}"
        )
