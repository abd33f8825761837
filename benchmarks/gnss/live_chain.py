"""Which satellites gnss-sdr tracks from a FIFO, with and without `lut-hw apply` ahead of it.

Run as `python -m benchmarks.gnss.live_chain [--captures FOLDER]`. It needs gnss-sdr and h5py. The
core is an example as the walk-through edits it, and `apply` reads standard input. Each cell gives
the PRNs that are tracked, and the mean of gnss-sdr's own C/N0 for them in dB-Hz. Its threads make
each run differ, so each cell is the best of several.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.gnss.acquisition import survey
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.gnss_sdr import best_cell
from benchmarks.gnss.jammers import (
    NO_JAMMER,
    Jammer,
    continuous_wave,
    filtered_chirp,
    jammed,
    steady,
)
from benchmarks.gnss.receiver import PROGRAM, tracked_live
from benchmarks.gnss.recordings import IQ_RADIO, open_recording
from benchmarks.process import header, row
from lut_hw import load_board, make_design, parse_spec, save_design
from lut_hw.spec.example_specs import example_texts

RECORDING_KEYS = {"sample_rate": "4 MHz", "bandwidth": "2.1 MHz"}
MAGNITUDE_BITS = 0.33
TONES = -0.1713, -0.0531, 0.0877, 0.1493  # in cycles per sample
ROWS = (
    NO_JAMMER,
    continuous_wave(20),
    Jammer("4 tones", 15, lambda count: np.sum([steady(x)(count) for x in TONES], axis=0) / 2),
    filtered_chirp(20),
)
# The same pipe with no core in it. gnss-sdr 0.0.17 takes 16-bit numbers from a FIFO, and no bytes.
WIDENING = """
import sys, numpy
with open(sys.argv[1], "wb") as fifo:
    fifo.write(numpy.frombuffer(sys.stdin.buffer.read(), "i1").astype("i2").data)
"""


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--example", default="anti-jam", choices=["anti-jam", "max2771"])
    arguments.add_argument("--runs", type=int, default=3, help="for each cell")
    options = arguments.parse_args()
    if not shutil.which(PROGRAM):
        arguments.error(f"{PROGRAM} is not installed. On Debian: apt-get install gnss-sdr")
    recording = open_recording(IQ_RADIO, options.captures)
    sky = survey(recording)
    spec = parse_spec(example_texts()[options.example]).updated(adc=RECORDING_KEYS)
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder) / "table.npz"
        save_design(make_design(spec, board=load_board("ulx3s-12f")), table)
        apply = [sys.executable, "-m", "lut_hw", "apply", str(table), "-", "--format", "cint8"]
        writers = {
            "Raw": [sys.executable, "-c", WIDENING],
            "Two bits from `apply`": [*apply, "--emit", "level", "--sample-type", "int16", "-o"],
        }
        header("Jammer", "J/N, dB", *writers)
        for jammer in ROWS:
            samples = recording.samples
            if jammer is not NO_JAMMER:
                samples = jammed(samples, jammer, MAGNITUDE_BITS)
            cells = (
                best_cell([tracked_live(samples, IQ_RADIO, sky, x) for _ in range(options.runs)])
                for x in writers.values()
            )
            row(*jammer.cells, *cells)


if __name__ == "__main__":
    main()
