"""FPGA cores that repair an ADC's output with look-up tables.

The public API is the names in `__all__`, here and in `lut_hw.gateware`. The rest may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lut_hw._version import VERSION as __version__

if TYPE_CHECKING:
    from lut_hw.design import Design
    from lut_hw.design.calibrating import calibrate
    from lut_hw.design.making import exact_estimator, make_design, open_design
    from lut_hw.design.tablefile import save_design
    from lut_hw.errors import InputError, LutHwError
    from lut_hw.estimators.sources import Continuous, Discrete, Source
    from lut_hw.gateware import Core
    from lut_hw.gateware.golden import GoldenModel
    from lut_hw.hardware.board import load_board
    from lut_hw.spec import Spec, load_spec, parse_spec
    from lut_hw.spec.signals import register_source

__all__ = [
    "Continuous",
    "Core",
    "Design",
    "Discrete",
    "GoldenModel",
    "InputError",
    "LutHwError",
    "Source",
    "Spec",
    "__version__",
    "calibrate",
    "exact_estimator",
    "load_board",
    "load_spec",
    "make_design",
    "open_design",
    "parse_spec",
    "register_source",
    "save_design",
]

# Imported on first use, so that `lut-hw --help` loads neither numpy nor Amaranth.
_HOMES = {
    "lut_hw.estimators.sources": ("Continuous", "Discrete", "Source"),
    "lut_hw.design": ("Design",),
    "lut_hw.design.calibrating": ("calibrate",),
    "lut_hw.design.making": ("exact_estimator", "make_design", "open_design"),
    "lut_hw.errors": ("InputError", "LutHwError"),
    "lut_hw.gateware": ("Core",),
    "lut_hw.gateware.golden": ("GoldenModel",),
    "lut_hw.hardware.board": ("load_board",),
    "lut_hw.spec": ("Spec", "load_spec", "parse_spec"),
    "lut_hw.spec.signals": ("register_source",),
    "lut_hw.design.tablefile": ("save_design",),
}


if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'lut_hw' has no attribute {name!r}")
