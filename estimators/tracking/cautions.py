"""Warnings about specs that the tracker accepts but cannot serve in full."""

from lut_hw.estimators.tracking.program import FASTEST_RATE
from lut_hw.estimators.tracking.scene import Scene


def tracker_cautions(scene: Scene, has_window: bool) -> list[str]:
    """`has_window` says that a window table takes over while the tracker is not locked."""
    fastest = max(line.rate for line in scene.lines)
    if fastest <= FASTEST_RATE or has_window:
        return []
    return [
        f"the tracker follows sweeps of up to {FASTEST_RATE:g} cycles/sample per sample, but the "
        f"spec allows {fastest:.3g}. It will pass the ADC's codes on under the faster ones. Give "
        "table.window, and a window table will take them."
    ]
