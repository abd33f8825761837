"""The size and rated clock of the anti-jam cores, beside a pipelined adaptive notch.

Run as `python -m benchmarks.gnss.footprints`. Each block stands alone between registers, as in
`benchmarks.clock_rates`. On an iCE40 the flow builds the notch's multipliers from logic cells.
"""

from dataclasses import replace

from benchmarks.clock_rates import SEEDS, Candidate, amaranth_block, block_alone
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.pipelined_notch import PipelinedNotch
from benchmarks.gnss.product import entries
from benchmarks.process import header, row
from lut_hw.design.making import make_design
from lut_hw.export import core_verilog
from lut_hw.hardware.board import Board, load_board

BOARDS = "icebreaker", "ulx3s-12f"
CORES = "tracking-real", "tracking-iq", "max2771", "jammer-monitor"


def main() -> None:
    arguments = parser(__doc__, captures=False, cores=CORES)
    arguments.add_argument("--seeds", type=int, choices=range(1, 9), default=SEEDS)
    options = arguments.parse_args()
    header("Board", "Block", "Logic cells", "Multipliers", "Block RAMs", "Rated clock, MHz")
    for board in map(load_board, BOARDS):
        blocks = {"notch, real": _notch(iq=False), "notch, I/Q": _notch(iq=True)}
        for name in options.cores:
            if name != "jammer-monitor" or board.family == "ecp5":  # it needs an ECP5's block RAM
                blocks[name] = _core(name, board)
        for name, block in blocks.items():
            rated, cells, brams, multipliers = block_alone(block, board, options.seeds)
            row(board.name, name, cells, multipliers, brams, f"{rated.mhz:.0f}")


def _notch(iq: bool) -> Candidate:
    notch = PipelinedNotch(iq)
    block = amaranth_block(notch, notch.in_levels, notch.out_values)
    return replace(block, ports={"rst": ("input", 1), **block.ports})


def _core(name: str, board: Board) -> Candidate:
    design = make_design(entries()[name].spec, board=board)
    core = core_verilog(design, board.family)
    ports = {port: kind for port, kind in core.ports.items() if port != "clk"}
    return Candidate(design.spec.name, core.files, ports)


if __name__ == "__main__":
    main()
