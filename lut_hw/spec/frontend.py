"""The [frontend] section: how the ADC is wired to a board."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, PlainValidator

from lut_hw.spec.section import Section

MAX_CAPTURE_SAMPLES = 1 << 20


def _pin(value: Any) -> str:
    if type(value) not in (str, int):
        raise ValueError(f'{value!r:.60} is not a pin. Name one like "PMOD1A.1" or "B11".')
    return str(value).strip()


def _invert(value: Any) -> Any:
    if type(value) is bool or (isinstance(value, list) and all(type(b) is int for b in value)):
        return value
    raise ValueError(f"should be true, false or a list of bit numbers, not {value!r:.60}.")


Pin = Annotated[str, PlainValidator(_pin)]


class Frontend(Section):
    clock: Literal["pll", "adc"] = "pll"
    edge: Literal["rising", "falling", "both"] = "rising"
    width: int | None = Field(default=None, ge=1, le=32)
    bit_order: Literal["lsb-first", "msb-first"] = "lsb-first"
    invert: Annotated[bool | list[int], PlainValidator(_invert)] = False
    data_pins: list[Pin] | None = None
    clock_pin: Pin | None = None
    out_pins: list[Pin] | None = None
    out_clock_pin: Pin | None = None
    out_valid_pin: Pin | None = None
    out_trusted_pin: Pin | None = None
    bypass_pin: Pin | None = None
    capture_samples: int | None = Field(default=None, ge=0, le=MAX_CAPTURE_SAMPLES)
    later_keys: ClassVar = {"bypass_pin": 3}

    def check(self, adc_bits: int) -> None:
        """Raise `ValueError` if the wiring cannot carry an ADC of this width."""
        width = self.width or adc_bits
        if width < adc_bits:
            raise ValueError(
                f"frontend.width is {width}, fewer than the {adc_bits} of adc.bits. Give the "
                "width of the ADC's whole bus, or remove it."
            )
        if isinstance(self.invert, list) and not all(0 <= bit < width for bit in self.invert):
            raise ValueError(
                f"frontend.invert names a bit that the ADC lacks. Use 0 to {width - 1}."
            )

    def kept_bits(self, adc_bits: int) -> range:
        """The ADC's own numbers for the bits that reach the core, lowest first."""
        width = self.width or adc_bits
        return range(width - adc_bits, width)

    def inversion_mask(self, adc_bits: int) -> int:
        """The bits of a code that stand inverted on the pins."""
        kept = self.kept_bits(adc_bits)
        inverted = kept if self.invert is True else self.invert or ()
        return sum(1 << place for place, bit in enumerate(kept) if bit in inverted)
