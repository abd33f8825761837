"""Wanted signals and interferers. Each simulates itself and says what is unknown about it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from lut_hw.estimators.types import Floats, Samples

# A uniform prior; a known value has equal ends.
Range = tuple[float, float]

# The share of windows from which a jammer is absent. A sweep that is wider than the receiver's
# band arrives as pulses, between which the gain control has no time to move.
_JAMMER_ABSENCE = 0.3
_ABSENCE_SAMPLES = 256  # how long a simulated absence lasts
_POWER_SAMPLES = 1 << 14  # over which a source that does not state its power is measured


@dataclass(frozen=True)
class Continuous:
    """An unknown that is uniform on 0..1.

    `travel` bounds how far any sample of the window moves, on full scale, as it crosses that
    interval. The grid's step follows from it.
    """

    travel: float


@dataclass(frozen=True)
class Discrete:
    """An unknown that takes the values 0, 1, ... with these probabilities."""

    probabilities: tuple[float, ...]


Unknown = Continuous | Discrete


class Source(ABC):
    """A random waveform at the ADC's input. Subclass it to add a signal or an interferer.

    Its waveforms are real, or complex for an I/Q ADC.
    """

    # True if a change of phase leaves its statistics as they are, so that I's table serves Q too.
    circular = False
    # True for a jammer, which may be anywhere in its ranges, and gone, at any moment.
    is_jammer = False

    @property
    @abstractmethod
    def peak(self) -> float:
        """The largest magnitude that the waveform reaches."""

    @abstractmethod
    def unknowns(self, window: int) -> Sequence[Unknown]:
        """The independent parameters that fix the waveform across a window."""

    @abstractmethod
    def waveforms(self, values: Sequence[Floats], window: int) -> Samples:
        """[hypothesis, sample], oldest sample first, from one array of values for each unknown."""

    @abstractmethod
    def simulate(self, count: int, rng: np.random.Generator) -> Samples:
        """One run of the waveform, with its parameters drawn from their priors."""

    def strided_waveforms(self, values: Sequence[Floats], window: int, stride: int) -> Samples:
        """Every `stride`-th sample of `waveforms`. Override it if the rest are dear to make."""
        return self.waveforms(values, window)[:, ::stride]

    def without_approximation(self) -> "Source":
        """The source whose hypotheses are what `simulate` produces."""
        return self

    def powers(self, values: Sequence[Floats]) -> Floats | float:
        """The power in one channel that a gain control sees, for each hypothesis."""
        return self.run_power(self.simulate(_POWER_SAMPLES, np.random.default_rng(0)))

    def duties(self, values: Sequence[Floats]) -> Floats | float:
        """The share of the time in which that power arrives, for each hypothesis."""
        return 1.0

    def run_power(self, waveform: Samples) -> float:
        """The power in one channel that a gain control sees in a run."""
        return float(np.mean(np.abs(waveform) ** 2)) / (2 if np.iscomplexobj(waveform) else 1)


def amplitude_at(level_db: float, noise: float) -> float:
    """A carrier's amplitude when its power is `level_db` over the noise's, real or I/Q."""
    return noise * math.sqrt(2) * 10 ** (level_db / 20)


def level_of(amplitude: float, noise: float) -> float:
    """The inverse of `amplitude_at`."""
    return 20 * math.log10(amplitude / amplitude_at(0, noise))


def between(limits: Range, fraction: Floats | float) -> Floats:
    """The value that lies a `fraction` of the way from the low limit to the high one."""
    return limits[0] + (limits[1] - limits[0]) * np.asarray(fraction)


def log_between(limits: Range, fraction: Floats | float) -> Floats:
    """`between` on a logarithmic scale."""
    return limits[0] * (limits[1] / limits[0]) ** np.asarray(fraction)


@dataclass(frozen=True)
class Tone(Source):
    """A sinusoid of unknown phase. Frequencies are in cycles per sample.

    `rate` is its fastest sweep either way, in cycles per sample per sample. With `in_decibels` the
    amplitude is uniform in dB. With `iq` it is a complex exponential.
    """

    amplitude: Range
    frequency: Range
    _: KW_ONLY
    rate: float = 0.0
    in_decibels: bool = False
    iq: bool = False
    circular = True

    @property
    def peak(self) -> float:
        return self.amplitude[1]

    def unknowns(self, window: int) -> list[Unknown]:
        """The phase, the frequency, the amplitude and any sweep rate. Subclasses add theirs."""
        low, high = self.amplitude
        # A sweep moves the window's ends by rate * time^2 / 2 cycles, either way.
        sweep = Continuous(2 * math.pi * self.peak * self.rate * ((window - 1) / 2) ** 2)
        return [
            Continuous(2 * math.pi * self.peak),
            self._frequency_unknown(self.frequency[1] - self.frequency[0], window),
            Continuous(high * math.log(high / low) if self.in_decibels else high - low),
            *([sweep] if self.rate else []),
        ]

    def waveforms(self, values: Sequence[Floats], window: int) -> Samples:
        return self.strided_waveforms(values, window, 1)

    def strided_waveforms(self, values: Sequence[Floats], window: int, stride: int) -> Samples:
        phase, frequency, amplitude, *modulation = (value[:, None] for value in values)
        # Phase is taken at the window's middle, which halves a frequency step's effect.
        time = np.arange(0, window, stride) - (window - 1) / 2
        cycles = phase + between(self.frequency, frequency) * time
        if self.rate:
            cycles = cycles + between((-self.rate, self.rate), modulation.pop(0)) * time**2 / 2
        cycles = cycles + self._window_modulation(modulation, time)
        return self._amplitude(amplitude) * self._carrier(cycles)

    def simulate(self, count: int, rng: np.random.Generator) -> Samples:
        phase, frequency, amplitude = rng.random(3)
        width = self.frequency[1] - self.frequency[0]
        if self.rate and width:  # it sweeps to and fro between the range's ends
            place = frequency + rng.uniform(-1, 1) * self.rate / width * np.arange(count)
            cycles = phase + np.cumsum(between(self.frequency, 1 - np.abs(place % 2 - 1)))
        else:
            cycles = phase + between(self.frequency, frequency) * np.arange(count)
        cycles = cycles + self._run_modulation(count, rng)
        return self._amplitude(amplitude) * self._carrier(cycles)

    def powers(self, values: Sequence[Floats]) -> Floats:
        return self._amplitude(values[2]) ** 2 / 2

    def _amplitude(self, fraction: Floats | float) -> Floats:
        return (log_between if self.in_decibels else between)(self.amplitude, fraction)

    def _carrier(self, cycles: Floats) -> Samples:
        return np.exp(2j * np.pi * cycles) if self.iq else np.cos(2 * np.pi * cycles)

    def _frequency_unknown(self, width: float, window: int) -> Continuous:
        return Continuous(math.pi * self.peak * width * (window - 1))

    def _window_modulation(self, values: list[Floats], time: Floats) -> Floats | float:
        """Cycles added to the carrier's phase, given the unknowns that a subclass adds."""
        return 0.0

    def _run_modulation(self, count: int, rng: np.random.Generator) -> Floats | float:
        """Cycles added to the carrier's phase at each sample of a simulated run."""
        return 0.0


