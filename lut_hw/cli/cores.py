"""Commands that build and simulate cores."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lut_hw.cli.cache_option import cache_option
from lut_hw.cli.capture_options import capture_options, refuse_unused_options
from lut_hw.cli.common import (
    DesignArgument,
    FitBoardOption,
    MaxBramsOption,
    MaxBytesOption,
    Result,
    command,
    target_board,
)

if TYPE_CHECKING:
    from lut_hw.captures import CaptureOptions, CodeStream
    from lut_hw.export import Build
    from lut_hw.export.verification import Outcome

app = typer.Typer()


@app.command()
@command
@cache_option
def build(
    design: DesignArgument,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The build folder to write.")
    ],
    board: FitBoardOption = None,
    max_bytes: MaxBytesOption = None,
    max_brams: MaxBramsOption = None,
    readmemh: Annotated[
        bool,
        typer.Option(
            "--readmemh",
            help="Keep the table's words in .hex files, however few. Synplify (Diamond, Radiant, "
            "iCEcube2) needs that.",
        ),
    ] = False,
) -> Result:
    """Write the table, the Verilog, its testbench and a report."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.design.description import describe
    from lut_hw.design.making import open_design
    from lut_hw.export.build import write_build
    from lut_hw.storage.files import check_folder

    check_folder(output)
    target = target_board(board)
    family, board_name = (target.family, target.name) if target else (None, None)
    with progress_bar() as progress:
        made = open_design(
            design, board=target, max_bytes=max_bytes, max_brams=max_brams, progress=progress
        )
        built = write_build(made, output, family, board_name, progress, readmemh)
    facts, summary = describe(made)
    manifest, verilog = built.manifest, output / built.manifest.verilog
    data = {
        **facts,
        **built.report_facts,
        **manifest.model_dump(exclude={"format_version", "generator", "ports", "digest"}),
        **{"verilog": verilog, "report": built.report, "brams": built.brams},
    }
    memory = f", {built.brams} block RAMs on {board_name}" if target else ""
    lines = [
        *([built.report_facts["verdict"]] if "verdict" in built.report_facts else []),
        summary,
        built.report_text,
        f"Report: {built.report}" if built.report else "",
        f"Core:   {verilog}, module {manifest.top}, latency {manifest.latency} clocks{memory}",
        f"Check it with: lut-hw sim {shlex.quote(str(output))}",
    ]
    return Result(data, "\n".join(filter(None, lines)))


@app.command()
@command
@capture_options
def sim(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A build folder.")],
    options: "CaptureOptions",
    capture: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Send this capture in place of the generated input."),
    ] = None,
    simulator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="icarus or verilator. Default: what is found."),
    ] = None,
    waves: Annotated[bool, typer.Option("--waves", help="Write DIR/waves.vcd.")] = False,
    every_word: Annotated[
        bool,
        typer.Option("--every-word", help="Read every table word, however long that takes."),
    ] = False,
    bitstream: Annotated[
        bool,
        typer.Option("--bitstream", help="Simulate what `synth` made, from its pins."),
    ] = False,
    board: Annotated[
        str | None, typer.Option(help="With --bitstream: whose, if there are several.")
    ] = None,
) -> Result:
    """Check the Verilog against the golden model, with cocotb."""
    from lut_hw.captures import open_codes
    from lut_hw.cli.progress import progress_bar
    from lut_hw.errors import InputError
    from lut_hw.export import open_build
    from lut_hw.export.verification import verify

    opened = open_build(folder)
    refuse_unused_options(capture, options)
    if board and not bitstream:
        raise InputError("--board chooses a bitstream. Add --bitstream, or leave --board out.")
    if bitstream and (waves or every_word or simulator not in (None, "icarus")):
        raise InputError(
            "a bitstream is simulated from its pins, with Icarus. Leave out --waves, --every-word "
            "and --simulator."
        )
    adc = opened.design.spec.adc
    codes = (
        None if capture is None else open_codes(capture, options, adc.bits, adc.coding, iq=adc.iq)
    )
    if bitstream:
        return _sim_bitstream(opened, codes, board)
    with progress_bar() as progress:
        outcome = verify(
            opened,
            capture=None if codes is None else codes.chunks(),
            simulator=simulator,
            every_word=every_word,
            waves=waves,
            progress=progress,
        )
    return _sim_result(outcome)


def _sim_bitstream(opened: "Build", capture: "CodeStream | None", board: str | None) -> Result:
    from dataclasses import asdict

    from lut_hw.cli.progress import progress_bar
    from lut_hw.errors import LutHwError
    from lut_hw.export.vectors import plain_stream
    from lut_hw.hardware.bitstream_sim import simulate_bitstream
    from lut_hw.hardware.board import load_board

    codes = plain_stream(opened.design) if capture is None else capture.read()
    with progress_bar() as progress:
        check = simulate_bitstream(opened, codes, board and load_board(board).name, progress)
    text = f"{check.bitstream}: {check.samples:,} samples, {check.mismatches:,} mismatches."
    if check.mismatches:
        raise LutHwError(f"{text}\n{check.first_mismatch}", **asdict(check))
    return Result(asdict(check), text)


def _sim_result(outcome: "Outcome") -> Result:
    from dataclasses import asdict

    from lut_hw.errors import LutHwError

    data = asdict(outcome)
    waves = [f"Waveforms: {outcome.waves}"] if outcome.waves else []
    if outcome.mismatches:
        head = (
            f"the Verilog differs from the golden model: {outcome.mismatches:,} mismatches in "
            f"{outcome.samples:,} samples under {outcome.simulator}."
        )
        cure = "If the folder's files were edited, `lut-hw build` restores them."
        raise LutHwError("\n".join([head, *outcome.faults, *waves, cure]), **data)
    lines = [f"{outcome.samples:,} samples under {outcome.simulator}, 0 mismatches."]
    if outcome.words_read is not None:
        rest = "" if outcome.words_read == outcome.words else " --every-word reads them all."
        lines.append(f"Read {outcome.words_read:,} of the table's {outcome.words:,} words.{rest}")
    return Result(data, "\n".join(lines + waves))
