"""Whether a design agrees with a board's core in everything that a load cannot change."""

from typing import Any

from lut_hw.estimators.table import Shape
from lut_hw.estimators.table_design.shapes import cascade_stages
from lut_hw.link.identity import Identity, fixed_keys
from lut_hw.spec import Spec
from lut_hw.spec.coding import codes_by_level


def differences(identity: Identity, spec: Spec, shape: Shape | None) -> list[str]:
    """Each difference, in words. With no `shape`, the table is to be designed to the board's."""
    ours, theirs = fixed_keys(spec), identity.fixed
    faults = [
        f"{key} is {value!r:.60} here and {theirs[key]!r:.60} on the board"
        for key, value in ours.items()
        if _meaning(key, ours) != _meaning(key, theirs)
    ]
    switches = {
        "adc.iq": (spec.adc.iq, identity.shape.channels == 2),
        "core.guard": (spec.core.guard, identity.shape.guarded),
        'table.layout = "tracking"': (spec.table.is_tracking, identity.tracked_lines > 0),
        'table.layout = "adaptive"': (spec.table.is_adaptive, identity.is_adaptive),
    }
    faults += [
        f"{key} is {str(here).lower()} here and {str(on_board).lower()} on the board"
        for key, (here, on_board) in switches.items()
        if here != on_board
    ]
    there = _shape_text(identity.shape)
    if shape is None:
        if identity.shape.window > 1 and spec.stride != identity.shape.stride:
            faults.append(
                f"table.stride, which by default follows adc.bandwidth, is {spec.stride} here and "
                f"{identity.shape.stride} on the board"
            )
        if not faults and spec.table.has_window and not _allows(spec, identity.shape):
            faults.append(f"the keys under [table] rule out the board's shape, which is {there}")
    elif shape != identity.shape:
        here = _shape_text(shape)
        faults.append(
            f"the table's shape is {here} here and {there} on the board"
            if here != there
            else "the table's shape has the same size as the board's, but other stages or taps"
        )
    return faults


def _meaning(key: str, fixed: dict[str, Any]) -> Any:
    """A key's value for comparing: a coding is the same whether it is named or listed."""
    section, _, name = key.partition(".")
    if name != "coding":
        return fixed[key]
    return codes_by_level(fixed[key], fixed[f"{section}.bits"]).tolist()


def _allows(spec: Spec, shape: Shape) -> bool:
    """Whether the shape has all that the spec states of its table."""
    table, bits = spec.table, spec.adc.bits
    if table.value_bits != shape.value_bits or table.fixed_window not in (None, shape.window):
        return False
    if table.delay_in(shape.window) * shape.stride != shape.delay:
        return False
    if table.mask:
        both_channels = tuple(kept for kept in table.mask for _ in range(shape.channels))
        return shape.layout == "dense" and shape.mask_in_time == both_channels
    if table.states and table.window:
        whole_samples = [bits] * len(shape.taps)
        return shape.stages == cascade_stages(whole_samples, table.states, table.value_bits)
    if table.states:
        return max(stage.states for stage in shape.stages) <= table.states
    if table.address_bits or table.layout == "dense":
        whole = bits * len(shape.taps)
        wanted = table.address_bits or (whole if table.window else None)
        kept = sum(shape.stages[0].mask)
        return shape.layout == "dense" and (wanted is None or kept == min(wanted, whole))
    return True


def _shape_text(shape: Shape) -> str:
    states = max(stage.states for stage in shape.stages)
    size = f", {states} states" if shape.layout == "cascade" else ""
    size += f", stride {shape.stride}" * (shape.stride > 1)
    size += f", delay {shape.delay}" * bool(shape.delay) + ", a table for Q" * shape.own_q
    return (
        f"{shape.layout} (window {shape.window}{size}, {shape.value_bits}-bit values times "
        f"2^{-shape.fraction_bits}, {shape.bytes:,} bytes)"
    )
