"""The whole spec, and the checks that span its sections."""

import warnings
from typing import Annotated, Any, ClassVar, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from lut_hw.errors import InputError, LutHwWarning
from lut_hw.estimators.adaptive.words import MOST_ADC_BITS
from lut_hw.estimators.estimate_format import fraction_bits
from lut_hw.estimators.limits import MAX_WINDOW
from lut_hw.estimators.measuring.correlator import chip_rate_for
from lut_hw.estimators.model import Model
from lut_hw.estimators.types import Integers
from lut_hw.spec.adc import Adc, Output, check_code_list
from lut_hw.spec.coding import codes_by_level
from lut_hw.spec.frontend import Frontend
from lut_hw.spec.names import ADAPTIVE_PORTS, STATUS_PORTS, check_name
from lut_hw.spec.section import Section, validate
from lut_hw.spec.signals import (
    Interferer,
    JammerSection,
    NarrowbandSection,
    NoiseSection,
    PskSection,
    Signal,
)
from lut_hw.spec.table_section import MAX_VALUE_BITS, TableSection

# What a window table beside the predictor is made for, if the spec names no interferer: sweeps of
# 1 to 100 MHz in 5 to 50 us, as they are at 16 MS/s.
_USUAL_SWEEPS = {"kind": "jammer", "sweep": [0.0625, 6.25], "period": [80, 800]}


def _lanes(value: int) -> int:
    if value not in (1, 2, 4, 8):
        raise ValueError(f"should be 1, 2, 4 or 8, not {value}.")
    return value


def _interferers(value: Any) -> Any:
    if not isinstance(value, list) or len(value) > 2:
        raise ValueError("give at most two, each under its own [[interferer]] in double brackets.")
    return value


class CoreSection(Section):
    lanes: Annotated[int, AfterValidator(_lanes)] = 1
    loadable: bool = False
    interface: Literal["valid", "axi-stream"] = "valid"
    guard: bool = False
    bypass: bool = False
    later_keys: ClassVar = {"guard": 2, "bypass": 3}