@dataclass(frozen=True)
class Jammer(Tone):
    """A carrier, steady or sweeping, that may be absent at any moment."""

    is_jammer = True

    def unknowns(self, window: int) -> list[Unknown]:
        return [*super().unknowns(window), Discrete((_JAMMER_ABSENCE, 1 - _JAMMER_ABSENCE))]

    def strided_waveforms(self, values: Sequence[Floats], window: int, stride: int) -> Samples:
        return super().strided_waveforms(values[:-1], window, stride) * values[-1][:, None]

    def simulate(self, count: int, rng: np.random.Generator) -> Samples:
        carrier = super().simulate(count, rng)
        present = rng.random(count // _ABSENCE_SAMPLES + 1) >= _JAMMER_ABSENCE
        return carrier * np.repeat(present, _ABSENCE_SAMPLES)[:count]

    def run_power(self, waveform: Samples) -> float:
        return super().run_power(waveform[waveform != 0]) if waveform.any() else 0.0


@dataclass(frozen=True)
class Psk(Tone):
    """Phase-shift keying with square pulses. A run starts on a symbol's first sample.

    With `as_tone` the hypotheses ignore changes of symbol.
    """

    samples_per_symbol: int
    order: int = 2
    as_tone: bool = False

    def unknowns(self, window: int) -> list[Unknown]:
        if self.as_tone or window == 1:
            return super().unknowns(window)
        # The newest symbol's age in samples; every age that covers the window is the same case.
        period = self.samples_per_symbol
        ages = [1 / period] * min(window - 1, period)
        if window <= period:
            ages.append(1 - (window - 1) / period)
        jump = Discrete((1 / self.order,) * self.order)
        jumps = [jump] * math.ceil((window - 1) / period)
        return [*super().unknowns(window), Discrete(tuple(ages)), *jumps]

    def without_approximation(self) -> "Psk":
        return replace(self, as_tone=False)

    def tone_probability(self, window: int) -> float:
        """The chance that a window holds no change of phase, so that it is a tone."""
        whole, part = divmod(window - 1, self.samples_per_symbol)
        one_more = part / self.samples_per_symbol
        return self.order**-whole * (1 - one_more + one_more / self.order)

    def _window_modulation(self, values: list[Floats], time: Floats) -> Floats | float:
        cycles: Floats | float = 0.0
        for index, jump in enumerate(values[1:]):
            before = time[-1] - time > values[0] + index * self.samples_per_symbol
            cycles = cycles + before * jump / self.order
        return cycles

    def _run_modulation(self, count: int, rng: np.random.Generator) -> Floats:
        symbols = rng.integers(0, self.order, count // self.samples_per_symbol + 1)
        return symbols[np.arange(count) // self.samples_per_symbol] / self.order


@dataclass(frozen=True)
class Chirp(Tone):
    """A sawtooth frequency sweep, `sweep` wide about `frequency`, every `period` samples.

    A run starts at the sweep's low end. With `narrowband` the hypotheses ignore the sweep.
    """

    sweep: float
    period: float
    narrowband: bool = False

    def unknowns(self, window: int) -> list[Unknown]:
        position = [] if self.narrowband else [self._frequency_unknown(abs(self.sweep), window)]
        return [*super().unknowns(window), *position]

    def without_approximation(self) -> "Chirp":
        return replace(self, narrowband=False)

    def _swept_cycles(self, time: Floats) -> Floats:
        """The integral of the frequency's offset from the centre."""
        fraction = time / self.period % 1
        return self.sweep * self.period * fraction * (fraction - 1) / 2

    def _window_modulation(self, values: list[Floats], time: Floats) -> Floats | float:
        if self.narrowband:
            return 0.0
        middle = values[0] * self.period
        return self._swept_cycles(middle + time) - self._swept_cycles(middle)

    def _run_modulation(self, count: int, rng: np.random.Generator) -> Floats:
        return self._swept_cycles(np.arange(count, dtype=float))
