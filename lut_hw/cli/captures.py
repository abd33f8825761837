"""Commands that read captures."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lut_hw.cli.cache_option import cache_option
from lut_hw.cli.capture_options import capture_options
from lut_hw.cli.common import DesignArgument, Result, command

if TYPE_CHECKING:
    from lut_hw.captures import CaptureOptions

app = typer.Typer()

CaptureArgument = Annotated[
    Path,
    typer.Argument(
        metavar="CAPTURE",
        help="Samples: text, CSV, VCD, .npy, .mat, HDF5, WAV, SigMF, a recorder's file or raw.",
    ),
]


class Emit(StrEnum):
    ESTIMATE = "estimate"
    CODE = "code"
    TRUSTED = "trusted"


@app.command()
@command
@capture_options
def inspect(capture: CaptureArgument, *, options: "CaptureOptions") -> Result:
    """Say what a capture holds."""
    from lut_hw.captures import open_capture
    from lut_hw.captures.inspection import describe

    return Result(*describe(open_capture(capture, options)))


@app.command()
@command
@cache_option
@capture_options
def apply(
    design: DesignArgument,
    capture: CaptureArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="A .npy, .csv, .txt, .wav, .sigmf or .sigmf-meta; or raw, as .i8, .i16, .f32, "
            "and for I/Q .cs8, .cs16, .cf32.",
        ),
    ],
    emit: Annotated[
        Emit,
        typer.Option(
            help="Estimates on full scale, the core's dithered codes, or 1 where the guard "
            "trusts the table."
        ),
    ] = Emit.ESTIMATE,
    sample_type: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE",
            help="Store int8, uint8, int16 or float32; raw, under any other extension.",
        ),
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Use the estimator in floating point, with no table.")
    ] = False,
    chunk_size: Annotated[
        int, typer.Option(min=1, max=1 << 24, help="Samples at a time; it changes no result.")
    ] = 1 << 18,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG", help="Plot a tracker's lock, frequency and level against time."
        ),
    ] = None,
    *,
    options: "CaptureOptions",
) -> Result:
    """Run a design's golden model on a capture."""
    from lut_hw.captures import open_codes
    from lut_hw.captures.apply import Destination, apply_exact, apply_table, check_plot
    from lut_hw.captures.plausibility import warn_if_unlikely
    from lut_hw.cli.progress import progress_bar
    from lut_hw.design.making import design_of, exact_estimator, open_source, spec_of
    from lut_hw.errors import InputError

    if exact and emit is not Emit.ESTIMATE:
        raise InputError(
            f"--emit {emit} gives an output of the core, which has a table. Leave out --exact."
        )
    source = open_source(design)
    spec = spec_of(source)
    if plot:
        check_plot(plot, spec)
    stream = open_codes(capture, options, spec.adc.bits, spec.adc.coding, iq=spec.adc.iq)
    stream.sample_rate = stream.sample_rate or spec.adc.rate_hz
    destination = Destination(output, emit.value, sample_type)
    destination.check(stream)
    with progress_bar() as progress:
        if exact:
            estimator = exact_estimator(source)
            window, stride, delay = estimator.window, estimator.stride, estimator.delay
            warn_if_unlikely(spec, stream, window)
            applied = apply_exact(estimator, stream, destination, progress)
        else:
            made = design_of(source, progress=progress)
            shape = made.table.shape
            window, stride, delay = shape.window, shape.stride, made.format.delay
            warn_if_unlikely(spec, stream, window)
            applied = apply_table(made, stream, destination, chunk=chunk_size, progress=progress)
    data = {"samples": stream.samples, "output": output, "emit": emit.value, "exact": exact}
    data |= {"sample_rate": stream.sample_rate, "read_as": stream.description, "window": window}
    data |= {"delay": delay, "scale": applied.scale, "trusted_share": applied.trusted_share}
    data["stride"] = stride
    start = stream.capture.column.place(options.skip)
    things = "flags" if emit is Emit.TRUSTED else f"{emit}s"
    lines = [
        f"Read {capture} from {start}, as {stream.description}.",
        f"Wrote {stream.samples:,} {things} to {output}; "
        f"the window is full from sample {(window - 1) * stride} on.",
    ]
    if delay:
        lines.append(f"Output n estimates sample n - {delay}.")
    if applied.scale != 1:
        lines.append(f"Each number is {applied.scale:g} times the value on full scale.")
    if applied.monitor:
        data |= applied.monitor.data()
        lines.append(applied.monitor.text())
        if plot:
            applied.monitor.write_plot(plot)
            data["plot"] = plot
            lines.append(f"Plot: {plot}")
    elif spec.core.guard and not exact:
        lines.append(f"The guard trusted the table for {applied.trusted_share:.1%} of the samples.")
    return Result(data, "\n".join(lines))
