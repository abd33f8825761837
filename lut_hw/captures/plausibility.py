"""The warning that a capture is not what a table was made for."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from lut_hw.captures.code_orders import as_option, common_orders
from lut_hw.captures.codes import CodeStream
from lut_hw.captures.live import LiveCodes
from lut_hw.errors import InputError, warn
from lut_hw.estimators.fitting.mismatch import Cause, ModelCheck
from lut_hw.estimators.fitting.noise_band import RUN_SAMPLES, find_noise_band
from lut_hw.estimators.model import Model
from lut_hw.estimators.types import Integers
from lut_hw.spec import Spec
from lut_hw.spec.units import as_in_a_spec, format_hertz

_RUN, _RUNS, _SHORTEST_RUN = 4096, 8, 32  # samples in a run, and how many runs are judged
_RATE_SLACK = 1e-4  # sample rates that differ by less are the same, but for rounding
# The capture's noise band is compared with the spec's. It passes if it is this share as wide or
# more, since the spec's stride then suits it, and if its middle is within this share of its width.
_WIDTH_SLACK, _CENTRE_SLACK = 0.8, 0.1
_NARROWEST_FILTER = 0.25  # of a stated band: noise that is narrower still is a jammer
_HARMLESS_COLOUR = 0.03  # a rise in the noise's squared correlation from tap to tap
_VANISHED = 0.1  # a source under this share of the spec's amplitude is reported as absent


@contextmanager
def judging(spec: Spec, stream: CodeStream | LiveCodes, window: int) -> Iterator[None]:
    """Run `warn_if_unlikely`: on a file at once, or on a pipe's first samples in a thread."""
    if isinstance(stream, CodeStream):
        warn_if_unlikely(spec, stream, window)
        yield
        return
    verdicts: list[Future[str | None]] = []
    with ThreadPoolExecutor(1) as pool:
        stream.on_head = lambda x: verdicts.append(pool.submit(warn_if_unlikely, spec, x, window))
        yield
    for verdict in verdicts:
        verdict.result()  # which raises what the thread did


def warn_if_unlikely(spec: Spec, stream: CodeStream, window: int) -> str | None:
    """Judge runs from across the capture against the spec. Returns the warning, if it gave one."""
    try:
        model = spec.model
    except InputError:  # it has no signal, or one from Python code that is not loaded
        return None
    if min(_RUN, stream.samples) < _SHORTEST_RUN * model.stride:
        return None
    message = _narrow_noise(spec, model, stream) if model.signal is None else None
    message = message or _unlikely_runs(spec, model, stream, window)
    if message:
        warn(message)
    return message


