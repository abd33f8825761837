"""Keys in different sections that cannot go together. Each check raises `ValueError`."""

from typing import TYPE_CHECKING

from lut_hw.estimators.adaptive.words import MOST_ADC_BITS
from lut_hw.estimators.limits import MAX_WINDOW
from lut_hw.spec.adc import check_code_list
from lut_hw.spec.names import ADAPTIVE_PORTS, STATUS_PORTS
from lut_hw.spec.signals import NarrowbandSection, NoiseSection

if TYPE_CHECKING:
    from lut_hw.spec.schema import Spec

# The predictor's tables hold the middle of each cell up to 2, and an outer one's is up to 0.5 more.
_FARTHEST_ADAPTIVE_THRESHOLD = 1.49


def check_adaptive(spec: "Spec") -> None:
    """These come first, since a spec that fails them may have no model."""
    table, is_narrowband = spec.table, isinstance(spec.signal, NarrowbandSection)
    if is_narrowband and (table.has_window or not table.is_adaptive):
        raise ValueError(
            'signal kind "narrowband" has no model for a window table or a tracker. Set '
            'table.layout = "adaptive" with no window, or describe the signal.'
        )
    if not table.is_adaptive:
        if table.reach:
            raise ValueError('table.reach is for layout = "adaptive". Set that, or remove it.')
        return
    if spec.adc.bits > MOST_ADC_BITS:
        raise ValueError(
            f'layout = "adaptive" is for 1 to {MOST_ADC_BITS} bits. Give it the ADC\'s top '
            f"{MOST_ADC_BITS}, or use an ordinary adaptive filter on all {spec.adc.bits}."
        )
    farthest = max(abs(x) for quantizer in spec.adc.quantizers for x in quantizer.thresholds)
    if farthest > _FARTHEST_ADAPTIVE_THRESHOLD:
        raise ValueError(
            f"a threshold lies {farthest:g} from zero, and the adaptive core takes them up to "
            f"{_FARTHEST_ADAPTIVE_THRESHOLD}. Give them on a full scale of -1 to +1."
        )
    if spec.interferer and not isinstance(spec.signal, NoiseSection):
        raise ValueError(
            "the adaptive core keeps all that it can predict, an interferer too. Remove "
            'the [[interferer]], make signal.kind "noise", or choose another layout.'
        )


def check_conflicts(spec: "Spec") -> None:
    adc = spec.adc
    spec.frontend.check(adc.bits)
    check_code_list(spec.output.coding or adc.coding, spec.output_bits, "output.coding")
    if spec.table.mask and max(spec.table.mask) > adc.bits:
        raise ValueError(f"table.mask keeps more bits than the ADC has. Keep 0 to {adc.bits}.")
    if adc.agc == "magnitude-bits" and (spec.signal.kind != "noise" or adc.bits < 2):
        raise ValueError(
            'adc.agc = "magnitude-bits" is for signal kind "noise" and 2 bits or more. Set '
            "agc = true."
        )
    if spec.frontend.bypass_pin and not spec.core.bypass:
        raise ValueError("frontend.bypass_pin needs the port. Set core.bypass, or remove it.")
    _check_name(spec)
    _check_window(spec)
    if spec.table.has_loop:
        _check_loop(spec)


def _check_name(spec: "Spec") -> None:
    """Verilator refuses a module that is named like one of its ports."""
    if (
        (spec.core.guard and spec.name in STATUS_PORTS)
        or (spec.table.is_adaptive and spec.name in ADAPTIVE_PORTS)
        or (spec.core.bypass and spec.name == "bypass")
    ):
        raise ValueError(f"'{spec.name}' is a port of this core. Use 'lut_{spec.name}'.")


def _check_window(spec: "Spec") -> None:
    longest = spec.longest_window
    if (spec.table.fixed_window or spec.table.least_window) <= longest:
        return
    if longest == MAX_WINDOW // spec.adc.channels:
        raise ValueError(
            f"an I/Q window holds at most {longest} samples. Shorten table.window, or table.delay."
        )
    per_tap = " / stride" * (spec.stride > 1)
    raise ValueError(
        f"the exact PSK model needs window <= samples_per_symbol{per_tap} ({longest}). "
        'Shorten table.window, or set signal.model = "tone".'
    )


def _check_loop(spec: "Spec") -> None:
    layout = spec.table.layout
    cure = f'or choose a layout other than "{layout}".'
    if spec.core.lanes > 1:
        raise ValueError(f"the {layout} loop takes one sample a clock. Set core.lanes = 1, {cure}")
    if spec.core.loadable:
        raise ValueError(
            f"part of the {layout} loop is built into its logic, so its tables cannot be loaded. "
            f"Remove core.loadable, {cure}"
        )
