"""The automatic gain, the shaped rounding and the bypass: what they do, and their gateware."""

import adaptive_specs
import numpy as np
import pytest
import tracking_specs
from cores import built, lint, needs_icarus, run
from factories import random_design, random_table, tone_spec, windowed_table
from scipy.signal import welch
from test_gateware import pack, trace

from lut_hw import GoldenModel, InputError, make_design, open_design, save_design
from lut_hw.blocks.auto_gain import PERIOD, AutoGain
from lut_hw.blocks.shaper import Feedback, NoiseShaper
from lut_hw.errors import LutHwWarning
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.taps import outside_in
from lut_hw.export import open_build
from lut_hw.export.verification import verify
from lut_hw.link.agreement import differences
from lut_hw.link.identity import Identity, fixed_keys
from lut_hw.parts.output import feedback_for
from lut_hw.report.measurement import measure_simulation
from lut_hw.report.subject import Subject
from lut_hw.spec import spec_from_dict

ALL = {"gain": "auto", "dither": "shaped"}


def modelled(block, estimates, port, chunks=7, **more):
    state, results = block.start(), []
    for part in np.array_split(np.arange(len(estimates)), chunks):
        inputs = {name: x[part] for name, x in ({"in_estimate": estimates} | more).items()}
        outputs, state = block.run(inputs, state)
        results.append(outputs[port])
    return np.concatenate(results)


def simulated(block, lanes, estimates, bits, port, trusted=None):
    """The block's valid outputs, with idle clocks and stalls among the inputs."""
    rng, clocks = np.random.default_rng(0), []
    for first in range(0, len(estimates), lanes):
        while rng.random() < 0.1:
            stalls = rng.integers(2)
            clocks.append({"in_valid": stalls, "enable": 1 - stalls, "in_estimate": 1})
        beat = pack(estimates[first : first + lanes].ravel(), bits)
        clocks.append({"in_valid": 1, "enable": 1, "in_estimate": beat})
        if trusted is not None:
            clocks[-1]["in_trusted"] = pack(trusted[first : first + lanes], 1)
    seen = trace(block, clocks + [{"in_valid": 0}] * block.latency, "enable", "out_valid", port)
    return [value for enable, valid, value in seen if enable and valid]


@pytest.mark.parametrize(
    ("lanes", "channels", "feedback", "sizes"),
    [
        (1, 2, Feedback(1, 1), (8, 6, 2)),
        (1, 1, Feedback(2, -1), (9, 4, 1)),
        (8, 1, Feedback(1, -1), (8, 3, 4)),
        (8, 2, Feedback(3, -1), (6, 8, 3)),
        (4, 2, Feedback(1, 1), (12, 1, 9)),
        (2, 1, Feedback(7, 1), (8, 5, 3)),
    ],
)
def test_the_shaper_equals_its_model(lanes, channels, feedback, sizes):
    block, half = NoiseShaper(*sizes, feedback, lanes, channels), 1 << sizes[0] - 1
    estimates = np.random.default_rng(0).integers(-half, half, (400, channels))
    levels = modelled(block, estimates, "out_level").reshape(-1, lanes * channels)
    wanted = [pack(beat, sizes[2]) for beat in levels]
    assert simulated(block, lanes, estimates, sizes[0], "out_level") == wanted


@pytest.mark.parametrize(("lanes", "channels", "bits"), [(8, 2, 8), (4, 1, 14)])
def test_the_gain_equals_its_model_from_end_to_end_of_its_range(lanes, channels, bits):
    block = AutoGain(Format(2, channels, 4, 3, 0, 1), bits, 1 / 16, True, lanes)
    rng = np.random.default_rng(0)
    sizes = np.repeat([9] * 2 + [0.2] * 14 + [2] * 3 + [9] * 2, PERIOD)[:, None]
    estimates = np.rint(sizes * rng.normal(size=(len(sizes), channels))).clip(-8, 7).astype(int)
    trusted = np.arange(len(sizes)) // 400 != 22
    scaled = modelled(block, estimates, "out_scaled", in_trusted=trusted)
    wanted = [pack(beat, bits) for beat in scaled.reshape(-1, lanes * channels)]
    assert simulated(block, lanes, estimates, 4, "out_scaled", trusted) == wanted
    assert np.array_equal(scaled[~trusted], estimates[~trusted] << bits - 4)