class Spec(Section):
    """A validated spec. Its attributes are the file's sections and keys."""

    name: Annotated[str, AfterValidator(check_name)]
    adc: Adc
    signal: Signal
    interferer: Annotated[list[Interferer], BeforeValidator(_interferers)] = Field(default=[])
    table: TableSection = TableSection()
    output: Output = Output()
    core: CoreSection = CoreSection()
    frontend: Frontend = Frontend()

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        if isinstance(self.signal, NarrowbandSection) and self.table.layout == "auto":
            self.__dict__["table"] = self.table.with_default(layout="adaptive")
        self._check_adaptive()
        if self.table.has_loop:
            self._guard_always()
        if info.context is None:
            _ = self.model  # resolves frequencies with units
            self._widen_estimates()
        self.frontend.check(self.adc.bits)
        check_code_list(self.output.coding or self.adc.coding, self.output_bits, "output.coding")
        if self.table.mask and max(self.table.mask) > self.adc.bits:
            raise ValueError(
                f"table.mask keeps more bits than the ADC has. Keep 0 to {self.adc.bits}."
            )
        if self.adc.agc == "magnitude-bits" and (self.signal.kind != "noise" or self.adc.bits < 2):
            raise ValueError(
                'adc.agc = "magnitude-bits" is for signal kind "noise" and 2 bits or more. Set '
                "agc = true."
            )
        if self.core.guard and self.name in STATUS_PORTS:
            raise ValueError(f"'{self.name}' is a port of a guarded core. Use 'lut_{self.name}'.")
        if self.core.bypass and self.name == "bypass":
            raise ValueError("'bypass' is a port of this core. Use 'lut_bypass'.")
        if self.frontend.bypass_pin and not self.core.bypass:
            raise ValueError("frontend.bypass_pin needs the port. Set core.bypass, or remove it.")
        self._check_window()
        if self.table.has_loop:
            self._check_loop()
        return self

    def _guard_always(self) -> None:
        if not self.core.guard and "guard" in self.core.model_fields_set:
            warnings.warn(
                f'core.guard = false is ignored: with layout = "{self.table.layout}", the core '
                "always falls back on the ADC's own codes. Remove it.",
                LutHwWarning,
                stacklevel=1,
            )
        if not self.core.guard:
            self.__dict__["core"] = self.core.with_default(guard=True)  # the model is frozen

    def _widen_estimates(self) -> None:
        if self._lacking_bits and "value_bits" not in self.table.model_fields_set:
            bits = min(self.table.value_bits + self._lacking_bits, MAX_VALUE_BITS)
            self.__dict__["table"] = self.table.with_default(value_bits=bits)

    def check_room_for_levels(self) -> None:
        """Refuse to make a core whose guard could not pass the ADC's levels on exactly."""
        if self._lacking_bits:
            passer = "the guard" if self.core.guard else "the bypass"
            raise InputError(
                f"{passer} passes the ADC's own levels on, which takes "
                f"{self.table.value_bits + self._lacking_bits} bits here, but table.value_bits is "
                f"{self.table.value_bits}. Raise it, or do without {passer}."
            )

    @property
    def passes_levels(self) -> bool:
        """Whether the core can give the ADC's own level in place of an estimate."""
        return self.core.guard or self.core.bypass

    @property
    def _lacking_bits(self) -> int:
        return max(self.adc.bits - self.fraction_bits, 0) if self.passes_levels else 0

    @property
    def fraction_bits(self) -> int:
        """An estimate times 2^-fraction_bits is on full scale."""
        table = self.table
        return fraction_bits(self.model, table.estimator, table.value_bits, self.passes_levels)

    @property
    def slots(self) -> int:
        """The real samples in a clock: the lanes times the channels."""
        return self.core.lanes * self.adc.channels

    def _check_loop(self) -> None:
        cure = f'or choose a layout other than "{self.table.layout}".'
        if self.core.lanes > 1:
            raise ValueError(
                f"the {self.table.layout} loop takes one sample a clock. Set core.lanes = 1, {cure}"
            )
        if self.core.loadable:
            raise ValueError(
                f"part of the {self.table.layout} loop is built into its logic, so its tables "
                f"cannot be loaded. Remove core.loadable, {cure}"
            )

    def _check_adaptive(self) -> None:
        table, is_narrowband = self.table, isinstance(self.signal, NarrowbandSection)
        if is_narrowband and (table.has_window or not table.is_adaptive):
            raise ValueError(
                'signal kind "narrowband" has no model for a window table or a tracker. Set '
                'table.layout = "adaptive" with no window, or describe the signal.'
            )
        if not table.is_adaptive:
            if table.reach:
                raise ValueError('table.reach is for layout = "adaptive". Set that, or remove it.')
            return
        if self.adc.bits > MOST_ADC_BITS:
            raise ValueError(
                f'layout = "adaptive" is for 1 to {MOST_ADC_BITS} bits. Give it the ADC\'s top '
                f"{MOST_ADC_BITS}, or use an ordinary adaptive filter on all {self.adc.bits}."
            )
        if self.name in ADAPTIVE_PORTS:
            raise ValueError(f"'{self.name}' is a port of this core. Use 'lut_{self.name}'.")
        if not isinstance(self.signal, NoiseSection):
            if self.interferer:
                raise ValueError(
                    "the adaptive core keeps all that it can predict, an interferer too. Remove "
                    'the [[interferer]], make signal.kind "noise", or choose another layout.'
                )
        elif table.has_window and not self.interferer:
            self.__dict__["interferer"] = [JammerSection.model_validate(_USUAL_SWEEPS)]

    def _check_window(self) -> None:
        needed = self.table.fixed_window or self.table.least_window
        if needed <= self.longest_window:
            return
        if self.longest_window == MAX_WINDOW // self.adc.channels:
            raise ValueError(
                f"an I/Q window holds at most {self.longest_window} samples. Shorten table.window, "
                "or table.delay."
            )
        per_tap = " / stride" * (self.stride > 1)
        raise ValueError(
            f"the exact PSK model needs window <= samples_per_symbol{per_tap} "
            f"({self.longest_window}). "
            'Shorten table.window, or set signal.model = "tone".'
        )

    @property
    def model(self) -> Model:
        """The statistical model that the estimators work from."""
        adc = self.adc
        interferers = tuple(filter(None, (section.source(adc) for section in self.interferer)))
        q_quantizer = adc.quantizers[1] if adc.iq else None
        return Model(
            adc.quantizer,
            self.signal.source(adc),
            interferers,
            q_quantizer,
            agc=bool(adc.agc),
            counts_magnitudes=adc.agc == "magnitude-bits",
            gain_error_db=adc.agc_error_db,
            band=adc.band,
            chip_rate=chip_rate_for(adc.band, adc.rate_hz) if adc.band else 0.0,
            stride=self.stride,
        )

    @property
    def stride(self) -> int:
        """The samples from tap to tap: the spec's, or else what suits its bandwidth."""
        band, is_spaced = self.adc.band, self.table.has_window or self.table.is_adaptive
        return self.table.stride or (band.best_stride if band and is_spaced else 1)

    @property
    def longest_window(self) -> int:
        """The longest window that the limits and the signal's model allow."""
        limit = MAX_WINDOW // self.adc.channels
        if isinstance(self.signal, PskSection) and self.signal.model == "exact":
            return min(limit, (self.signal.samples_per_symbol - 1) // self.stride + 1)
        return limit

    @property
    def format_version(self) -> int:
        """The oldest version of the stored formats that can hold it."""
        sections = [self.adc, self.signal, *self.interferer, self.table, self.output, self.core]
        return max(section.format_version for section in [*sections, self.frontend])

    @property
    def output_bits(self) -> int:
        return self.output.bits or self.adc.bits

    @property
    def output_codes(self) -> Integers:
        """The output's code for each of its levels, lowest level first."""
        return codes_by_level(self.output.coding or self.adc.coding, self.output_bits)

    def to_dict(self) -> dict[str, Any]:
        """Every key that has a value, defaults included, as TOML would give them."""
        data: dict[str, Any] = _plain(self)
        return data

    def to_toml(self) -> str:
        return tomli_w.dumps(self.to_dict())

    def updated(self, **sections: dict[str, Any]) -> "Spec":
        """A copy with some keys changed: `spec.updated(table={"window": 8})`. None unsets a key.

        A key that this spec leaves to its default is left so in the copy too.
        """
        data = _plain(self, stated_only=True)
        for name, changes in sections.items():
            data[name] = _plain(data.get(name, {}) | changes)
        return validate(Spec, data, self.name)


def _plain(value: Any, stated_only: bool = False) -> Any:
    if isinstance(value, Section):
        stated = {key: item for key, item in value if key in value.model_fields_set}
        value = stated if stated_only else value.written_keys()
    if isinstance(value, dict):
        items = ((key, _plain(item, stated_only)) for key, item in value.items())
        return {key: item for key, item in items if item not in (None, [], {})}
    return [_plain(item, stated_only) for item in value] if isinstance(value, list) else value
