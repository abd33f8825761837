"""Products of a word and a few-bit number, and sums of many, from adders alone."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Const, Mux, Signal, signed

from lut_hw.blocks.primitives import LoopPipeline


def plus_product(p: LoopPipeline, name: str, start: Any, word: Any, factor: Any, bits: int) -> Any:
    """start + word * factor, cut to a signed number of `bits`. With a `start` of None, it is 0.

    Each bit of the factor chooses whether the shifted word is added, which on an iCE40 takes one
    logic cell for each bit of the sum. A signed factor's top bit subtracts.
    """
    total = start
    for place, chosen in enumerate(factor):
        term = word.shift_left(place)
        if total is None:
            total = Mux(chosen, term, Const(0, signed(1)))
            continue
        subtracts = factor.shape().signed and place == len(factor) - 1
        changed = total - term if subtracts else total + term
        wire = Signal(signed(min(len(changed), bits)), name=f"{name}_row{place}")
        p.m.d.comb += wire.eq(Mux(chosen, changed, total))
        total = wire
    return total


def tree_sum(p: LoopPipeline, name: str, terms: Sequence[Any], clocks: int) -> Any:
    """The sum of up to 2^clocks terms, that many clocks later."""
    for level in range(clocks):
        pairs = (terms[first : first + 2] for first in range(0, len(terms), 2))
        terms = [
            p.delay(f"{name}{level}_{n}", sum(pair[1:], pair[0])) for n, pair in enumerate(pairs)
        ]
    (total,) = terms
    return total
