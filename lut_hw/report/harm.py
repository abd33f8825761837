"""What a core does to waveforms that have nothing to do with its spec: text, data and a table."""

from typing import Any

import numpy as np

from lut_hw.estimators.measuring.harm import DEEPEST_PROBE_DB, MEASURES, Judge, Measure
from lut_hw.estimators.measuring.harm_search import Harm, drawn_cases, hard_cases, worst_of
from lut_hw.estimators.measuring.waveforms import KINDS
from lut_hw.estimators.model import Model
from lut_hw.estimators.stream import Stream
from lut_hw.pages.page import Page

NOTABLE_DB = 1.0  # a loss over this is named in a build's summary
MAIN_MEASURES: tuple[Measure, ...] = "cn0", "mse"  # by one of which all other inputs are judged
_LIMITS: dict[Measure, str] = {
    "band": "the error in the wanted band rose by",
    "probe_size": "a weak added tone changed in size by",
    "probe_snr": "a weak added tone's SNR fell by",
}
_DEEPEST_SHOWN_DB = DEEPEST_PROBE_DB - 5  # nearer to that floor, a figure is mostly chance
_DRAWS = 24  # besides the inputs that are known to be hard
KINDS_TEXT = f"sums and products of {', '.join(KINDS[:-1])} and {KINDS[-1]}"


def try_waveforms(model: Model, stream: Stream) -> Harm:
    cases = [*hard_cases(model), *drawn_cases(model, _DRAWS, np.random.default_rng(0))]
    return worst_of(Judge(model, stream), cases)


def loss_text(measure: Measure, loss_db: float) -> str:
    """A loss in dB. A gain counts as no loss."""
    if measure.startswith("probe") and loss_db > _DEEPEST_SHOWN_DB:
        return f"over {_DEEPEST_SHOWN_DB}"
    return f"{max(loss_db, 0):.1f}"


def limit_lines(harm: Harm) -> list[str]:
    """A line on the notable losses that the MSE does not show, if there are any."""
    losses = [
        f"{_LIMITS[measure]} {loss_text(measure, loss_db)} dB"
        for measure, (loss_db, _) in harm.worst.items()
        if measure in _LIMITS and loss_db > NOTABLE_DB
    ]
    return [f"Limits: at worst, against the raw codes, {'; '.join(losses)}"] if losses else []


def harm_data(harm: Harm) -> dict[str, Any]:
    worst = {
        measure: {"loss_db": round(loss_db, 2), "input": str(case)}
        for measure, (loss_db, case) in harm.worst.items()
    }
    return {"harm": {"inputs": harm.inputs, "worst": worst}}


def add_harm(page: Page, harm: Harm) -> None:
    page.heading("On other waveforms")
    page.table(
        ["Measure", "Worst loss against the raw codes (dB)", "Input"],
        (
            [MEASURES[measure], loss_text(measure, loss_db), str(case) * (loss_db > 0.05)]
            for measure, (loss_db, case) in harm.worst.items()
        ),
    )
    page.paragraph(
        f"These are the worst of {harm.inputs} {KINDS_TEXT}. Some are random, and the rest are the "
        "worst that a longer search has found for lut-hw's examples. Where the raw codes are "
        "lucky, they count as having an ideal ADC's usual error."
    )
    if harm.worst.get("probe_size", (0,))[0] > NOTABLE_DB:
        page.paragraph(
            "An estimator that lowers the MSE shrinks whatever it does not expect, so a weak "
            "signal beside a strong one can all but vanish. If weak signals must keep their size, "
            'use signal.kind = "wideband".'
        )
