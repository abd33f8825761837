"""Commands for boards."""

from pathlib import Path
from typing import Annotated

import typer

from lut_hw.cli.cache_option import cache_option
from lut_hw.cli.common import DesignArgument, Result, command

app = typer.Typer()

BuildArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A build folder.")]
BoardOption = Annotated[
    str, typer.Option("--board", help="A name from `lut-hw boards`, or your own TOML file.")
]
PortOption = Annotated[
    str, typer.Option("--port", help="The board's serial port, such as /dev/ttyUSB1 or COM4.")
]
BaudOption = Annotated[
    int | None, typer.Option(min=1200, help="The board file's uart.baud, if not 1000000 or 115200.")
]


@app.command()
@command
def boards(
    board: Annotated[
        str | None, typer.Argument(metavar="[BOARD]", help="Show only this name or TOML file.")
    ] = None,
) -> Result:
    """List the boards, with their memory and pins."""
    from lut_hw.hardware.board import board_names, load_board
    from lut_hw.hardware.listing import describe_boards

    return Result(
        *describe_boards([load_board(name) for name in ([board] if board else board_names())])
    )


@app.command()
@command
def synth(
    folder: BuildArgument,
    board: BoardOption,
    clock: Annotated[
        float | None,
        typer.Option(
            metavar="MHZ",
            help="The clock to meet. Default: adc.sample_rate / lanes, else a slow one.",
        ),
    ] = None,
    link: Annotated[
        bool, typer.Option(help="Include the UART link, where the board has one.")
    ] = True,
    seeds: Annotated[int, typer.Option(min=1, max=1000, help="The most placements to try.")] = 8,
    native: Annotated[
        bool, typer.Option("--native", help="Use the Yosys and nextpnr on PATH, not YoWASP's.")
    ] = False,
    overclock: Annotated[
        bool, typer.Option("--overclock", help="Allow a clock that the chip is not rated for.")
    ] = False,
    carry: Annotated[
        bool, typer.Option(help="Use the chip's carry cells. Try --no-carry if selftest fails.")
    ] = True,
) -> Result:
    """Make a bitstream with Yosys and nextpnr."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.export import open_build
    from lut_hw.hardware.board import load_board
    from lut_hw.hardware.outcomes import describe_synthesis
    from lut_hw.hardware.synth import synthesise

    build, target = open_build(folder), load_board(board)
    with progress_bar() as progress:
        synthesis = synthesise(
            build,
            target,
            clock_mhz=clock,
            link=link,
            seeds=seeds,
            native=native,
            overclock=overclock,
            carry=carry,
            progress=progress,
        )
    return Result(*describe_synthesis(synthesis))


@app.command()
@command
def flash(
    folder: BuildArgument,
    board: BoardOption,
    persistent: Annotated[
        bool, typer.Option("--persistent", help="Write the flash, which outlasts a power cycle.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print the programmer's command; do not run it.")
    ] = False,
) -> Result:
    """Program the board: its SRAM where it allows, else its flash."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.export import open_build
    from lut_hw.hardware.board import load_board
    from lut_hw.hardware.flash import plan_flash, run_flash
    from lut_hw.hardware.outcomes import describe_flashing

    plan = plan_flash(open_build(folder), load_board(board), persistent)
    if not dry_run:
        with progress_bar() as progress:
            progress("Programming", 0)
            run_flash(plan)
    return Result(*describe_flashing(plan, dry_run))


@app.command()
@command
@cache_option
def selftest(
    design: DesignArgument,
    port: PortOption,
    samples: Annotated[
        int | None,
        typer.Option(
            min=1, max=1 << 22, help="How many. Default: enough to read each word, up to 65536."
        ),
    ] = None,
    baud: BaudOption = None,
) -> Result:
    """Run vectors through a running board and compare them with the golden model."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.link.tasks import run_selftest

    with progress_bar() as progress:
        return Result(*run_selftest(design, port, baud, samples, progress))


@app.command()
@command
def capture(
    port: PortOption,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A .npy, .csv, .txt, .wav or SigMF file.")
    ],
    samples: Annotated[
        int | None, typer.Option(min=1, help="How many. Default: all that the board holds.")
    ] = None,
    baud: BaudOption = None,
) -> Result:
    """Save consecutive raw ADC codes from a running board."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.link.tasks import run_capture

    with progress_bar() as progress:
        return Result(*run_capture(output, port, baud, samples, progress))


@app.command()
@command
@cache_option
def load(design: DesignArgument, port: PortOption, baud: BaudOption = None) -> Result:
    """Swap a running board's table for another of the same shape, with no synthesis."""
    from lut_hw.cli.progress import progress_bar
    from lut_hw.link.tasks import run_load

    with progress_bar() as progress:
        return Result(*run_load(design, port, baud, progress))


@app.command()
@command
def status(port: PortOption, baud: BaudOption = None) -> Result:
    """Show a running core's status: trust, path, interference and tracked lines."""
    from lut_hw.link.tasks import run_status

    return Result(*run_status(port, baud))
