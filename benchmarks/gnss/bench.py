"""The test bench: C/N0 lost behind a real front end, under each kind of interference.

Run as `python -m benchmarks.gnss.bench`. The front end is close to a MAX2771: 2 bits at 16 MS/s, an
IF filter, and a gain control that counts magnitude bits and steps. Each core is designed for each
filter, and stands beside an adaptive notch and FFT excision that are tuned for each row.

From Python, any function from levels to estimates can be judged:

    case = Case(front_end(4.2), "2 tones", level_db=20, seed=1)
    case.loss_db(function(case.levels), delay=8), case.raw_db, case.baseline_db("FFT excision")
"""

import argparse
import time
import zlib
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.gnss.arguments import parser
from benchmarks.gnss.baselines import BASELINES
from benchmarks.process import header, row
from lut_hw import Design, GoldenModel, Spec, load_board, make_design, parse_spec
from lut_hw.design.description import describe
from lut_hw.design.making import open_source
from lut_hw.estimators.band import Band
from lut_hw.estimators.measuring.catalogue import CATALOGUE
from lut_hw.estimators.measuring.correlator import CA_CHIP_RATE, Correlator
from lut_hw.estimators.measuring.front_end import FrontEnd
from lut_hw.estimators.quantizer import sample_values
from lut_hw.estimators.types import Integers, Samples
from lut_hw.spec.example_specs import example_texts

SAMPLE_RATE, REAL_IF = 16e6, 4.092e6
FILTERS_MHZ = 2.5, 4.2, 8.7, None
LEVELS_DB = 0, 10, 20, 30
NO_JAMMER = "None"
SETTLING = 1 << 14  # samples that are not judged, while a guard decides or a tracker locks
SAMPLES = 1 << 15  # judged in each run
_LONGEST_DELAY = 1 << 10
FAULTS: dict[str, dict[str, Any]] = {
    "none": {},
    "gain-high": {"gain_errors_db": (1, 1)},
    "gain-low": {"gain_errors_db": (-1, -1)},
    "imbalance": {"gain_errors_db": (0.5, -0.5)},
    "offset": {"offset": 0.05},  # a tenth of the noise's rms
}


def front_end(filter_mhz: float | None, iq: bool = True, fault: str = "none") -> FrontEnd:
    """The bench's front end with that filter, or with none, and one of `FAULTS`."""
    width = filter_mhz * 1e6 / SAMPLE_RATE if filter_mhz else None
    band = Band(width, 0 if iq else REAL_IF / SAMPLE_RATE, iq)
    return replace(FrontEnd(band, SAMPLE_RATE), **FAULTS[fault])


class Case:
    """One run of one row of the catalogue, or of `NO_JAMMER`, and its judge."""

    def __init__(
        self, front: FrontEnd, name: str, level_db: float, seed: int = 0, samples: int = SAMPLES
    ) -> None:
        self.front, self._judged = front, slice(SETTLING, SETTLING + samples)
        interference = None if name == NO_JAMMER else CATALOGUE[name]
        own_seed = zlib.crc32(f"{seed} {name}".encode())  # the same whichever rows are run
        count = SETTLING + samples + 2 * _LONGEST_DELAY
        self.levels, wanted = front.receive(interference, level_db, count, own_seed)
        self.raw = sample_values(self.levels, front.bits)
        self._judge = Correlator(wanted[self._judged], front.band, CA_CHIP_RATE / front.sample_rate)

    def loss_db(self, estimates: Samples, delay: int = 0) -> float:
        """Of an output for each of `levels`, on any scale. Output n is for sample n - `delay`."""
        return self._judge.loss_db(estimates[delay:][self._judged])

    @cached_property
    def raw_db(self) -> float:
        return self.loss_db(self.raw)

    def sure_harm_db(self, loss_db: float) -> float:
        """How much more that is than the raw codes' loss, where the run is long enough to tell."""
        return -self._judge.sure_gain_db(self.raw_db, loss_db)

    def baseline_db(self, name: str) -> float:
        """The loss of one of `BASELINES`, with its best setting."""
        skipped = SETTLING - 2 * _LONGEST_DELAY  # they settle quickly, and tuning them is slow

        def merit(output: Samples) -> float:
            return -self._judge.loss_db(output[SETTLING - skipped : self._judged.stop - skipped])

        return -merit(BASELINES[name](self.raw[skipped:], merit))


class Core:
    """A design as a function from levels to its estimates, or to the values of its `out_code`."""

    def __init__(self, design: Design, out_code: bool = False) -> None:
        self.design, self._out_code = design, out_code
        self.delay: int = describe(design)[0]["delay"]
        self._golden = GoldenModel(design)

    def __call__(self, levels: Integers) -> Samples:
        spec = self.design.spec
        self._golden.reset()
        if not self._out_code:
            return self._golden.estimates(spec.adc.codes[levels])
        codes = self._golden.run(spec.adc.codes[levels])[1]
        return sample_values(np.argsort(spec.output_codes)[codes], spec.output_bits)


