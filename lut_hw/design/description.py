"""What a design is and what it is predicted to do, for programs and for people."""

from typing import Any

from lut_hw.design import Design
from lut_hw.errors import InputError
from lut_hw.estimators.exact import ExactEstimator
from lut_hw.estimators.measuring.linear import prior_mse
from lut_hw.estimators.measuring.metrics import decibels
from lut_hw.estimators.taps import outside_in
from lut_hw.parts.reporting import Reported, Summary
from lut_hw.spec import Spec
from lut_hw.spec.signals import NoiseSection
from lut_hw.spec.table_section import OWN_CORE_LAYOUTS

_WHITE_NOISE = (
    "Noise:  this assumes white noise. Behind a narrower IF filter it loses C/N0 even with no "
    "jammer: give adc.bandwidth."
)


def summarise(design: Design) -> Summary:
    prediction, spec = design.prediction, design.spec
    gap = prediction.mse_db - prediction.exact_mse_db
    facts: dict[str, Any] = {
        "layout": spec.table.layout,
        "window": design.shape.format.window,
        "stride": design.format.stride,
        "reach": None,
        "delay": design.format.delay,
        "guard": design.shape.guarded,
        "estimator": spec.table.estimator,
        "states": [],
        "mask": [],
        "table_bytes": design.bytes,
        "predicted_mse_db": prediction.mse_db,
        "predicted_raw_mse_db": prediction.raw_mse_db,
        "predicted_exact_mse_db": prediction.exact_mse_db,
        "predicted_gain_db": round(prediction.gain_db, 3),
        "gap_to_exact_db": round(gap, 3),
    }
    if design.exact_gain_db is None:
        facts |= dict.fromkeys(["predicted_exact_mse_db", "gap_to_exact_db"])
    summary = Summary(facts)
    if isinstance(spec.signal, NoiseSection):
        facts["assumes_white_noise"] = spec.adc.bandwidth is None
        if spec.adc.bandwidth is None:
            summary.notes.append(_WHITE_NOISE)
    for part in design.parts_that_are(Reported):
        part.summarise(spec, summary)
    return summary


def describe(design: Design) -> tuple[dict[str, Any], str]:
    summary, prediction = summarise(design), design.prediction
    gain = (
        f"MSE:    {prediction.mse_db:.1f} dB predicted against {prediction.raw_mse_db:.1f} dB raw: "
        f"a gain of {prediction.gain_db:.1f} dB, {summary.basis}"
    )
    lines = [f"Table:  {summary.tables}", gain]
    if summary.verdict:
        lines = [summary.verdict, lines[0]]
        summary.facts["verdict"] = summary.verdict
    linear_db = _linear_gain_db(design)
    if linear_db is not None:
        lines.append(
            f"Linear: the best fixed linear filter on the same samples gains {linear_db:.1f} dB, "
            f"so the table's gain over that is {prediction.gain_db - linear_db:.1f} dB"
        )
    facts = summary.facts | {"predicted_linear_gain_db": linear_db}
    return facts, "\n".join([*lines, *summary.notes])


def _linear_gain_db(design: Design) -> float | None:
    """The gain in MSE, over the whole prior, of a linear filter in a window table's place."""
    spec, form = design.spec, design.format
    if spec.table.layout in OWN_CORE_LAYOUTS:
        return None
    try:
        model = spec.model
    except InputError:  # a user's kind of signal is not registered
        return None
    taps = outside_in(form.window, form.delay // form.stride, form.channels, form.stride)
    return round(design.prediction.raw_mse_db - decibels(prior_mse(model, taps)), 3)


def describe_exact(spec: Spec, estimator: ExactEstimator) -> tuple[dict[str, Any], str]:
    """`describe`, for the estimator in floating point."""
    name, window = spec.table.estimator, estimator.window
    stride, delay = estimator.stride, estimator.delay
    text = f"Exact {name.upper()} estimator, window {window}"
    text += f", stride {stride}" * (stride > 1) + f", delay {delay}" * (delay > 0)
    text += ", with no guard" * spec.core.guard
    return {"window": window, "estimator": name, "stride": stride, "delay": delay}, text
