"""`selftest`, `capture`, `load` and `status`: between the user's files and a running board."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from lut_hw.captures import check_output, write_samples
from lut_hw.design import Design
from lut_hw.design.description import summarise
from lut_hw.design.making import make_design, open_source
from lut_hw.errors import InputError, LutHwError, warn
from lut_hw.estimators.types import Progress
from lut_hw.link.host import RunningBoard, connect
from lut_hw.link.selftest_inputs import selftest_runs
from lut_hw.link.status_report import describe_status
from lut_hw.spec import Spec
from lut_hw.spec.units import format_hertz


def run_selftest(
    path: Path, port: str, baud: int | None, samples: int | None, progress: Progress
) -> tuple[dict[str, Any], str]:
    source = open_source(path)
    with connect(port, baud, progress) as board:
        design = _design(source, board, board.check_same_core, progress)
        result = board.selftest(design, selftest_runs(design, samples))
    data = {
        "samples": result.samples,
        "mismatches": result.mismatches,
        "same_table": result.same_table,
        "retries": board.retries,
    }
    found = f"{result.mismatches:,} of {result.samples:,} samples differ from the golden model"
    found += f"; {result.first_mismatch}" if result.first_mismatch else ""
    if not result.same_table:
        raise LutHwError(
            f"the board holds another table than {path}'s ({found}). Run `lut-hw flash` or "
            "`lut-hw load`, or test the design that was last loaded.",
            **data,
        )
    if result.mismatches:
        raise LutHwError(
            f"{found}. Undo any edit of the Verilog, or synthesise for a slower clock.", **data
        )
    return data, f"The board matches the golden model on all {result.samples:,} samples."


def run_capture(
    output: Path, port: str, baud: int | None, samples: int | None, progress: Progress
) -> tuple[dict[str, Any], str]:
    check_output(output, "capture", iq=True)  # which allows the names of both kinds of file
    with connect(port, baud, progress) as board:
        codes = board.capture(samples)
    identity = board.identity
    rate, iq = identity.sample_rate, identity.format.channels == 2
    write_samples(
        output,
        [codes],
        count=len(codes),
        dtype=codes.dtype.type,
        sample_rate=rate,
        command="capture",
        are_codes=True,
        iq=iq,
    )
    coding = identity.fixed["adc.coding"]
    data = {
        "output": output,
        "samples": len(codes),
        "sample_rate": rate,
        "bits": identity.format.bits,
        "coding": coding,
        "iq": iq,
        "retries": board.retries,
    }
    channels = {"I ": codes[:, 0], "Q ": codes[:, 1]} if iq else {"": codes}
    for name, own in channels.items():
        if own.min() == own.max():
            warn(f"every {name}code is {own[0]}. Check the ADC's power and its wiring.")
    kind = f"{identity.format.bits}-bit{f' {coding}' * isinstance(coding, str)}{' I/Q' * iq}"
    at = f" at {format_hertz(rate)}" if rate else ""
    return data, f"Wrote {len(codes):,} {kind} codes{at} to {output}."


def run_load(
    path: Path, port: str, baud: int | None, progress: Progress
) -> tuple[dict[str, Any], str]:
    source = open_source(path)
    with connect(port, baud, progress) as board:
        design = _design(source, board, board.check_loadable, progress)
        checksum = f"{board.load(design):06x}"
    data = {
        "table_bytes": design.bytes,
        "checksum": checksum,
        "predicted_mse_db": design.prediction.mse_db,
        "retries": board.retries,
    }
    gain = summarise(design).verdict or f"Its predicted gain is {design.prediction.gain_db:.1f} dB."
    return data, (
        f"Loaded {design.bytes:,} bytes, checksum {checksum}. The table stays until the FPGA is "
        f"next configured.\n{gain}"
    )


def run_status(port: str, baud: int | None) -> tuple[dict[str, Any], str]:
    with connect(port, baud) as board:
        return describe_status(board.identity, *board.status())


def _design(
    source: Spec | Design, board: RunningBoard, check: Callable[[Spec], None], progress: Progress
) -> Design:
    """A spec's table is designed to the board's shape, once `check` has passed the spec."""
    if isinstance(source, Design):
        return source
    check(source)
    if source.table.is_adaptive or (source.table.is_tracking and source.table.has_window):
        raise InputError(
            f"this {source.table.layout} core cannot be designed again from what the board "
            "reports. Give the build folder or the table file that it was flashed from."
        )
    if source.table.is_tracking:
        return make_design(source, progress=progress)
    return make_design(source, shape=board.identity.shape, progress=progress)
