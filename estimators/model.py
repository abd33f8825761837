"""What the ADC sees and what is wanted from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lut_hw.estimators.band import Band
from lut_hw.estimators.gain_control import magnitude_bits_factor, pulsed_gain, settled_gain
from lut_hw.estimators.quantizer import Gain, Quantizer, as_parts, as_samples
from lut_hw.estimators.sources import Source
from lut_hw.estimators.sweeps import SweptJammer
from lut_hw.estimators.taps import Taps, outside_in
from lut_hw.estimators.types import Floats, Integers, ModelError, Samples


class Simulation(NamedTuple):
    """One run. For I/Q, waveforms are complex and `levels` is [sample, channel]."""

    wanted: Samples  # as it is before any gain control
    analog: Samples  # the ADC's input, with interferers and noise
    levels: Integers
    gain: Gain = 1.0  # that the gain control chose; one for each channel, if they may differ


@dataclass(frozen=True)
class Model:
    """An ADC, a signal and interferers.

    Attributes:
        quantizer: The ADC, with the noise at its input. For I/Q samples it converts I.
        signal: What is wanted. With None, the noise is.
        q_quantizer: Makes the samples I/Q, and converts Q.
        agc: Whether a gain control holds the ADC's input at the rms that it has with no interferer.
        taps: Those of the longest window, in reading order; see `last_taps`.
        turned: Multiplies every waveform by -j; see `for_q`.
        counts_magnitudes: The gain control holds the share of set magnitude bits, and not the rms.
        gain_error_db: How far each channel's gain may be from the gain control's target.
        band: The IF filter, if the noise is not white. Only simulations filter the noise.
        chip_rate: In chips per sample, of the correlator that judges filtered noise.
        stride: Samples from tap to tap. Estimators take the noise to be white at this spacing.
    """

    quantizer: Quantizer
    signal: Source | None
    interferers: tuple[Source, ...] = ()
    q_quantizer: Quantizer | None = None
    agc: bool = False
    taps: Taps = ()
    turned: bool = False
    counts_magnitudes: bool = False
    gain_error_db: float = 0.0
    band: Band | None = None
    chip_rate: float = 0.0
    stride: int = 1

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.interferers if self.signal is None else (self.signal, *self.interferers)

    @property
    def quantizers(self) -> tuple[Quantizer, ...]:
        """One for each channel."""
        return (self.quantizer, self.q_quantizer) if self.q_quantizer else (self.quantizer,)

    @property
    def channels(self) -> int:
        return len(self.quantizers)

    @property
    def passband(self) -> Band:
        """`band`, or all that the samples can show."""
        return self.band or Band(iq=self.channels == 2)

    @property
    def has_real_front_end(self) -> bool:
        """Whether it states a filter, a gain's error or a sweep that arrives as pulses."""
        return bool(self.band or self.gain_error_db or self.is_pulsed)

    @property
    def is_pulsed(self) -> bool:
        """Whether an interferer may sweep beyond the band, and so arrive as pulses."""
        return any(isinstance(source, SweptJammer) for source in self.interferers)

    @property
    def peak(self) -> float:
        """The magnitude that estimates must be able to reach."""
        return 3 * self.quantizer.noise if self.signal is None else self.signal.peak

    @property
    def needs_own_q(self) -> bool:
        """Whether a quarter turn changes the model, so that I's table would not suit Q."""
        if self.q_quantizer is None:
            return False
        thresholds = [q.thresholds for q in (self.q_quantizer, self.quantizer.mirrored())]
        alike = np.allclose(thresholds, self.quantizer.thresholds, rtol=0, atol=1e-9)
        return not (alike and all(source.circular for source in self.sources))

    def for_q(self) -> "Model":
        """The model of the input after a quarter turn, whose I is this model's Q."""
        assert self.q_quantizer and not self.turned
        mirrored = self.quantizer.mirrored()
        return replace(self, quantizer=self.q_quantizer, q_quantizer=mirrored, turned=True)

    def last_taps(self, count: int) -> Taps:
        """What a window of `count` real samples reads. With no `taps`, the newest is wanted."""
        return (self.taps or outside_in(count, 0, self.channels, self.stride))[-count:]

    def reading(self, taps: Taps) -> "Model":
        return replace(self, taps=taps)

    def with_source(self, index: int, source: Source) -> "Model":
        """A copy with one of `sources` replaced."""
        sources = [*self.sources[:index], source, *self.sources[index + 1 :]]
        signal = None if self.signal is None else sources.pop(0)
        return replace(self, signal=signal, interferers=tuple(sources))

    def with_noise(self, noise: float) -> "Model":
        q_quantizer = self.q_quantizer and replace(self.q_quantizer, noise=noise)
        return replace(
            self, quantizer=replace(self.quantizer, noise=noise), q_quantizer=q_quantizer
        )

    def with_offset(self, offset: float) -> "Model":
        """With DC at each channel's ADC, behind any gain control."""
        i, *q = (
            replace(own, thresholds=tuple(edge - offset for edge in own.thresholds))
            for own in self.quantizers
        )
        return replace(self, quantizer=i, q_quantizer=q[0] if q else None)

    def without_approximation(self) -> "Model":
        return replace(
            self,
            signal=self.signal and self.signal.without_approximation(),
            interferers=tuple(source.without_approximation() for source in self.interferers),
        )

    def gain(self, powers: Sequence[Any], duties: Sequence[Any] = ()) -> Any:
        """The gain control's setting, given each source's mean power in one channel.

        `duties` are the shares of the time for which the sources are on, if not always.
        """
        wanted_sources = len(self.sources) - len(self.interferers)
        quiet = self.quantizer.noise**2 + sum(powers[:wanted_sources])
        ratio = sum(powers[wanted_sources:]) / quiet
        if not self.counts_magnitudes:
            return 1 / np.sqrt(1 + ratio)
        if not (duties and self.is_pulsed):
            return magnitude_bits_factor(self.quantizer.noise, ratio) / np.sqrt(1 + ratio)
        # The sources' duties are averaged, each weighted by its power.
        off = sum(power * (1 - duty) for power, duty in zip(powers, duties, strict=True))
        duty = 1 - off / np.maximum(sum(powers), np.finfo(float).tiny)
        return pulsed_gain(self.quantizer.noise, ratio, duty, self.passband)

    def gain_errors(self, fractions: Floats) -> Floats:
        """Factors on the gain, from the lowest at a fraction of 0 to the highest at 1."""
        return 10 ** (self.gain_error_db * (2 * fractions - 1) / 20)

    def as_received(self, waveform: Samples) -> Samples:
        """A source's waveform, `turned` if the model is. It must be complex just for I/Q."""
        if np.iscomplexobj(waveform) != (self.channels == 2):
            needs = "complex waveforms, as adc.iq is set" if self.q_quantizer else "real waveforms"
            raise ModelError(f"a source added from Python must give {needs}. Change it, or adc.iq.")
        return -1j * waveform if self.turned else waveform

    def draw_noise(self, count: int, rng: np.random.Generator) -> Samples:
        noise = rng.normal(0, self.quantizer.noise, count * self.channels)
        return self.passband.filtered_noise(noise.view(complex) if self.q_quantizer else noise)

    def simulate(self, count: int, seed: int = 0) -> Simulation:
        """One run. A parameter given as a range is drawn once and holds for the whole run."""
        rng = np.random.default_rng(seed)
        waveforms = [source.simulate(count, rng) for source in self.sources]
        return self.receive(waveforms, self.draw_noise(count, rng), rng)

    def receive(
        self, waveforms: Sequence[Samples], noise: Samples, rng: np.random.Generator
    ) -> Simulation:
        """The run in which `sources` have these waveforms."""
        waveforms = [self.as_received(waveform) for waveform in waveforms]
        analog = sum(waveforms, noise)
        gain: Gain = self._run_gain(waveforms, analog)
        if self.gain_error_db:
            gain = gain * self.gain_errors(rng.random(self.channels))
            analog = as_samples(as_parts(analog) * gain)
        else:
            analog = analog * gain
        levels = self.quantizer.convert(analog.real, rng)
        if self.q_quantizer:
            levels = np.stack([levels, self.q_quantizer.convert(analog.imag, rng)], axis=1)
        return Simulation(noise if self.signal is None else waveforms[0], analog, levels, gain)

    def _run_gain(self, waveforms: Sequence[Samples], analog: Samples) -> float:
        """The one gain at which the gain control would settle over a whole run."""
        if not self.agc:
            return 1.0
        if self.counts_magnitudes and self.has_real_front_end:  # whatever the envelope may be
            return settled_gain(as_parts(analog), self.quantizer.noise)
        pairs = zip(self.sources, waveforms, strict=True)
        return float(self.gain([source.run_power(waveform) for source, waveform in pairs]))