def _unlikely_runs(spec: Spec, model: Model, stream: CodeStream, window: int) -> str | None:
    """The warning, if some of the capture's runs are unlikely under the model."""
    rate, stated, length = stream.sample_rate, spec.adc.rate_hz, min(_RUN, stream.samples)
    # An adaptive core suits any input, but its jammer's model can show that the codes are misread.
    is_adaptive = spec.table.is_adaptive
    if is_adaptive and not model.interferers:
        return None
    check = ModelCheck(model, window, length)
    runs = min(_RUNS, -(-stream.samples // length))
    starts = np.linspace(0, stream.samples - length, runs).astype(int).tolist()
    judged = [] if is_adaptive else starts
    unlikely = [s for s in judged if check.is_unlikely(stream.read_levels(length, s))]
    # Having no interference to remove is no fault in a jammer's table, or in one with a guard.
    guarded = spec.core.guard
    optional = tuple(x for x in model.interferers if guarded or x.is_jammer)
    if unlikely and optional:
        always = tuple(x for x in model.interferers if x not in optional)
        quiet = ModelCheck(replace(model, interferers=always), window, length)
        unlikely = [s for s in unlikely if quiet.is_unlikely(stream.read_levels(length, s))]
    # A jammer may do anything for a while, so only a fault in every run counts. Misread codes may
    # pass for a jammer too, but its model prefers the right reading.
    if check.has_jammer and len(unlikely) < runs:
        levels = stream.read_levels(length, starts[runs // 2])
        unlikely = starts if check.better_reading(levels, _recodings(spec, levels)) else []
    if not unlikely:
        return None
    levels = stream.read_levels(length, unlikely[len(unlikely) // 2])
    causes = check.explain(levels, _recodings(spec, levels))
    reasons = [_reason(cause, spec, rate or stated) for cause in causes]
    if rate and stated and abs(rate / stated - 1) > _RATE_SLACK:
        reasons.append(f"its sample rate is {format_hertz(rate)}, not {format_hertz(stated)}")
    reason = "; ".join(reasons) or "no one change of frequency, amplitude or coding explains it"
    where = "" if len(unlikely) == runs else f" in places (first near sample {unlikely[0]:,})"
    effect = "The estimates may be worse than the raw codes"
    if guarded:
        effect = "The guard is likely to pass the raw codes on, so that the table gains nothing"
    return (
        f"{stream.capture.path} is unlikely under the table's model{where}: {reason}. {effect}. "
        "Correct the spec, or run `lut-hw fit` on the samples that matter."
    )


def _narrow_noise(spec: Spec, model: Model, stream: CodeStream) -> str | None:
    """The warning, if the capture's noise is narrower than the spec's, or lies elsewhere."""
    length = min(RUN_SAMPLES, stream.samples)
    starts = sorted({0, stream.samples - length}) if length >= _RUN else []
    found = find_noise_band([stream.read_levels(length, s) for s in starts], spec.adc.bits)
    if found is None:
        return None
    stated, stride = model.passband, np.array([model.stride])
    if model.band and found.span < _NARROWEST_FILTER * stated.span:
        return None
    is_narrower = found.span < _WIDTH_SLACK * stated.span
    moved = abs(found.alias_near(stated.middle).middle - stated.middle) > _CENTRE_SLACK * found.span
    if (
        not (is_narrower or moved)
        or found.colour(stride) < stated.colour(stride) + _HARMLESS_COLOUR
    ):
        return None
    rate = spec.adc.rate_hz
    # The spec reads a unit by its own sample rate, whatever the capture's is.
    if rate and abs((stream.sample_rate or rate) / rate - 1) > _RATE_SLACK:
        rate = None
    keys = f"bandwidth = {as_in_a_spec(found.span, rate)}"
    if abs(found.centre) > _CENTRE_SLACK * found.span or spec.adc.centre:
        keys += f" and intermediate_frequency = {as_in_a_spec(found.centre, rate)}"
    fault = "is narrower than the spec's" if is_narrower else "is not where the spec's is"
    expected = "" if model.band else ", which is white"
    cure = f"set {keys} under [adc]" + (", and remove table.stride" if spec.table.stride else "")
    return (
        f"the noise in {stream.capture.path} {fault}{expected}. The table takes it for a jammer, "
        f"and may lose several dB of C/N0. If that is the IF filter, {cure}."
    )


def _recodings(spec: Spec, levels: Integers) -> dict[str, Integers]:
    """The levels that the same codes would be under each common coding."""
    codes = spec.adc.codes[levels]
    return {as_option(order): np.argsort(order)[codes] for order in common_orders(spec.adc.bits)}


def _reason(cause: Cause, spec: Spec, rate: float | None) -> str:
    names = ["the signal's"] * (spec.model.signal is not None)
    names += [f"interferer {number}'s" for number in (1, 2)]
    owner = "the whole input's" if cause.source is None else names[cause.source]
    if isinstance(cause.value, str):
        return f"its coding looks like {cause.value} (give --coding {cause.value} if so)"
    if cause.key == "frequency":
        hertz = f" ({format_hertz(cause.value * rate, 4)})" if rate else ""
        return f"{owner} frequency seems to be {cause.value:.4g} cycles per sample{hertz}"
    if cause.key == "noise":
        return f"its noise seems to be near {cause.value:.1g}, not {spec.adc.noise:g}"
    size = (
        f"about {cause.value:.2g} times the spec's"
        if cause.value > _VANISHED
        else "next to nothing"
    )
    return f"{owner} amplitude seems to be {size}"
