"""What a proposal's core gains on the capture that it came from."""

import warnings
from dataclasses import replace

from lut_hw.design.making import make_design
from lut_hw.errors import LutHwWarning
from lut_hw.estimators.fitting.gain import adaptive_gain_db, table_gain_db
from lut_hw.estimators.fitting.noise_band import RUN_SAMPLES
from lut_hw.estimators.fitting.observation import Observation
from lut_hw.estimators.limits import MAX_STRIDE
from lut_hw.estimators.table import TableStream
from lut_hw.estimators.types import Progress
from lut_hw.parts.window.making import estimator_for
from lut_hw.proposal.priors import JAMMER_GAIN_DB, Proposal, SelfCheck
from lut_hw.proposal.spec_text import proposed_spec

SURE_GAIN_DB = 2.5  # if the exact estimator gains this much behind a filter, its table gains too
_LOSS_DB = 0.15  # a predictor that loses this much is taking out some of the noise
_LONGER_STRIDES = 1, 2  # samples more than the default


def window_gain_db(
    proposal: Proposal, seen: Observation, first: int, table: TableStream | None = None
) -> float:
    """The gain of `table`, or else of the window's exact estimator, from sample `first` on."""
    model = estimator_for(proposed_spec(proposal)).model
    fit, signal = proposal.fit, proposal.signal
    return table_gain_db(model, fit, signal, proposal.interferers, seen, first, table)


def with_table_gain(proposal: Proposal, seen: Observation, progress: Progress) -> Proposal:
    """Design the spec's window table, and put its gain in place of the exact estimator's.

    The exact estimator is quick to try, so it serves to choose among cores and to test a spec that
    was fitted without the samples that judge it. But a table may gain 10 dB less.
    """
    check = proposal.check
    if not (check and check.is_exact):
        return proposal
    with warnings.catch_warnings(action="ignore", category=LutHwWarning):  # `table` gives those
        table = TableStream(make_design(proposed_spec(proposal), progress=progress).table)
    gain_db = window_gain_db(proposal, seen, check.first, table)
    exact_db = window_gain_db(proposal, seen, check.first)
    if proposal.adaptive:
        predicted = predictor_check(proposal, seen)[0]
        assert predicted
        return replace(proposal, check=predicted._replace(gain_db=max(gain_db, predicted.gain_db)))
    # The spec was fitted to these samples too. What it gains by that must not count.
    advantage_db = max(exact_db - check.gain_db, 0)
    overall_db = None if check.overall_db is None else window_gain_db(proposal, seen, 0, table)
    check = check._replace(gain_db=gain_db - advantage_db, overall_db=overall_db)
    return replace(proposal, check=check._replace(is_exact=False, shortfall_db=exact_db - gain_db))


def predictor_check(proposal: Proposal, seen: Observation) -> tuple[SelfCheck | None, float]:
    """An adaptive core's gain with no window table, and the share of samples that it trusts."""
    first = min(len(seen) // 2, RUN_SAMPLES)
    spec = proposed_spec(proposal).updated(table={"window": None, "delay": None})
    stream = make_design(spec).stream
    gain_db, trusted = adaptive_gain_db(stream, spec.model, proposal.fit, seen, first)
    return None if gain_db is None else SelfCheck(gain_db, first, True), trusted


def checked_for_noise(proposal: Proposal, seen: Observation) -> Proposal:
    """An adaptive core that keeps the noise, with its gain measured, and a harmless stride.

    Its window table takes long to design, so the exact estimator stands in where that may matter.
    """
    core, check = proposal.adaptive, predictor_check(proposal, seen)[0]
    assert core and check
    # The default stride suits a Butterworth's skirts. Steeper ones leave the noise predictable.
    for more in _LONGER_STRIDES:
        if proposal.band and check.gain_db < -_LOSS_DB:
            stride = min(proposal.band.best_stride + more, MAX_STRIDE)
            longer = replace(proposal, adaptive=core._replace(stride=stride))
            tried = predictor_check(longer, seen)[0]
            if tried and tried.gain_db > check.gain_db:
                proposal, check = longer, tried
    if core.reason and (proposal.fit.jammer or check.gain_db < SURE_GAIN_DB):
        gain_db = window_gain_db(proposal, seen, check.first)
        if gain_db > max(check.gain_db, JAMMER_GAIN_DB):
            check = check._replace(gain_db=gain_db, is_exact=True)
    return replace(proposal, check=check)
