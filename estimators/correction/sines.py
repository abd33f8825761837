"""A capture of one sine: checking it, and finding its frequency and what is periodic in it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from lut_hw.estimators.correction.filters import nyquist_zone
from lut_hw.estimators.correction.shape import CorrectionShape
from lut_hw.estimators.measuring.metrics import decibels, folded, strongest_frequency
from lut_hw.estimators.stream import checked_codes
from lut_hw.estimators.types import Floats, Integers, ModelError

LEAST_SAMPLES, MOST_SAMPLES = 256, 1 << 20  # of a capture. Any beyond the most are not read
ORDERS = range(2, 8)  # of the harmonics that are fitted to each capture
QUANTIZATION_POWER = 1 / 12  # in LSB squared
_LEAST_CYCLES = 2
# A generator's phase wanders, so a long capture is cut into segments that each get their own sine.
_SEGMENT_SAMPLES, _SEGMENT_CYCLES = 1 << 14, 16
# Noise and harmonics over these levels are no converter's error. A triangle wave's are -18 dBc.
_MOST_NOISE_DBC, _MOST_HARMONICS_DBC = -12, -20
_LEAST_UNCLIPPED = 0.25  # as a share of the samples
_GLITCH_RMS = 8  # a sample that is further than this from the waveform is left out
# Where an image or a harmonic falls on the sine or on another, these small penalties credit the
# sine first, and then the image.
_SINE_RIDGE, _IMAGE_RIDGE, _HARMONIC_RIDGE = 1e-12, 1e-7, 1e-4
_LEAST_VARIED_LEVELS = 16  # with fewer, the low bits may be alike by chance
# A capture repeats if its phase drifts, from end to end, by under this share of the step between
# the phases that it visits. Long periods must be more exact, or every tone would have one.
_MOST_DRIFT, _MOST_DRIFT_TIMES_PERIOD = 0.5, 64


class Segment(NamedTuple):
    """A stretch of a capture and its least-squares waveform. All are on the levels' scale."""

    start: int
    levels: Integers
    usable: NDArray[np.bool_]  # neither clipped nor a glitch
    basis: Floats  # [sample, column]: the sine's `SINE_COLUMNS`, and then two for each harmonic
    linear: Floats  # the sine, with each sub-ADC's own offset, gain and phase
    periodic: Floats  # that and the harmonics: the levels without their noise
    amplitude: float
    harmonics: NDArray[np.complex128]  # each of `ORDERS`, relative to the sine and to its phase
    mismatch: Floats  # [sub-ADC, 3]: its offset in LSB, relative gain and phase in radians
    noise: float  # the power of what is not periodic


SINE_COLUMNS = 5  # an offset, a cosine and a sine, and a steady drift of each of those two


@dataclass(frozen=True)
class Sine:
    """One capture. Its sub-ADCs are numbered from the one that took its first sample."""

    name: str
    levels: Integers
    shape: CorrectionShape
    alias: float  # the frequency in the samples, from 0 to 0.5
    amplitude: float  # this and the next three are as in `Segment`, averaged over the capture
    harmonics: NDArray[np.complex128]
    mismatch: Floats
    noise: float
    clipped: float  # the share of the samples that are at an end level
    lowest: int  # of the usable levels
    highest: int

    @property
    def frequency(self) -> float:
        """The true frequency, taken to lie in the Nyquist zone of the core's band."""
        zone = nyquist_zone(self.shape.band)
        return (zone + 1) / 2 - self.alias if zone % 2 else zone / 2 + self.alias

    @property
    def full_scales(self) -> float:
        """The amplitude as a share of full scale."""
        return self.amplitude / (1 << (self.shape.bits - 1))

    @property
    def fraction(self) -> Fraction | None:
        """The fraction of the rate at which the tone lies, if the capture repeats its phases."""
        count = len(self.levels)
        for power in range(2, count.bit_length() - 1):
            near = Fraction(self.alias).limit_denominator(1 << power)
            drift = abs(self.alias - near) * count * near.denominator
            if drift < min(_MOST_DRIFT, _MOST_DRIFT_TIMES_PERIOD / near.denominator):
                return near
        return None

    def segments(self) -> Iterator[Segment]:
        """They are fitted anew at each call, since they take far more memory than the levels."""
        return _segments(self.levels, self.alias, self.shape)


