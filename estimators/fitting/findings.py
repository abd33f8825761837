"""What a fit finds in a capture, or why it finds nothing."""

import math
from dataclasses import dataclass, replace

from lut_hw.estimators.sources import Range
from lut_hw.estimators.types import Floats, Integers, ModelError


@dataclass(frozen=True)
class FittedLine:
    """A spectral line. Each margin is three standard errors plus the drift in the capture."""

    frequency: float  # cycles per sample: 0 to 0.5, or from -0.5 for I/Q
    frequency_margin: float
    amplitude: float
    amplitude_margin: float
    drifts: bool
    negligible: bool  # so weak that a table does as well if it is counted as noise
    harmonic: int = 1  # its order, if it is distortion of the strongest line
    interleave: int = 1  # the fewest sub-ADCs whose mismatch would put a spur here, if any would


@dataclass(frozen=True)
class FittedJammer:
    """One carrier that sweeps, hops or pulses. Each range holds nine tenths of its time on."""

    amplitude: float  # the median, while it is on
    amplitudes: Range
    frequencies: Range  # cycles per sample
    rate: float  # of its sweep: the median, in cycles per sample per sample
    period: float | None  # of its sweep or its pulses, in samples, if they repeat
    duty: float  # the share of the time that it is on
    sweeps: bool
    pulsed: bool


@dataclass(frozen=True)
class Fit:
    """What a capture says, on the ADC's nominal full scale. Lines come strongest first."""

    samples: int  # how many were used
    lines: tuple[FittedLine, ...]
    noise: float  # rms, of each channel
    noise_error: float  # relative standard error
    thresholds: Floats  # as the input meets them, so the offset has been subtracted
    measured: Integers  # the indices of the thresholds that are known, or that the capture shows
    offset: float  # what is added to the input ahead of the best evenly spaced thresholds
    offset_error: float
    has_scale: bool  # false if only one threshold was crossed: then the scale is a convention
    uneven: bool = False  # whether the thresholds differ measurably from even spacing
    undecided: bool = False  # distortion and uneven thresholds explain the codes about as well
    glitch: float = 0.0  # the share of codes that fit nothing
    colour_db: float = 0.0  # how far the residual's spectrum is from white; see `Spectrum`
    jammer: FittedJammer | None = None  # in place of lines
    other: float = 0.0  # the rms of whatever is not lines, a jammer or noise

    @property
    def rms(self) -> float:
        """The rms of the whole input, in one channel."""
        jammed = self.jammer.duty * self.jammer.amplitude**2 if self.jammer else 0
        carriers = (jammed + sum(x.amplitude**2 for x in self.lines)) / 2
        return math.sqrt(self.noise**2 + self.other**2 + carriers)

    def with_amplitude(self, amplitude: float) -> "Fit":
        """The same fit on the scale where the strongest carrier has this amplitude."""
        jammer, factor = self.jammer, amplitude / (self.jammer or self.lines[0]).amplitude
        if jammer:
            ends = jammer.amplitudes[0] * factor, jammer.amplitudes[1] * factor
            jammer = replace(jammer, amplitude=amplitude, amplitudes=ends)
        lines = tuple(
            replace(x, amplitude=x.amplitude * factor, amplitude_margin=x.amplitude_margin * factor)
            for x in self.lines
        )
        return replace(
            self,
            lines=lines,
            jammer=jammer,
            noise=self.noise * factor,
            thresholds=self.thresholds * factor,
            offset=self.offset * factor,
            offset_error=self.offset_error * factor,
        )


class MisfitError(ModelError):
    """The capture is not what `fit` can describe. `reason` says how; `best` is the nearest fit."""

    def __init__(self, reason: str, best: Fit | None = None, cure: str | None = None) -> None:
        cure = cure or "Check the bits, coding and full scale."
        super().__init__(
            f"the capture fits no model: {reason}. A window table needs up to three steady "
            f"tones, or one sweeping or pulsed jammer, in steady noise. {cure}"
        )
        self.reason, self.best = reason, best

    def adding(self, sentence: str) -> ModelError:
        """The final refusal: this message and one more sentence."""
        return ModelError(f"{self} {sentence}")


class ColourError(MisfitError):
    """The lines of `best` fit, except that the residual is not white."""
