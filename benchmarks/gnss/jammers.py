"""Jammers, and what a 2-bit front end makes of a recording with one added.

They are written apart from lut-hw's own signal models, so that the benchmarks do not share a
mistake with the tables. Frequencies are in cycles per sample, and times in samples.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from benchmarks.gnss.recordings import IQ_RADIO, REAL_RADIO, Radio, if_filter, two_bits, white_noise
from lut_hw.estimators.types import Floats, Samples

# Gives that many complex samples, whose power is 1 while the jammer is in the band.
Waveform = Callable[[int], Samples]

# Real sweep jammers have periods near 10 us. This is no simple fraction of the code's period.
CHIRP_PERIOD = 93.7
CHIRP_SPAN = 0.9
DRAWN_SPAN = 1.6e6  # Hz about the carrier: inside both IF filters, and where the correlator looks
DRAWN_LEVEL_DB = 15


class Jammer(NamedTuple):
    name: str
    level_db: float  # its power while it is in the band, over the noise's
    waveform: Waveform

    @property
    def cells(self) -> tuple[str, str]:
        """The start of its row in a table."""
        return self.name, f"{self.level_db:g}" if np.isfinite(self.level_db) else ""


def jammed(noise: Samples, jammer: Jammer, magnitude_bits: float | None = None) -> Samples:
    """Real or complex `noise`, such as a recording, plus the jammer, through `two_bits`."""
    waveform = jammer.waveform(len(noise))
    if not np.iscomplexobj(noise):
        waveform = np.sqrt(2) * waveform.real
    power = np.mean(np.abs(noise) ** 2) * 10 ** (jammer.level_db / 10)
    return two_bits(noise + np.sqrt(power) * waveform, magnitude_bits)


def steady(frequency: float) -> Waveform:
    """A continuous wave (CW)."""
    return lambda count: _carrier(np.full(count, frequency))


def sawtooth(centre: float, span: float, period: float) -> Waveform:
    """Sweeps up over `span` in each period, or down if that is negative."""
    return lambda count: _carrier(centre + span * (np.arange(count) / period % 1 - 0.5))


def hops(centre: float, span: float, dwell: int, seed: int = 0) -> Waveform:
    """Takes a new frequency within `span`, at random, after each `dwell`."""

    def waveform(count: int) -> Samples:
        offsets = np.random.default_rng(seed).uniform(-span / 2, span / 2, count // dwell + 1)
        return _carrier(centre + offsets[np.arange(count) // dwell])

    return waveform


def pulses(span: float, period: float) -> Waveform:
    """A sawtooth whose `span` is several times the I/Q band, after the anti-aliasing filter."""
    from scipy.signal import resample_poly

    factor = int(abs(span)) + 1
    oversampled = sawtooth(0, span / factor, period * factor)
    return lambda count: resample_poly(oversampled(count * factor), 1, factor)


def tones(frequencies: Floats) -> Waveform:
    """Several steady lines, which share the power equally."""
    scale = len(frequencies) ** -0.5
    return lambda count: scale * np.sum([steady(f)(count) for f in frequencies], axis=0)


def narrow_noise(centre: float, span: float, seed: int = 0) -> Waveform:
    """Gaussian, with a flat spectrum over `span` and none outside it."""

    def waveform(count: int) -> Samples:
        inside = np.abs(fft.fftfreq(count) - centre) < span / 2
        noise = fft.ifft(inside * white_noise(count, np.random.default_rng(seed)))
        return noise / np.sqrt(np.mean(np.abs(noise) ** 2))

    return waveform


def _carrier(frequencies: Floats) -> Samples:
    return np.exp(2j * np.pi * np.cumsum(frequencies))


def chirp(level_db: float, direction: int = 1) -> Jammer:
    """A fast sweep over most of the I/Q band: upward, or with a `direction` of -1 downward."""
    waveform = sawtooth(0, direction * CHIRP_SPAN, CHIRP_PERIOD)
    return Jammer(f"chirp {'up' if direction > 0 else 'down'}", level_db, waveform)


def filtered_chirp(level_db: float) -> Jammer:
    """The upward chirp as a real front end gets it: through the I/Q recording's IF filter."""
    waveform = chirp(level_db).waveform
    return Jammer("chirp, filtered", level_db, lambda count: if_filter(waveform(count), IQ_RADIO))


def continuous_wave(level_db: float) -> Jammer:
    """A steady line in the I/Q recording, well inside the C/A code's main lobe."""
    return Jammer("CW at 213.7 kHz", level_db, steady(213.7e3 / IQ_RADIO.sample_rate))


def drawn_jammers(radio: Radio, draws: int) -> list[Jammer]:
    """Four tones, and noise of two widths, each at that many sets of random frequencies."""

    def places(seed: int) -> Floats:
        offsets = DRAWN_SPAN * np.random.default_rng(seed).uniform(-0.5, 0.5, 4)
        return (radio.intermediate + offsets) / radio.sample_rate

    waveforms = {f"4 tones, draw {seed + 1}": tones(places(seed)) for seed in range(draws)}
    waveforms |= {
        f"noise {width / 1e3:g} kHz wide, draw {seed + 1}": narrow_noise(
            places(seed)[0], width / radio.sample_rate, seed
        )
        for width in (100e3, 500e3)
        for seed in range(draws)
    }
    return [Jammer(name, DRAWN_LEVEL_DB, waveform) for name, waveform in waveforms.items()]


NO_JAMMER = Jammer("none", -np.inf, steady(0))

JAMMERS: dict[Radio, tuple[Jammer, ...]] = {
    IQ_RADIO: (
        NO_JAMMER,
        *(chirp(level_db, direction) for level_db in (10, 15, 20) for direction in (1, -1)),
        Jammer("pulses: 4 bands in 93.7 samples", 20, pulses(4, CHIRP_PERIOD)),
        Jammer("pulses: 4 bands in 375 samples", 20, pulses(4, 4 * CHIRP_PERIOD)),
        *map(continuous_wave, (10, 20, 30)),
        Jammer("2 MHz sawtooth in 10 ms", 20, sawtooth(0, 2e6 / 4e6, 10e-3 * 4e6)),
        Jammer("hops within 3.2 MHz every 1 ms", 20, hops(0, 3.2e6 / 4e6, round(1e-3 * 4e6))),
    ),
    REAL_RADIO: (
        NO_JAMMER,
        Jammer("CW at 3.2137 MHz", 20, steady(3.2137e6 / 12e6)),
        Jammer("200 kHz sawtooth in 20 ms", 20, sawtooth(0.25, 200e3 / 12e6, 20e-3 * 12e6)),
        Jammer("hops within 2 MHz every 5 ms", 15, hops(0.25, 2e6 / 12e6, round(5e-3 * 12e6))),
    ),
}
