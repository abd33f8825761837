"""What a design is and what it is predicted to do, for programs and for people."""

from typing import Any

from lut_hw.design import Design
from lut_hw.estimators.exact import ExactEstimator
from lut_hw.parts.reporting import Reported, Summary
from lut_hw.spec import Spec
from lut_hw.spec.signals import NoiseSection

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
    return summary.facts, "\n".join([*lines, *summary.notes])


def describe_exact(spec: Spec, estimator: ExactEstimator) -> tuple[dict[str, Any], str]:
    """`describe`, for the estimator in floating point."""
    name, window = spec.table.estimator, estimator.window
    stride, delay = estimator.stride, estimator.delay
    text = f"Exact {name.upper()} estimator, window {window}"
    text += f", stride {stride}" * (stride > 1) + f", delay {delay}" * (delay > 0)
    text += ", with no guard" * spec.core.guard
    return {"window": window, "estimator": name, "stride": stride, "delay": delay}, text
