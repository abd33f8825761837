"""Draws the README's picture of satellites that come back from under a jammer.

Run as `python -m benchmarks.gnss.picture docs/satellites.png [--captures FOLDER]`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gnss.acquisition import Correlator, Judge
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.baselines import best_notch, recording_merit
from benchmarks.gnss.ca_code import CHIPS
from benchmarks.gnss.jammers import chirp, jammed
from benchmarks.gnss.product import designed
from benchmarks.gnss.recordings import IQ_RADIO, open_recording
from lut_hw.estimators.types import Samples
from lut_hw.pages.plots import label, panels

MILLISECONDS = 40
JAMMER = chirp(20)
_ROW_HEIGHT = 11  # in units of the noise's power: room for the tallest peak


def draw(plot: Any, title: str, samples: Samples, judge: Judge) -> None:
    """Each satellite's correlation against the code's delay, in colour if a search finds it."""
    found, cn0, _ = judge(samples)
    correlator = Correlator(samples[: MILLISECONDS * IQ_RADIO.millisecond], IQ_RADIO)
    floors = -_ROW_HEIGHT * np.arange(len(judge.satellites))
    for floor, satellite in zip(floors, judge.satellites, strict=True):
        cells = correlator.cells(satellite.prn, satellite.doppler)
        delays = np.linspace(0, CHIPS, len(cells), endpoint=False)
        colour = "tab:blue" if satellite.prn in found else "0.65"
        plot.plot(delays, floor + cells - 1, color=colour, linewidth=0.8)
        if satellite.prn in found:
            delay, top = delays[cells.argmax()], floor + cells.max() - 1
            plot.plot(delay, top, "o", color=colour, markersize=4)
            plot.text(delay - 25, top, f"{cn0[satellite.prn]:.0f} dB-Hz", ha="right", size=8)
    plot.set_yticks(floors, [f"PRN {satellite.prn}" for satellite in judge.satellites])
    plot.grid(False)
    plot.margins(y=0.08)
    label(plot, "Code delay, chips", title=f"{title}: {len(found)} of {len(floors)} satellites")


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("output", type=Path)
    options = arguments.parse_args()
    recording = open_recording(IQ_RADIO, options.captures)
    samples = jammed(recording.samples, JAMMER)
    with designed(["max2771"]) as (product,):
        outputs = {
            "Raw codes": samples,
            "Adaptive notch": best_notch(samples, recording_merit(recording)),
            "lut-hw": product(samples),
        }
    judge = Judge(recording, MILLISECONDS)
    figure, plots = panels(len(outputs), height=3.4, sharey=True)
    for plot, (title, output) in zip(plots, outputs.items(), strict=True):
        draw(plot, title, output, judge)
    plots[0].set_ylabel(f"Correlation power over {MILLISECONDS} ms", fontsize=9)
    figure.savefig(options.output, dpi=110)


if __name__ == "__main__":
    main()
