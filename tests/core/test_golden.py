"""The golden model, and the dither's statistics."""

import math
from fractions import Fraction

import numpy as np
import pytest
from cores import small_cascade
from factories import random_design, random_table

from lut_hw.blocks.dither import DEGREE, SEED, TAP
from lut_hw.errors import InputError
from lut_hw.estimators.quantizer import level_values
from lut_hw.gateware import Dither, Requantizer
from lut_hw.gateware.golden import GoldenModel


def serial_dither(bits, count):
    """From a register that shifts one bit at a time."""
    state, words = SEED, []
    for _ in range(count):
        word = 0
        for place in range(bits):
            word |= (state & 1) << place
            state = state >> 1 | ((state ^ state >> TAP) & 1) << DEGREE - 1
        words.append(word - (word >> bits - 1 << bits))
    return words


def test_the_polynomial_is_primitive():
    """x has order 2^63 - 1 modulo it: no smaller power that divides that order is 1."""
    polynomial, order = 1 << DEGREE | 1 << TAP | 1, (1 << DEGREE) - 1
    factors = [7, 7, 73, 127, 337, 92737, 649657]
    assert math.prod(factors) == order
    assert all(p % d for p in factors for d in range(2, math.isqrt(p) + 1))

    def power_of_x(exponent):
        result = 1
        for digit in f"{exponent:b}":
            result = int("0".join(f"{result:b}"), 2) << int(digit)  # squaring spreads the bits
            while result >> DEGREE:
                result ^= polynomial << result.bit_length() - 1 - DEGREE
        return result

    assert power_of_x(order) == 1
    assert all(power_of_x(order // p) != 1 for p in factors)


@pytest.mark.parametrize("bits", [1, 5, 8, 13, 32])
def test_the_vectorised_lfsr_equals_a_serial_one(bits):
    first, state = Dither(bits).model(1003)
    second, _ = Dither(bits).model(1997, state)
    assert [*first, *second] == serial_dither(bits, 3000)


@pytest.mark.parametrize(
    "widths", [(8, 7, 3), (8, 6, 3), (8, 7, 1), (6, 5, 6), (5, 4, 9), (4, 9, 2)]
)
def test_the_dither_is_unbiased_at_every_value_in_range(widths):
    value_bits, fraction_bits, bits = widths
    block = Requantizer(*widths)
    every_dither = np.arange(1 << block.dither_bits) - (1 << block.dither_bits - 1)
    top = 1 - 2.0**-bits
    for value in range(-(1 << value_bits - 1), 1 << value_bits - 1):
        levels = block.model(np.full(len(every_dither), value), every_dither)
        assert level_values(levels, bits).mean() == np.clip(value / 2**fraction_bits, -top, top)


@pytest.mark.parametrize("lanes", [1, 8])
def test_the_output_error_is_white(lanes):
    """On a tone, and on constants, where no variety in the input hides a pattern in the dither."""
    count, block = 1 << 19, Requantizer(8, 7, 3)
    words, _ = Dither(block.dither_bits).model(count * lanes)
    dither = words[::lanes]  # what one lane sees
    tone = np.round(112 * np.cos(2 * np.pi * np.pi / 10 * np.arange(count))).astype(int)
    for estimates in (tone, *(np.full(count, value) for value in (0, 8, -5, 17))):
        error = level_values(block.model(estimates, dither), 3) - estimates / 128
        correlation = [error[lag:] @ error[:-lag] / (error @ error) for lag in range(1, 65)]
        assert np.abs(correlation).max() < 0.008
        assert abs(error.mean()) < 4 * error.std() / math.sqrt(count)


@pytest.mark.parametrize(
    ("fraction_bits", "bits"), [(7, 3), (2, 3), (-2, 4), (-32, 16), (32, 1), (7, 16)]
)
@pytest.mark.parametrize("dither", ["rectangular", "none"])
def test_codes_equal_exact_arithmetic(fraction_bits, bits, dither):
    table = random_table(3, [[3, 2]], fraction_bits=fraction_bits)
    output = {"bits": bits, "dither": dither}
    design = random_design(table, adc={"coding": "twos-complement"}, output=output)
    codes = np.random.default_rng(0).integers(0, 8, 300)
    estimates, out_codes = GoldenModel(design).run(codes)

    levels = [4, *(codes ^ 4)]
    assert list(estimates) == [
        table.words[0][levels[n] << 2 | levels[n + 1] >> 1] for n in range(300)
    ]
    width, half = max(fraction_bits - bits + 1, 1), 1 << bits - 1
    noise = serial_dither(width, 300) if dither == "rectangular" else [0] * 300
    for estimate, word, code in zip(estimates.tolist(), noise, out_codes.tolist(), strict=True):
        in_lsbs = estimate * Fraction(2) ** -fraction_bits * half + Fraction(word, 1 << width)
        assert code == min(max(math.floor(in_lsbs), -half), half - 1) % (2 * half)


def test_any_chunking_gives_the_same_result():
    design = small_cascade()
    codes = np.random.default_rng(0).integers(0, 8, 150_000, np.uint8)
    estimates, out_codes = GoldenModel(design).run(codes)
    model = GoldenModel(design)
    model.run([1, 2, 3])
    model.reset()
    ends = [0, 0, 1, 3, 10, 70_011, 70_012, 150_000]
    for turn, part in enumerate(map(slice, ends, ends[1:])):
        if turn == 4:
            assert np.array_equal(model.estimates(codes[part]), estimates[part])
        else:
            assert np.array_equal(model.run(codes[part]), (estimates[part], out_codes[part]))


@pytest.mark.parametrize(
    ("codes", "cause"),
    [([0, 8], "sample 1 is 8"), ([-1], "sample 0 is -1"), ([0.5], "integers"), ([[1]], "one-dim")],
)
def test_what_is_not_a_code_is_refused(codes, cause):
    with pytest.raises(InputError, match=cause):
        GoldenModel(small_cascade()).run(codes)