def way_patterns(ways: int) -> Floats:
    """[sub-ADC, ways - 1]: orthogonal ways for sub-ADCs to differ, each summing to zero."""
    return linalg.hadamard(ways, float)[:, 1:]


def find_sine(levels: Integers, shape: CorrectionShape, name: str) -> Sine:
    """Check a capture and fit its sine. Raises `ModelError` if it has none, or the wrong width."""
    levels = _checked(levels, shape, name)
    top = (1 << shape.bits) - 1
    clipped = float(np.mean((levels == 0) | (levels == top)))
    if levels.min() == levels.max() or clipped > 1 - _LEAST_UNCLIPPED:
        raise _no_sine(name, "nearly all of its samples are alike, or at an end of the range")
    alias = _frequency(levels, shape)
    if min(alias, 0.5 - alias) * len(levels) < _LEAST_CYCLES:
        raise _no_sine(
            name,
            f"its strongest part is within {_LEAST_CYCLES} cycles a capture of 0 or half the rate",
        )
    facts, ends = [], []
    for x in _segments(levels, alias, shape):
        distortion = np.mean((x.periodic - x.linear) ** 2)
        facts.append((x.amplitude, x.harmonics, x.mismatch, x.noise, distortion))
        ends += [x.levels[x.usable].min(initial=top), x.levels[x.usable].max(initial=0)]
    amplitude, harmonics, mismatch, noise, distortion = (
        np.mean(each, axis=0) for each in zip(*facts, strict=True)
    )
    power = amplitude**2 / 2
    if decibels(noise) - decibels(power) > _MOST_NOISE_DBC:
        share = power / (power + noise)
        raise _no_sine(name, f"its strongest tone has only {share:.0%} of its power")
    if (dbc := decibels(distortion) - decibels(power)) > _MOST_HARMONICS_DBC:
        raise _no_sine(name, f"its harmonics reach {dbc:.0f} dBc, as another waveform's do")
    fitted = float(amplitude), harmonics, mismatch, float(noise)
    return Sine(
        name, levels, shape, alias, *fitted, clipped, int(min(ends[::2])), int(max(ends[1::2]))
    )


def _no_sine(name: str, reason: str) -> ModelError:
    return ModelError(
        f"{name} holds no clean sine: {reason}. Record one steady sine that nearly fills the "
        "ADC's range, and check that adc.bits and adc.codes match the capture."
    )


def _checked(levels: Integers, shape: CorrectionShape, name: str) -> Integers:
    levels = checked_codes(levels, shape.bits, None, f"the codes of {name}")[:MOST_SAMPLES]
    if len(levels) < LEAST_SAMPLES:
        raise ModelError(
            f"{name} has only {len(levels):,} samples. Record at least {LEAST_SAMPLES}, and "
            f"{_SEGMENT_SAMPLES:,} if you can."
        )
    levels = levels.astype(np.int32)
    inner = np.unique(levels[(levels > 0) & (levels < (1 << shape.bits) - 1)])
    if len(inner) < _LEAST_VARIED_LEVELS:
        return levels
    varied = int(np.bitwise_or.reduce(inner ^ inner[0]))
    unused, width = (varied & -varied).bit_length() - 1, int(levels.max()).bit_length()
    if unused:
        fault = f"never change in their lowest {unused} bit{'s' * (unused > 1)}"
        width = shape.bits - unused
    elif width < shape.bits - 1 and levels.min() < levels.max() / 2:
        fault = f"are all under {1 << width:,}"
    else:
        return levels
    raise ModelError(
        f"the codes of {name} {fault}, so they seem to have {width} bits and not {shape.bits}. Set "
        "adc.bits to the ADC's width, and give the codes in the low bits of each word."
    )


