"""Narrowband signals of which nothing is known, as an adaptive core is tested on them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from lut_hw.estimators.band import Band
from lut_hw.estimators.sources import Source, Tone, Unknown
from lut_hw.estimators.types import Floats, ModelError, Samples
from lut_hw.estimators.wideband import root_raised_cosine

_AMPLITUDE = 0.875  # the peak of each kind
_OVERDRIVE = 1.25  # that estimates must have room for
_BAND_SHARE = 0.85  # within which carriers lie
_SAMPLES_PER_SYMBOL = 16
_NO_MODEL = 'signal kind "narrowband" has no model for a table. Describe the signal.'

Carrier = Callable[[], Samples]  # gives a carrier of amplitude 1, at a fresh frequency and phase


def _slow_tone(count: int, rng: np.random.Generator) -> Floats:
    return np.cos(2 * np.pi * (rng.random() + np.arange(count) / rng.uniform(500, 2000)))


def _shaped_qpsk(count: int, rng: np.random.Generator) -> Samples:
    """Baseband QPSK with raised-cosine pulses of roll-off 0.35, scaled to a peak of 1."""
    pulses = np.zeros(count, complex)
    pulses[::_SAMPLES_PER_SYMBOL] = 1j ** rng.integers(0, 4, -(-count // _SAMPLES_PER_SYMBOL))
    shaped = fft.ifft(fft.fft(pulses) * root_raised_cosine(count, _SAMPLES_PER_SYMBOL) ** 2)
    return shaped / np.abs(shaped).max()


KINDS: dict[str, Callable[[Carrier, int, np.random.Generator], Samples]] = {
    "1 tone": lambda carrier, count, rng: carrier(),
    "2 tones": lambda carrier, count, rng: (carrier() + carrier()) / 2,
    "4 tones": lambda carrier, count, rng: np.mean([carrier() for _ in range(4)], axis=0),
    "Shaped QPSK": lambda carrier, count, rng: carrier() * _shaped_qpsk(count, rng),
    "AM": lambda carrier, count, rng: carrier() * (1 + 0.8 * _slow_tone(count, rng)) / 1.8,
    "FM": lambda carrier, count, rng: carrier() * np.exp(2j * _slow_tone(count, rng)),
}


@dataclass(frozen=True)
class Narrowband(Source):
    """One of `KINDS` within a band, or with no `kind`, any of them. It has no hypotheses."""

    band: Band
    kind: str | None = None
    circular = True

    @property
    def peak(self) -> float:
        return _OVERDRIVE

    def as_tone(self) -> Tone:
        """Its simplest kind, at any frequency at which its carriers may lie."""
        middle, half = self.band.middle, _BAND_SHARE * self.band.span / 2
        return Tone((_AMPLITUDE, _AMPLITUDE), (middle - half, middle + half), iq=self.band.iq)

    def unknowns(self, window: int) -> Sequence[Unknown]:
        raise ModelError(_NO_MODEL)

    def waveforms(self, values: Sequence[Floats], window: int) -> Samples:
        raise ModelError(_NO_MODEL)

    def simulate(self, count: int, rng: np.random.Generator) -> Samples:
        def carrier() -> Samples:
            frequency = self.band.middle + _BAND_SHARE * self.band.span * rng.uniform(-0.5, 0.5)
            return np.exp(2j * np.pi * (rng.random() + frequency * np.arange(count)))

        kind = self.kind or list(KINDS)[rng.integers(len(KINDS))]
        waveform = _AMPLITUDE * KINDS[kind](carrier, count, rng)
        return waveform if self.band.iq else waveform.real
