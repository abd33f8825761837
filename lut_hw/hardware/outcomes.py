"""The results of `synth` and `flash`, as JSON and as text."""

import shlex
from typing import Any

from lut_hw.hardware.flash import Flashing
from lut_hw.hardware.synth import Synthesis
from lut_hw.hardware.wiring import format_wiring
from lut_hw.link.buffer import CLOCKS_PER_WORD


def describe_synthesis(synthesis: Synthesis) -> tuple[dict[str, Any], str]:
    plan, cells, core = synthesis.plan, synthesis.cells, synthesis.core_cells
    board, spec = plan.board, plan.design.spec
    rated = synthesis.rated
    buffer = board.capture_buffer(spec)
    captured = buffer.words * CLOCKS_PER_WORD * spec.core.lanes if buffer else 0
    data = {
        "board": board.name,
        "bitstream": synthesis.bitstream,
        "clock_mhz": plan.clock_mhz,
        "clock_source": spec.frontend.clock,
        "fmax_mhz": synthesis.fmax_mhz,
        "rated_mhz": rated.mhz,
        "rated_by": rated.cause,
        "seed": synthesis.placement.seed,
        "brams": cells.brams,
        "table_brams": core.brams,
        "link_brams": cells.brams - core.brams,
        "sprams": cells.sprams,
        "luts": cells.luts,
        "core_luts": core.luts,
        "flip_flops": cells.flip_flops,
        "core_flip_flops": core.flip_flops,
        "logic_cells": synthesis.placement.logic_cells,
        "multipliers": cells.multipliers,
        "link": board.uart is not None,
        "capture_samples": captured,
        "spi_words": len(spec.frontend.spi),
        "wiring": [
            {key: getattr(wire, key) for key in ("signal", "direction", "label", "pin")}
            for wire in plan.wires
        ],
    }
    rest = "the link and pins" if board.uart else "the pins"
    link = "none"
    if board.uart:
        place = " in SPRAM" * bool(cells.sprams)
        link = f"{board.uart.baud:,} baud; captures {captured:,} samples{place}"
    source = "from the PLL" if plan.pll else "from the ADC"
    rate = plan.clock_mhz * spec.core.lanes
    facts = {
        "Bitstream": synthesis.bitstream,
        "Clock": f"{plan.clock_mhz:g} MHz {source}, {rate:g} MS/s",
        "Fmax": f"{synthesis.fmax_mhz:.1f} MHz by nextpnr's estimate (seed {data['seed']})",
        "Rated": f"{rated.mhz:.1f} MHz, {rated.mhz * spec.core.lanes:.1f} MS/s, set by "
        f"{'the ' * (rated == plan.limit)}{rated.cause}",
        "BRAMs": f"{cells.brams} of {board.brams}: {core.brams} for the table, "
        f"{data['link_brams']} for the link",
        "LUTs": f"{cells.luts}: {core.luts} for the core, {cells.luts - core.luts} for {rest}",
        "Flip-flops": f"{cells.flip_flops}: {core.flip_flops} for the core",
        "Link": link,
    }
    if board.note:
        facts["Board"] = board.note
    lines = "\n".join(f"{key + ':':12}{fact}" for key, fact in facts.items())
    return data, f"{lines}\n\n{format_wiring(plan.wires)}"


def describe_flashing(plan: Flashing, dry_run: bool) -> tuple[dict[str, Any], str]:
    data = {
        "board": plan.board.name,
        "bitstream": plan.bitstream,
        "programmer": plan.programmer.tool,
        "command": plan.command,
        "persistent": plan.persistent,
        "dry_run": dry_run,
    }
    memory = "flash" if plan.persistent else "SRAM, which a power cycle clears"
    if not plan.programmer.sram:
        memory += ", the only memory that its programmer reaches"
    if not dry_run:
        wrote = f"Wrote {plan.bitstream} to the {plan.board.name}'s {memory}."
        return data, f"{wrote} {plan.board.note}".strip()
    lines = [f"This would write the {plan.board.name}'s {memory}:", shlex.join(plan.command)]
    return data, "\n".join(filter(None, [*lines, plan.programmer.note, plan.board.note]))
