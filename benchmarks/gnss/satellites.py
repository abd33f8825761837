"""Satellites found, and C/N0 lost, in GPS recordings with jammers added.

Run as `python -m benchmarks.gnss.satellites [--captures FOLDER]`. Each core runs on the recording
of its own kind, I/Q or real, beside an adaptive notch and FFT excision that are tuned for each row.
"""

from benchmarks.gnss.acquisition import Judge
from benchmarks.gnss.arguments import parser
from benchmarks.gnss.baselines import BASELINES, recording_merit
from benchmarks.gnss.jammers import JAMMERS, jammed
from benchmarks.gnss.product import Product, designed
from benchmarks.gnss.recordings import IQ_RADIO, MILLISECONDS, REAL_RADIO, Recording, open_recording
from benchmarks.process import header, row

CORES = "max2771", "max2771-small", "tracking-iq", "jammer-monitor", "tracking-real"
SPANS = (20, MILLISECONDS)  # a quick acquisition, and the whole recording


def print_tables(recording: Recording, products: list[Product]) -> None:
    judges, merit = [Judge(recording, span) for span in SPANS], recording_merit(recording)
    tables: list[list[list[str]]] = [[] for _ in judges]
    for jammer in JAMMERS[recording.radio]:
        samples = jammed(recording.samples, jammer)
        outputs = [samples, *(cure(samples, merit) for cure in BASELINES.values())]
        outputs += [product(samples) for product in products]
        for judge, table in zip(judges, tables, strict=True):
            table.append([*jammer.cells, *(str(judge(output)) for output in outputs)])
    for span, judge, table in zip(SPANS, judges, tables, strict=True):
        count = len(judge.satellites)
        print(f"\n{recording.name}, {span} ms: satellites found of {count} / dB of C/N0 lost")
        header("Jammer", "J/N, dB", "Raw", *BASELINES, *(product.name for product in products))
        for cells in table:
            row(*cells)


def main() -> None:
    options = parser(__doc__, cores=CORES).parse_args()
    with designed(options.cores) as products:
        for radio in IQ_RADIO, REAL_RADIO:
            if suited := [product for product in products if product.spec.adc.iq == radio.iq]:
                print_tables(open_recording(radio, options.captures), suited)


if __name__ == "__main__":
    main()
