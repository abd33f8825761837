"""Recognising the spurs of a time-interleaved ADC among a fit's lines.

If M sub-ADCs take turns, their unequal offsets make spurs at the multiples k / M of the sample
rate. Their unequal gains and timing make images of a tone at f, which lie at k / M ± f.
"""

from collections.abc import Sequence
from dataclasses import replace

from lut_hw.estimators.fitting.findings import FittedLine
from lut_hw.estimators.measuring.metrics import folded

_WAYS = 2, 4, 8
_LARGEST_SPUR = 0.3  # of the tone's amplitude. A stronger line is a signal of its own
_SAME_BINS = 0.25  # frequencies that are nearer than this, in FFT bins, are the same
# Distortion shows most in the harmonics up to this order. A higher one must be this many times
# their size to count as a spur.
_USUAL_ORDER, _STANDS_OUT = 3, 2


def with_interleaving(lines: Sequence[FittedLine], samples: int) -> tuple[FittedLine, ...]:
    """The lines, strongest first, with `interleave` set on each that mismatch would explain.

    A tone at a simple fraction of the rate puts such spurs on its own harmonics. A high harmonic
    that is far stronger than the second and the third is then taken for a spur.
    """
    tone, *others = lines
    usual = max((x.amplitude for x in others if 1 < x.harmonic <= _USUAL_ORDER), default=0)

    def marked(line: FittedLine) -> FittedLine:
        is_harmonic = line.harmonic > 1 and (
            line.negligible or line.amplitude <= _STANDS_OUT * usual
        )
        if is_harmonic or line.amplitude > _LARGEST_SPUR * tone.amplitude:
            return line
        for ways in _WAYS:
            shifts = 0, tone.frequency, -tone.frequency
            places = (k / ways + shift for k in range(1, ways) for shift in shifts)
            if min(folded(line.frequency - place) for place in places) * samples < _SAME_BINS:
                return replace(line, harmonic=1, interleave=ways)
        return line

    return tone, *map(marked, others)
