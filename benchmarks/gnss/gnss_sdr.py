"""Which satellites gnss-sdr tracks in the jammed codes, behind its own notch, and behind lut-hw.

Run as `python -m benchmarks.gnss.gnss_sdr [--captures FOLDER]`. It needs gnss-sdr and h5py. Each
cell gives the PRNs that are tracked, and the mean of gnss-sdr's own C/N0 for them in dB-Hz. Its
threads make each run differ, so each cell is the best of `--runs` runs; for its notch, of that many
at each of three pole contractions.
"""

import shutil

import numpy as np

from benchmarks.gnss.acquisition import survey
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.jammers import NO_JAMMER, chirp, continuous_wave, drawn_jammers, jammed
from benchmarks.gnss.product import designed
from benchmarks.gnss.receiver import PROGRAM, notch_filter, tracked
from benchmarks.gnss.recordings import IQ_RADIO, open_recording
from benchmarks.process import header, row

ROWS = (NO_JAMMER, chirp(15), chirp(20), continuous_wave(20))
RUNS = 3
CONTRACTIONS = (0.7, 0.9, 0.97)


def best_cell(runs: list[dict[int, float]]) -> str:
    best = max(runs, key=lambda run: (len(run), sum(run.values())))
    return f"{', '.join(map(str, best))} at {np.mean(list(best.values())):.1f}" if best else "none"


def main() -> None:
    arguments = parser(__doc__, cores=["max2771", "jammer-monitor"], draws=True)
    arguments.add_argument("--runs", type=int, default=RUNS, help="of which the best is shown")
    options = arguments.parse_args()
    if not shutil.which(PROGRAM):
        arguments.error(f"{PROGRAM} is not installed. On Debian: apt-get install gnss-sdr")
    recording = open_recording(IQ_RADIO, options.captures)
    jammers = (NO_JAMMER, *drawn_jammers(IQ_RADIO, options.draws)) if options.draws else ROWS
    sky = survey(recording)
    plain: list[dict[str, object]] = [{}]
    with designed(options.cores) as products:
        header("Jammer", "J/N, dB", "Raw", "Notch_Filter", *options.cores)
        for jammer in jammers:
            samples = jammed(recording.samples, jammer)
            columns = [(samples, plain), (samples, [notch_filter(k) for k in CONTRACTIONS])]
            columns += [(product(samples), plain) for product in products]
            cells = (
                best_cell(
                    [tracked(given, IQ_RADIO, sky, extra) for extra in settings * options.runs]
                )
                for given, settings in columns
            )
            row(*jammer.cells, *cells)


if __name__ == "__main__":
    main()