@pytest.mark.parametrize("size", [0.01, 0.03, 0.2, 0.9])
def test_the_gain_fills_the_range_and_then_stands_still(size):
    block = AutoGain(Format(3, 1, 12, 11, 0, 1), 16, 1 / 64, False)
    tone = np.rint(2048 * size * np.sin(0.7 * np.arange(30_000))).astype(int)
    scaled = modelled(block, tone, "out_scaled")[block.settling :]
    assert 0.5 <= abs(scaled).max() / 2**15 <= 0.76
    assert np.corrcoef(scaled, tone[block.settling :])[0, 1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(("centre", "lag", "sign"), [(0, 1, 1), (0.256, 2, -1), (0.5, 1, -1)])
def test_the_rounding_error_has_the_spectrum_of_its_filter(centre, lag, sign):
    feedback = Feedback.for_band(centre, 0.15)
    assert feedback == (lag, sign)
    estimates = np.random.default_rng(0).integers(-96, 97, 1 << 17)
    levels = modelled(NoiseShaper(8, 6, 2, feedback), estimates, "out_level")
    frequencies, density = welch(levels - 1.5 - estimates / 64, nperseg=256, detrend=False)
    wanted = 2 / 12 * abs(1 - sign * np.exp(-2j * np.pi * frequencies * lag)) ** 2
    assert density[1:-1] == pytest.approx(wanted[1:-1], rel=0.15, abs=0.001)


def noise_spec(**adc):
    jammer = {"kind": "tone", "amplitude": 0.7, "frequency": 0.05}
    sections = {"adc": {"bits": 2, "noise": 0.1} | adc, "signal": {"kind": "noise"}}
    return spec_from_dict(
        sections | {"interferer": [jammer], "output": ALL, "table": {"window": 2}}
    )


def test_with_no_spare_band_it_rounds_plainly_and_says_so():
    assert feedback_for(noise_spec(iq=True, bandwidth=0.26)) == (1, 1)
    assert feedback_for(noise_spec(bandwidth=0.26, intermediate_frequency=0.25)) == (2, -1)
    assert feedback_for(noise_spec(iq=True, bandwidth=1.0)) is None
    with pytest.warns(LutHwWarning, match=r"rounds plainly\. Give adc\.bandwidth"):
        shaped = make_design(noise_spec())
    plain = make_design(noise_spec().updated(output={"dither": "none"}))
    codes = shaped.spec.model.simulate(5000).levels
    assert np.array_equal(GoldenModel(shaped).run(codes)[1], GoldenModel(plain).run(codes)[1])


def core(guarded, iq=True, **sections):
    channels = 1 + iq
    table = random_table(2, [[2] * 2 * channels])
    sections["core"] = sections.get("core", {}) | {"bypass": True}
    table = windowed_table(table, outside_in(2, 1, channels), guarded)
    return random_design(table, adc={"coding": "sign-magnitude"}, **sections)


@pytest.mark.parametrize("dither", ["rectangular", "shaped", "none"])
@pytest.mark.parametrize("gain", ["fixed", "auto"])
@pytest.mark.parametrize("guarded", [False, True])
def test_a_level_that_is_passed_on_keeps_its_code(guarded, gain, dither):
    model = GoldenModel(core(guarded, output={"gain": gain, "dither": dither}))
    codes = np.random.default_rng(0).integers(0, 4, (6000, 2))
    codes[:4000] = 0  # which the guard trusts, so that the gain moves
    bypass = np.arange(6000) // 50 % 9 == 8
    ports = model.ports(codes, bypass=bypass)
    passed = ~ports["out_trusted"] if guarded else bypass
    assert passed[bypass].all() and (passed.sum() > 2000) == guarded
    same = (ports["out_code"][1:] == codes[:-1]).all(axis=1)
    assert same[passed[1:]].all() and not same[~passed[1:]].all()


@pytest.mark.slow
@pytest.mark.parametrize("text", [tracking_specs.IQ_JAMMER, adaptive_specs.WITH_WINDOW])
def test_bypass_has_the_delay_of_a_core_that_learns(text):
    design = tracking_specs.designed(f'{text}\n[output]\ngain = "auto"\n[core]\nbypass = true')
    tone = 0.7 * np.exp(0.5j * np.arange(30_000)).view(float).reshape(-1, 2)
    codes = np.digitize(tone + np.random.default_rng(0).normal(0, 0.1, tone.shape), [-0.5, 0, 0.5])
    ports = GoldenModel(design).ports(codes, bypass=np.arange(30_000) >= 29_000)
    delayed = np.roll(codes, design.format.delay, axis=0)
    assert ports["out_trusted"][28_000:].tolist() == [True] * 1000 + [False] * 1000
    assert np.array_equal(ports["out_code"][29_000:], delayed[29_000:])


def test_bypass_needs_its_port_and_room_for_the_levels():
    with pytest.raises(InputError, match="no port bypass"):
        GoldenModel(random_design(random_table(2, [[2]]))).run([0, 1], bypass=True)
    faint = tone_spec(signal={"amplitude": 0.1}, table={"window": 2}, core={"bypass": True})
    estimates = GoldenModel(design := make_design(faint)).run(np.arange(8), bypass=True)[0]
    assert (estimates * design.format.scale).tolist() == [(2 * k - 7) / 8 for k in range(8)]


@pytest.mark.parametrize(
    "keys",
    [{"output": {"gain": "auto"}}, {"output": {"dither": "shaped"}}, {"core": {"bypass": True}}],
)
def test_the_keys_are_kept_in_version_3_and_a_board_states_them(tmp_path, keys):
    table = random_table(3, [[3, 3]])
    old, new = random_design(table), random_design(table, **keys)
    save_design(new, tmp_path / "table.npz")
    assert open_design(tmp_path / "table.npz").spec.to_dict() == new.spec.to_dict()
    assert (old.spec.format_version, np.load(tmp_path / "table.npz")["format_version"]) == (1, 3)
    sent = Identity(table.shape, fixed_keys(new.spec), True, "", None, 1, 0, spec_version=3)
    board = Identity.from_bytes(sent.to_bytes())
    assert differences(board, new.spec, table.shape) == []
    ((section, changes),) = keys.items()
    assert f"{section}.{next(iter(changes))} is" in differences(board, old.spec, table.shape)[0]


@pytest.mark.parametrize("keys", [{}, {"bypass": True}])
def test_a_report_measures_the_output_behind_its_gain(keys):
    def figures(**output):
        spec = tone_spec(signal={"amplitude": 0.1}, table={"window": 4}, output=output, core=keys)
        return measure_simulation(Subject.of_design(make_design(spec)), 4096, 0).figures

    fixed, auto = figures(bits=4, dither="none"), figures(bits=4, dither="none", gain="auto")
    assert fixed["output"]["sinad_db"] < fixed["estimate"]["sinad_db"] - 2
    for figure in ("sinad_db", "mse_db"):
        assert auto["output"][figure] == pytest.approx(auto["estimate"][figure], abs=0.7)


@needs_icarus
@pytest.mark.slow
@pytest.mark.parametrize(
    ("guarded", "iq", "output", "keys"),
    [
        (True, True, ALL, {}),
        (False, False, ALL | {"bits": 1}, {"lanes": 8, "loadable": True}),
        (True, True, {"gain": "auto", "bits": 12}, {"lanes": 2, "interface": "axi-stream"}),
        (False, True, {"dither": "shaped"}, {"lanes": 4, "interface": "axi-stream"}),
    ],
)
def test_the_verilog_equals_the_golden_model(tmp_path, guarded, iq, output, keys):
    design = core(guarded, iq, output=output, core=keys)
    folder = built(design, tmp_path / "core")
    assert lint(folder, "tone3.v") == []
    assert b"\npass " in (folder / "sim" / "vectors.txt").read_bytes()
    outcome = verify(open_build(folder))
    assert (outcome.mismatches, outcome.faults) == (0, ())
    sizes = f"-Plut_hw_testbench.LANES={keys.get('lanes', 1)} -Plut_hw_testbench.CHANNELS={1 + iq}"
    run(folder / "sim", *f"iverilog -o bench {sizes} testbench.v harness.v ../tone3.v".split())
    assert "PASS" in run(folder / "sim", "vvp", "bench").stdout
