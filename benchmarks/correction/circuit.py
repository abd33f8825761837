"""Converters simulated as circuits. Nothing here is shared with the code that calibrates them.

The input passes a soft amplifier and its pole, and then a sampling switch whose resistance follows
the signal. Each sub-ADC has its own sampling time constant, clock skew, gain and offset, and keeps
a little charge from the sample before. A pipeline's first stage adds sawtooth INL.

The analog signal is periodic and oversampled, so that each linear stage is exact in the frequency
domain. Its period is longer than a capture, whose tones thus fall between the bins of its spectrum.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from lut_hw.estimators.types import Integers

SAMPLES = 16384
_PERIOD, _OVERSAMPLING = 17280, 12
_FREQUENCIES = np.arange(_PERIOD * _OVERSAMPLING // 2 + 1) / _PERIOD  # in cycles per sample
_AMPLIFIER_POLE, _SWITCH_POLE = 1.5, 3.0  # in cycles per sample
_PIPELINE_CELLS = 16


@dataclass(frozen=True)
class Circuit:
    """Voltages are on full scale, and times are in samples."""

    bits: int
    square: float  # the amplifier's second-order gain
    cube: float  # its compression
    switch: float  # the share by which the switch's resistance rises at full scale
    sawtooth: float  # the pipeline's INL, at its peaks
    noise_lsb: float
    memory: float = 0.002  # the share of the last sample that is left
    offsets: tuple[float, ...] = (0,)  # these four are each sub-ADC's errors
    gains: tuple[float, ...] = (0,)
    skews: tuple[float, ...] = (0,)
    bandwidths: tuple[float, ...] = (0,)

    @property
    def ways(self) -> int:
        return len(self.offsets)

    def convert(self, spectrum: np.ndarray, rng: np.random.Generator) -> Integers:
        """The levels for an input from `tones` or `notched_noise`. Sub-ADC 0 takes the first."""
        volts, derivative = fft.irfft(spectrum), 2j * np.pi * _FREQUENCIES
        softness = math.sqrt(3 * self.cube) or 1e-9
        amplified = np.tanh(softness * volts) / softness + self.square * volts**2
        driven = fft.rfft(amplified) / (1 + 1j * _FREQUENCIES / _AMPLIFIER_POLE)
        # The switch obeys tau(v) dy/dt = v - y. One step of iteration solves that to second order.
        tau, volts = 1 / (2 * np.pi * _SWITCH_POLE), fft.irfft(driven)
        current = fft.irfft(derivative * driven / (1 + tau * derivative))
        driven -= fft.rfft(tau * self.switch * (volts**2 + volts / 2) * current)
        held = np.empty(_PERIOD)
        for way in range(self.ways):
            own = np.exp(derivative * self.skews[way]) / (
                1 + tau * derivative / (1 + self.bandwidths[way])
            )
            sampled = fft.irfft(driven * own)[::_OVERSAMPLING][way :: self.ways]
            held[way :: self.ways] = sampled * (1 + self.gains[way]) + self.offsets[way]
        held = (held + self.memory * (np.roll(held, 1) - held))[:SAMPLES]
        half = 1 << (self.bits - 1)
        held += rng.normal(0, self.noise_lsb / half, SAMPLES)
        residue = held * _PIPELINE_CELLS / 2 - np.rint(held * _PIPELINE_CELLS / 2)
        codes = np.floor((held + 2 * self.sawtooth * residue) * half) + half
        return codes.clip(0, 2 * half - 1).astype(np.uint16)


def playable(frequency: float) -> float:
    """The nearest frequency above this that the simulation holds, and that visits every phase."""
    cycles = round(frequency * _PERIOD)
    while math.gcd(cycles, _PERIOD) > 1:
        cycles += 1
    return cycles / _PERIOD


def tones(frequencies: list[float], amplitude: float, rng: np.random.Generator) -> np.ndarray:
    """The spectrum of tones at `playable` frequencies, whose amplitudes sum to this one."""
    spectrum = np.zeros(len(_FREQUENCIES), complex)
    for frequency in frequencies:
        spectrum[round(frequency * _PERIOD)] = np.exp(2j * np.pi * rng.random())
    return spectrum * amplitude / len(frequencies) * _PERIOD * _OVERSAMPLING / 2


def notched_noise(
    band: tuple[float, float], notch: tuple[float, float], rms: float, rng: np.random.Generator
) -> np.ndarray:
    """The spectrum of Gaussian noise that fills a band but for a notch."""
    inside, notched = ((low < _FREQUENCIES) & (high > _FREQUENCIES) for low, high in (band, notch))
    spectrum = (inside & ~notched) * np.exp(2j * np.pi * rng.random(len(_FREQUENCIES)))
    return spectrum * rms / fft.irfft(spectrum).std()


CIRCUITS = {
    "8 bits, 4 ways": Circuit(
        bits=8,
        square=0.006,
        cube=0.02,
        switch=0.15,
        sawtooth=0.003,
        noise_lsb=0.4,
        offsets=(0.008, -0.006, 0.003, -0.005),
        gains=(-0.004, 0.008, -0.007, 0.003),
        skews=(0.006, -0.003, 0.001, -0.004),
        bandwidths=(0.02, 0.005, -0.02, -0.005),
    ),
    "12 bits": Circuit(
        bits=12, square=0.0012, cube=0.007, switch=0.022, sawtooth=3e-4, noise_lsb=0.5
    ),
    "12 bits, 2 ways": Circuit(
        bits=12,
        square=0.0012,
        cube=0.007,
        switch=0.022,
        sawtooth=3e-4,
        noise_lsb=0.5,
        offsets=(0.007, -0.007),
        gains=(0.004, -0.004),
        skews=(0.0009, -0.0009),
        bandwidths=(-0.01, 0.01),
    ),
    "14 bits": Circuit(
        bits=14, square=3e-4, cube=0.0018, switch=0.012, sawtooth=1e-4, noise_lsb=1.0
    ),
}
