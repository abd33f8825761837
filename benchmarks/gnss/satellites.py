"""Satellites found, and C/N0 lost, in GPS recordings with jammers added.

Run as `python -m benchmarks.gnss.satellites [--captures FOLDER]`. Each core runs on the recording
of its own kind, I/Q or real, beside an adaptive notch and FFT excision that are tuned for each row.
"""

from collections.abc import Sequence

from benchmarks.gnss.acquisition import Judge
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.baselines import BASELINES, recording_merit
from benchmarks.gnss.jammers import JAMMERS, NO_JAMMER, Jammer, drawn_jammers, jammed
from benchmarks.gnss.product import Product, designed
from benchmarks.gnss.recordings import IQ_RADIO, MILLISECONDS, REAL_RADIO, Recording, open_recording
from benchmarks.process import header, row

CORES = "max2771", "max2771-small", "tracking-iq", "jammer-monitor", "tracking-real"
SPANS = (20, MILLISECONDS)  # a quick acquisition, and the whole recording


def print_tables(
    recording: Recording, products: list[Product], jammers: Sequence[Jammer], spans: Sequence[int]
) -> None:
    judges, merit = [Judge(recording, span) for span in spans], recording_merit(recording)
    tables: list[list[list[str]]] = [[] for _ in judges]
    for jammer in jammers:
        samples = jammed(recording.samples, jammer)
        outputs = [samples, *(cure(samples, merit) for cure in BASELINES.values())]
        outputs += [product(samples) for product in products]
        for judge, table in zip(judges, tables, strict=True):
            table.append([*jammer.cells, *(str(judge(output)) for output in outputs)])
    for span, judge, table in zip(spans, judges, tables, strict=True):
        count = len(judge.satellites)
        print(f"\n{recording.name}, {span} ms: satellites found of {count} / dB of C/N0 lost")
        header("Jammer", "J/N, dB", "Raw", *BASELINES, *(product.name for product in products))
        for cells in table:
            row(*cells)


def main() -> None:
    arguments = parser(__doc__, cores=CORES, draws=True)
    arguments.add_argument("--spans", nargs="+", type=int, choices=SPANS, default=SPANS, help="ms")
    options = arguments.parse_args()
    with designed(options.cores) as products:
        for radio in IQ_RADIO, REAL_RADIO:
            if suited := [product for product in products if product.spec.adc.iq == radio.iq]:
                jammers = JAMMERS[radio]
                if options.draws:
                    jammers = (NO_JAMMER, *drawn_jammers(radio, options.draws))
                recording = open_recording(radio, options.captures)
                print_tables(recording, suited, jammers, options.spans)


if __name__ == "__main__":
    main()
