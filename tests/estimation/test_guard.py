"""Guarded cores on real designs. The inputs are made here, and are not the guard's scenarios."""

import numpy as np
import pytest
from factories import spec_named, tone_spec
from scipy import signal

from lut_hw import GoldenModel, InputError, make_design, parse_spec
from lut_hw.estimators.measuring.metrics import correlation_db, mse_db

TIME = np.arange(24_000)
SETTLED = slice(4096, None)


def guarded(name):
    spec = spec_named(name).updated(core={"guard": True})
    return make_design(spec)


@pytest.fixture(scope="module")
def tone():
    return guarded("tone")


def through(design, clean, noise=None, seed=0):
    """The estimates, the raw values, the trusted flags and the noise that was added."""
    adc, rng = design.spec.adc, np.random.default_rng(seed)
    added = rng.normal(0, noise or adc.noise, len(clean))
    levels = np.searchsorted(adc.quantizer.thresholds, clean + added)
    ports = GoldenModel(design).ports(adc.codes[levels])
    raw = (levels + 0.5) * 2.0 ** (1 - adc.bits) - 1
    return ports["out_estimate"] * design.table.shape.scale, raw, ports["out_trusted"], added


def strange_inputs(amplitude, frequency):
    rng, angle = np.random.default_rng(1), 2 * np.pi * frequency * TIME
    shapes = {
        "silence": 0 * angle,
        "sawtooth": signal.sawtooth(angle),
        "triangle": signal.sawtooth(angle, 0.5),
        "square": signal.square(angle / 3.1),
        "phase noise": np.cos(angle + np.cumsum(rng.normal(0, 0.1, len(TIME)))),
        "FM": np.cos(angle + 2 * np.sin(0.05 * TIME)),
        "QPSK": np.cos(angle + np.pi / 2 * np.repeat(rng.integers(0, 4, 80), 300)),
        "second harmonic": np.cos(angle) + 0.15 * np.cos(2 * angle + 1),
        "impulses": np.cos(angle) + (rng.random(len(TIME)) < 0.02) * rng.normal(0, 0.7, len(TIME)),
        "bursts": np.cos(angle) * (TIME % 3000 < 2500),
        "slow sweep": signal.chirp(TIME, frequency - 0.01, TIME[-1], frequency + 0.01),
        "low-pass noise": signal.lfilter([0.2], [1, -0.9], rng.normal(size=len(TIME))),
    }
    return {name: amplitude * shape for name, shape in shapes.items()}


def losses_db(design):
    source, losses = design.spec.model.signal, {}
    for name, clean in strange_inputs(source.peak, source.frequency[0]).items():
        estimates, raw = (part[SETTLED] for part in through(design, clean)[:2])
        losses[name] = mse_db(estimates, clean[SETTLED]) - mse_db(raw, clean[SETTLED])
    return losses


@pytest.mark.slow
def test_the_tone_example_is_never_1_db_worse_than_the_raw_codes(tone):
    assert {name: loss for name, loss in losses_db(tone).items() if loss > 1} == {}


@pytest.mark.slow
def test_the_bpsk_example_is_never_1_db_worse_and_keeps_its_gain():
    design = guarded("bpsk")
    assert {name: loss for name, loss in losses_db(design).items() if loss > 1} == {}
    assert (
        GoldenModel(design).ports(design.spec.model.simulate(500_000).levels)["out_trusted"].all()
    )


def test_a_guarded_core_cannot_have_the_name_of_its_own_port():
    assert tone_spec("out_trusted").name == "out_trusted"
    with pytest.raises(InputError, match="lut_out_trusted"):
        tone_spec("out_trusted", core={"guard": True})


def test_a_matched_input_keeps_its_gain_through_glitches(tone):
    run = tone.spec.updated(adc={"glitch": 1e-4}).model.simulate(300_000)
    assert GoldenModel(tone).ports(run.levels)["out_trusted"].all()
    clean = 0.875 * np.cos(2 * np.pi * np.pi / 10 * np.arange(100_000))
    # The unguarded table's figure, which an independent prototype confirms.
    assert mse_db(through(tone, clean)[0][12:], clean[12:]) == pytest.approx(-33.25, abs=0.1)


def test_it_switches_within_4096_samples_and_then_gives_the_adcs_own_level(tone):
    frequency = np.where((TIME >= 8000) & (TIME < 16_000), 0.3, np.pi / 10)
    estimates, raw, trusted, _ = through(tone, 0.875 * np.cos(2 * np.pi * np.cumsum(frequency)))
    lost, regained = np.flatnonzero(np.diff(trusted))
    assert trusted[0] and 8000 < lost < 8000 + 4096 and 16_000 < regained < 16_000 + 4096
    assert np.array_equal(estimates[~trusted], raw[~trusted])


def test_it_does_not_chatter_at_the_boundary(tone):
    for offset in np.linspace(0.0005, 0.004, 15):
        trusted = through(tone, 0.875 * np.cos(2 * np.pi * (np.pi / 10 + offset) * TIME))[2]
        assert np.count_nonzero(np.diff(trusted)) <= 3


@pytest.mark.slow
def test_under_an_interferer_99_percent_of_scenarios_lose_under_half_a_db():
    design, rng, gains = guarded("2-bit-cw"), np.random.default_rng(2), []
    own = design.spec.model.interferers[0].frequency[0]
    for seed in range(400):
        frequency = own + rng.normal() * 0.005 if seed % 2 else rng.uniform(0, 0.5)
        ratio = 10 ** rng.uniform(-1, 3) * (seed >= 10)  # the first few have no jammer
        noise = 0.5 / np.sqrt(1 + ratio)
        jammer = noise * np.sqrt(2 * ratio) * np.cos(2 * np.pi * frequency * TIME + seed)
        estimates, raw, _, added = (part[SETTLED] for part in through(design, jammer, noise, seed))
        gains.append(correlation_db(estimates, added) - correlation_db(raw, added))
    assert np.percentile(gains, 1) > -0.5
    assert min(gains[:10]) > -0.1
    assert max(gains) > 10


@pytest.mark.slow
def test_the_estimate_is_widened_to_hold_the_adcs_levels_unless_the_spec_fixes_it():
    text = """
    adc = { bits = 8, noise = 0.01 }
    signal = { kind = "tone", amplitude = 0.2, frequency = 0.1 }
    core = { guard = true }
    table = { window = 1 }
    """
    shape = make_design(parse_spec(text)).table.shape
    assert (shape.value_bits, shape.scale) == (9, 2**-8)
    with pytest.raises(InputError, match="takes 9 bits"):
        make_design(parse_spec(text).updated(table={"value_bits": 8}))


@pytest.mark.slow
def test_a_budget_counts_the_scores():
    spec = tone_spec(table={"window": 4}, core={"guard": True})
    assert 600 < make_design(spec, max_bytes=1200).table.shape.bytes <= 1200
