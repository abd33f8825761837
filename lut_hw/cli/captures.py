"""Commands that read captures."""

import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lut_hw.cli.cache_option import cache_option
from lut_hw.cli.capture_options import capture_options
from lut_hw.cli.common import SIGNALLED, DesignArgument, Result, command

if TYPE_CHECKING:
    from lut_hw.captures import CaptureOptions
    from lut_hw.captures.apply import Applied
    from lut_hw.spec import Spec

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
    LEVEL = "level"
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
    capture: Annotated[
        str,
        typer.Argument(
            metavar="CAPTURE",
            help="A file, as for `inspect`; or raw samples from a FIFO or - (standard input).",
        ),
    ],
    output: Annotated[
        str,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .npy, .csv, .txt, .wav, .sigmf or .sigmf-meta; or raw, as .i8, .i16, .f32, "
            "and for I/Q .cs8, .cs16, .cf32. A FIFO, or - (standard output), gets raw samples.",
        ),
    ],
    emit: Annotated[
        Emit | None,
        typer.Option(
            help="Estimates on full scale; the core's output codes; their levels, such as -3, -1, "
            "1 and 3; or 1 where the core trusts its estimate. The default is estimate, but "
            "level for raw int8 from a core with an automatic gain."
        ),
    ] = None,
    sample_type: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE",
            help="Store int8, uint8, int16, uint16 or float32; raw, under any other extension.",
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
        typer.Option(metavar="PNG", help="Plot a tracking or adaptive core's status against time."),
    ] = None,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Print a line each second on the interference.")
    ] = False,
    *,
    options: "CaptureOptions",
) -> Result:
    """Run a design's golden model on a capture, or as a filter on a stream."""
    from lut_hw.captures import open_codes
    from lut_hw.captures.apply import (
        Destination,
        apply_exact,
        apply_table,
        check_plot,
        takes_levels,
    )
    from lut_hw.captures.live import LiveCodes
    from lut_hw.captures.pipes import STANDARD_INPUT, STANDARD_OUTPUT, is_pipe, name_of
    from lut_hw.captures.plausibility import judging
    from lut_hw.cli.progress import progress_bar
    from lut_hw.design.description import summarise
    from lut_hw.design.making import design_of, exact_estimator, open_source, spec_of
    from lut_hw.errors import InputError

    if exact and emit not in (None, Emit.ESTIMATE):
        raise InputError(
            f"--emit {emit} gives an output of the core, which has a table. Leave out --exact."
        )
    if exact and (monitor or plot):
        raise InputError("--monitor and --plot follow the core's status. Leave out --exact.")
    source = open_source(design)
    spec = spec_of(source)
    if plot:
        check_plot(plot, spec)
    origin = STANDARD_INPUT if capture == "-" else Path(capture)
    target = STANDARD_OUTPUT if output == "-" else Path(output)
    opened = LiveCodes if is_pipe(origin) else open_codes
    stream = opened(origin, options, spec.adc.bits, spec.adc.coding, spec.adc.iq)
    stream.sample_rate = stream.sample_rate or spec.adc.rate_hz
    if emit is None:
        wants_levels = not exact and takes_levels(spec, target, sample_type)
        emit = Emit.LEVEL if wants_levels else Emit.ESTIMATE
    destination = Destination(target, emit.value, sample_type)
    destination.check(stream)
    if exact:
        estimator = exact_estimator(source)
        window, stride, delay = estimator.window, estimator.stride, estimator.delay
        reach, span = None, (window - 1) * stride + 1
        with judging(spec, stream, window), progress_bar() as progress:
            applied = apply_exact(estimator, stream, destination, progress)
    else:
        with progress_bar() as progress:
            made = design_of(source, progress=progress)
        window, stride, delay = made.shape.format.window, made.format.stride, made.format.delay
        reach, span = summarise(made).facts["reach"], made.format.span
        say = (lambda line: print(line, file=sys.stderr, flush=True)) if monitor else None
        with judging(spec, stream, window), progress_bar() as progress:
            applied = apply_table(
                made, stream, destination, chunk=chunk_size, progress=progress, say=say
            )
    data = {"samples": applied.samples, "output": output, "emit": emit.value, "exact": exact}
    data |= {"sample_rate": stream.sample_rate, "read_as": stream.description, "window": window}
    data |= {"delay": delay, "scale": applied.scale, "trusted_share": applied.trusted_share}
    data |= {"stride": stride, "reach": reach, "ending": applied.ending}
    if applied.monitor and applied.samples:
        data |= applied.monitor.data()
        if plot:
            applied.monitor.write_plot(plot)
            data["plot"] = plot
    start = stream.capture.column.place(options.skip)
    things = "flags" if emit is Emit.TRUSTED else f"{emit}s"
    lines = [
        f"Read {name_of(origin)} from {start}, as {stream.description}.",
        f"Wrote {applied.samples:,} {things} to {name_of(target)}; "
        f"the window is full from sample {span - 1} on.",
        *_notes_on_output(data, spec, applied),
    ]
    ended_early_in_a_pipe = applied.ending and is_pipe(target)  # other filters then say nothing
    status = SIGNALLED + applied.signal if applied.signal else 0
    return Result(data, "" if ended_early_in_a_pipe else "\n".join(lines), status)


def _notes_on_output(data: dict[str, Any], spec: "Spec", applied: "Applied") -> Iterator[str]:
    """How to read what `apply` wrote, and what the core did. `data` is its JSON."""
    if applied.signal:
        yield f"The recording was ended by {applied.signal.name}."
    if data["delay"]:
        yield f"Output n estimates sample n - {data['delay']}."
    if spec.adc.interleave > 1:
        yield "This assumes that the first sample came from sub-ADC 0. If not, use --skip."
    if data["emit"] == Emit.LEVEL:
        top = (1 << spec.output_bits) - 1
        yield f"They are the levels of out_code, as odd numbers from -{top} to {top}."
    elif applied.scale != 1:
        yield f"Each number is {applied.scale:g} times the value on full scale."
    if applied.monitor and applied.samples:
        yield applied.monitor.text()
    elif spec.core.guard and not data["exact"]:
        yield f"The guard trusted the table for {applied.trusted_share:.1%} of the samples."
    if "plot" in data:
        yield f"Plot: {data['plot']}"


@app.command()
@command
def gnuradio(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="DIR", help="Default: where GNU Radio Companion looks."
        ),
    ] = None,
) -> Result:
    """Install a GNU Radio block that runs `apply`."""
    from lut_hw.export.frameworks import companion_folders, write_gnu_radio_block

    usual = companion_folders()
    folders = [output] if output else usual
    files = [path for folder in folders for path in write_gnu_radio_block(folder)]
    step = "Restart GNU Radio Companion"
    if output and output.resolve() not in [folder.resolve() for folder in usual]:
        step = f"Start GNU Radio Companion with GRC_HIER_PATH set to {output.resolve()}"
    text = f'Wrote {", ".join(map(str, files))}.\n{step}, and add the block "lut-hw Core".'
    return Result({"files": files}, text)
