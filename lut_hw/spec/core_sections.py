"""The [output] and [core] sections: what the gateware does beside estimating."""

from typing import ClassVar, Literal

from pydantic import Field

from lut_hw.spec.adc import Coding, PowerOfTwo
from lut_hw.spec.section import Section


class Output(Section):
    bits: int | None = Field(default=None, ge=1, le=16)
    coding: Coding | None = None
    dither: Literal["rectangular", "shaped", "none"] = "rectangular"
    gain: Literal["fixed", "auto"] = "fixed"
    later_keys: ClassVar = {"gain": 3}

    @property
    def format_version(self) -> int:
        return 3 if self.dither == "shaped" else super().format_version


class CoreSection(Section):
    lanes: PowerOfTwo = 1
    loadable: bool = False
    interface: Literal["valid", "axi-stream"] = "valid"
    guard: bool = False
    bypass: bool = False
    later_keys: ClassVar = {"guard": 2, "bypass": 3}
