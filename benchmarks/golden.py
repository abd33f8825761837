"""The golden model's rate on the N = 12, 128-state cascade, beside a plain Python loop."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.process import example, header, row
from lut_hw import Design, GoldenModel, make_design
from lut_hw.blocks.dither import DEGREE, SEED, TAP
from lut_hw.estimators.types import Integers

SAMPLES = 1 << 23
LOOP_SAMPLES = 1 << 15
REPEATS = 5


def plain_loop(design: Design, codes: Integers) -> tuple[list[int], list[int]]:
    """One sample and one LFSR bit at a time, for an offset-binary ADC and unmasked stages."""
    shape, bits = design.table.shape, design.spec.output_bits
    stages = [
        (len(stage.mask), words.tolist())
        for stage, words in zip(shape.stages, design.table.words, strict=True)
    ]
    below_lsb, half = shape.fraction_bits - bits + 1, 1 << (bits - 1)
    levels = [shape.rest_level] * (shape.window - 1) + codes.tolist()
    lfsr, estimates, out_codes = SEED, [], []
    for start in range(len(codes)):
        word, place = 0, start
        for count, words in stages:
            for level in levels[place : place + count]:
                word = (word << shape.bits) | level
            word, place = words[word], place + count
        dither = lfsr % (1 << (below_lsb - 1)) - (lfsr & (1 << (below_lsb - 1)))
        for _ in range(below_lsb):
            lfsr = (lfsr >> 1) | (((lfsr ^ (lfsr >> TAP)) & 1) << (DEGREE - 1))
        estimates.append(word)
        out_codes.append(min(max((word + dither) >> below_lsb, -half), half - 1) + half)
    return estimates, out_codes


def rate(function: Callable[[Integers], Any], codes: Integers) -> float:
    """Samples a second of processor time, at best."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        function(codes)
        times.append(time.process_time() - start)
    return len(codes) / min(times)


def main() -> None:
    spec = example("tone")
    design = make_design(spec)
    codes = spec.model.simulate(SAMPLES).levels
    few = codes[:LOOP_SAMPLES]
    if not np.array_equal(plain_loop(design, few), GoldenModel(design).run(few)):
        raise SystemExit("the plain loop and the golden model disagree")
    rates = {
        "Plain Python loop, estimates and codes": rate(lambda c: plain_loop(design, c), few),
        "`GoldenModel.run`, estimates and codes": rate(GoldenModel(design).run, codes),
        "`GoldenModel.estimates`": rate(GoldenModel(design).estimates, codes),
    }
    header("Model", "Million samples/s", "Times the loop")
    for name, value in rates.items():
        row(name, f"{value / 1e6:.2f}", f"{value / next(iter(rates.values())):.0f}")


if __name__ == "__main__":
    main()