def _frequency(levels: Integers, shape: CorrectionShape) -> float:
    """The strongest tone apart from the sub-ADCs' offsets, refined by a Gauss-Newton step."""
    values = levels.astype(float)
    for way in range(shape.ways):
        values[way :: shape.ways] -= values[way :: shape.ways].mean()
    # A tone at a multiple of one sub-ADC's rate looks like their offsets, and has just gone.
    if values.var() < levels.var() * 10 ** (_MOST_NOISE_DBC / 10):
        plain = strongest_frequency(levels.astype(float))
        if folded(plain * shape.ways) * len(levels) < shape.ways and not _has_tone(values):
            return plain
    alias = strongest_frequency(values)
    basis = _sine_basis(alias, len(levels), 1)
    _, cosine, sine, cosine_drift, sine_drift = linalg.lstsq(basis.T @ basis, basis.T @ values)[0]
    turn = complex(cosine_drift, -sine_drift) / (complex(cosine, -sine) or 1)
    return folded(alias + math.atan(turn.imag) / (np.pi * len(levels)))


def _has_tone(values: Floats) -> bool:
    """Whether one tone has most of the power."""
    basis = _sine_basis(strongest_frequency(values), len(values), 1)
    rest = values - basis @ linalg.lstsq(basis.T @ basis, basis.T @ values)[0]
    return bool(rest.var() < values.var() * 10 ** (_MOST_NOISE_DBC / 10))


def _sine_basis(alias: float, count: int, highest_order: int) -> Floats:
    basis = np.ones((SINE_COLUMNS + 2 * (highest_order - 1), count))
    carrier = harmonic = np.exp(2j * np.pi * alias * (np.arange(count) - (count - 1) / 2))
    basis[1:3] = carrier.real, carrier.imag
    basis[3:5] = basis[1:3] * np.linspace(-1, 1, count)
    for row in range(SINE_COLUMNS, len(basis), 2):
        harmonic = harmonic * carrier
        basis[row : row + 2] = harmonic.real, harmonic.imag
    return basis.T


def _segments(levels: Integers, alias: float, shape: CorrectionShape) -> Iterator[Segment]:
    length = max(_SEGMENT_SAMPLES, _SEGMENT_CYCLES / min(alias, 0.5 - alias))
    bounds = np.linspace(0, len(levels), max(round(len(levels) / length), 1) + 1).astype(int)
    for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
        yield _fitted(levels[start:stop], start, alias, shape)


def _fitted(levels: Integers, start: int, alias: float, shape: CorrectionShape) -> Segment:
    basis, patterns = _sine_basis(alias, len(levels), ORDERS[-1]), way_patterns(shape.ways)
    own = patterns[(start + np.arange(len(levels))) % shape.ways]
    columns = np.hstack([basis, *(own * basis[:, [column]] for column in range(3))])
    counts = SINE_COLUMNS, 2 * len(ORDERS), 3 * (shape.ways - 1)
    ridge = np.diag(np.repeat([_SINE_RIDGE, _HARMONIC_RIDGE, _IMAGE_RIDGE], counts))
    usable = (levels > 0) & (levels < (1 << shape.bits) - 1)
    for _ in range(2):
        kept = columns[usable]
        normal = kept.T @ kept + len(levels) * ridge
        weights = linalg.cho_solve(linalg.cho_factor(normal), kept.T @ levels[usable])
        periodic = columns @ weights
        squares = (levels - periodic) ** 2
        noise = float(squares[usable].sum() / max(usable.sum() - len(weights), 1))
        glitches = usable & (squares > _GLITCH_RMS**2 * max(noise, QUANTIZATION_POWER))
        if not glitches.any():
            break
        usable &= ~glitches
    harmonics, differences = np.split(weights[SINE_COLUMNS:], [2 * len(ORDERS)])
    linear = periodic - basis[:, SINE_COLUMNS:] @ harmonics
    phasor = complex(weights[1], -weights[2]) or 1e-9
    turns = (phasor / abs(phasor)) ** np.array(ORDERS)
    offsets, cosines, sines = differences.reshape(3, -1) @ patterns.T
    ratios = (cosines - 1j * sines) / phasor
    return Segment(
        start,
        levels,
        usable,
        basis,
        linear,
        np.where(usable, periodic, linear),
        abs(phasor),
        (harmonics[::2] - 1j * harmonics[1::2]) / (abs(phasor) * turns),
        np.stack([offsets, ratios.real, ratios.imag], axis=1),
        noise,
    )