def design_for(core: str, front: FrontEnd, as_written: bool = False, cache: bool = False) -> Design:
    """`core` is an example, a spec file or a table file, with an optional @board after it.

    Unless `as_written`, a spec's [adc] is first given the front end's filter and kind of samples.
    """
    name, _, board = core.partition("@")
    texts = example_texts()
    source = parse_spec(texts[name], name) if name in texts else open_source(Path(name))
    if not isinstance(source, Spec):
        return source
    if not as_written:
        source = source.updated(adc=_adc_keys(front))
    return make_design(source, board=load_board(board or "ulx3s-12f"), cache=cache)


def _adc_keys(front: FrontEnd) -> dict[str, Any]:
    band = front.band
    keys = {"iq": band.iq, "sample_rate": front.sample_rate, "bandwidth": band.width}
    return keys | {"intermediate_frequency": band.centre if band.width else None}


def _print_table(
    front: FrontEnd, level_db: float, cores: dict[str, Core], options: argparse.Namespace
) -> None:
    baselines = [] if options.no_baselines else list(BASELINES)
    harms: list[list[float]] = []

    def losses(name: str, seed: int) -> list[float]:
        case = Case(front, name, level_db, seed, options.samples)
        own = [case.loss_db(core(case.levels), core.delay) for core in cores.values()]
        found = [case.raw_db, *map(case.baseline_db, baselines), *own]
        harms.append([case.sure_harm_db(loss) for loss in found])
        return found

    header("Interference", "Raw", *baselines, *cores)
    seeds = range(options.seed, options.seed + options.draws)
    runs = {}
    for name in options.rows:
        runs[name] = np.array([losses(name, seed) for seed in seeds])
        if not options.summary or name == NO_JAMMER:
            row(name, *(f"{loss:.2f}" for loss in runs[name].mean(axis=0)))
    if jammed := [run for name, run in runs.items() if name != NO_JAMMER]:
        row(f"Mean of {len(jammed)}", *(f"{x:.2f}" for x in np.mean(jammed, axis=(0, 1))))
    row("Most over raw, in any run", *(f"{x + 0:.2f}" for x in np.max(harms, axis=0)))


def _options() -> argparse.Namespace:
    arguments = parser(__doc__, captures=False)
    add = arguments.add_argument
    add("--cores", nargs="*", default=["max2771"], help="examples or files, each NAME[@BOARD]")
    add("--filters", nargs="+", type=_filter, default=FILTERS_MHZ, help="widths in MHz, or none")
    add("--levels", nargs="+", type=float, default=LEVELS_DB, help="in dB over the noise")
    add("--rows", nargs="+", default=[""], help="only the rows whose names hold one of these")
    add("--faults", nargs="+", choices=list(FAULTS), default=["none"])
    add("--real", action="store_true", help="real samples at an IF of 4.092 MHz, and not I/Q")
    add("--seed", type=int, default=0, help="another seed gives fresh draws")
    add("--draws", type=int, default=1, help="runs to average in each row")
    add("--samples", type=int, default=SAMPLES, help="judged in each run")
    add("--out-code", action="store_true", help="judge out_code, and not the estimate")
    add("--as-written", action="store_true", help="do not give the specs the bench's filter")
    add("--no-baselines", action="store_true", help="leave them out, which is much quicker")
    add("--summary", action="store_true", help="leave out the catalogue's own rows")
    options = arguments.parse_args()
    names = [NO_JAMMER, *CATALOGUE]
    options.rows = [x for x in names if any(part.lower() in x.lower() for part in options.rows)]
    if not options.rows:
        arguments.error(f"no row has such a name. They are: {'; '.join(names)}")
    return options


def _filter(text: str) -> float | None:
    return None if text == "none" else float(text)


def main() -> None:
    options = _options()
    for filter_mhz in options.filters:
        kind = "real samples" if options.real else "I/Q"
        title = f"{kind}, {f'a filter of {filter_mhz:g} MHz' if filter_mhz else 'no filter'}"
        cores = {}
        for name in options.cores:
            start = time.process_time()
            design = design_for(name, front_end(filter_mhz, not options.real), options.as_written)
            cores[name] = Core(design, options.out_code)
            print(f"\n{name}: {design.bytes:,} bytes, in {time.process_time() - start:.0f} CPU s")
        for fault in options.faults:
            for level_db in options.levels:
                note = "" if fault == "none" else f", {fault}"
                print(f"\ndB of C/N0 lost: {title}, interference at {level_db:g} dB{note}")
                front = front_end(filter_mhz, not options.real, fault)
                _print_table(front, level_db, cores, options)


if __name__ == "__main__":
    main()
