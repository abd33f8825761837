"""Random combinations of spec keys: each is refused with a reason, or builds and simulates.

CI runs a few. `LUT_HW_COMBINATIONS=200 pytest -n auto tests/product/test_key_combinations.py` runs
more; a case's number is its seed, and a failure prints its spec.
"""

import os
import random
from pathlib import Path

import pytest
import tomli_w

SEEDS = range(int(os.environ.get("LUT_HW_COMBINATIONS", "6")))
CODINGS = "offset-binary", "twos-complement", "sign-magnitude", "gray"
BOARDS = None, "icebreaker", "ulx3s-12f", "tang-nano-9k"  # one of each family
# Most draws keep to keys that go together, or nearly all would be refused.
LEARNT = "narrowband", "wideband"
CARELESS_SHARE = 0.2


def draw_adc(rng):
    bits, iq = rng.choice([1, 2, 2, 2, 3, 3, 4, 5]), rng.random() < 0.5
    adc = {"bits": bits, "iq": iq, "noise": rng.choice([0.04, 0.15]), "coding": rng.choice(CODINGS)}
    if rng.random() < 0.4:
        errors = [[round(rng.uniform(-0.3, 0.3), 2) for _ in range(2**bits - 1)] for _ in "IQ"]
        adc["inl"] = errors if iq and rng.random() < 0.7 else errors[0]
    if rng.random() < 0.3:
        adc["bandwidth"] = rng.choice([0.15, 0.26, 0.4])
        adc["intermediate_frequency"] = rng.choice([0, 0.25])
    return adc


def draw_signals(rng, adc, layout):
    """[signal] and [[interferer]]. Where the noise is wanted, this sets a gain control in `adc`."""
    low = round(rng.uniform(0.03, 0.4), 4)
    frequency = [low, low + 0.05] if layout == "tracking" or rng.random() < 0.3 else low
    if rng.random() < 0.4:
        adc["noise"] = 0.5 if adc["bits"] <= 2 else 0.3
        adc["agc"] = rng.choice([True, "magnitude-bits"]) if adc["bits"] > 1 else True
        jammer = {"kind": rng.choice(["tone", "jammer"]), "frequency": frequency}
        return {"signal": {"kind": "noise"}, "interferer": [jammer | {"level_db": [10, 15]}]}
    if layout == "adaptive" and rng.random() < 0.7:
        return {"signal": {"kind": rng.choice(LEARNT)}}
    return {"signal": {"kind": "tone", "amplitude": 0.8, "frequency": frequency}}


def draw_table(rng, adc, layout, has_window):
    table = {"layout": layout}
    if has_window:
        longest = max(10 // (adc["bits"] * (1 + adc["iq"])), 1) if layout == "dense" else 4
        table |= {"window": rng.randint(1, longest), "max_hypotheses": 8192}
        table["delay"] = rng.choice([0, "middle", rng.randrange(table["window"])])
        if layout == "cascade":
            table["states"] = rng.choice([5, 8, 16, 32])
    if rng.random() < 0.4 and (has_window or layout == "adaptive"):
        table["stride"] = rng.choice([1, 2, 3, 5])
    if layout == "adaptive":
        table["reach"] = rng.randint(1, 4)
    if rng.random() < 0.3:
        table["value_bits"] = rng.choice([6, 9, 12, 16])
    return table


def draw(seed):
    """A spec's text, and the options for `build`."""
    rng = random.Random(seed)
    careless = rng.random() < CARELESS_SHARE
    layout = rng.choice(["dense", "cascade", "cascade", "auto", "tracking", "adaptive", "adaptive"])
    has_loop = layout in ("tracking", "adaptive")
    adc = draw_adc(rng)
    spec = {"adc": adc, **draw_signals(rng, adc, layout)}
    may_have_window = careless or spec["signal"]["kind"] not in LEARNT
    has_window = not has_loop or (may_have_window and rng.random() < 0.5)
    spec["table"] = draw_table(rng, adc, layout, has_window)
    spec["core"] = {"bypass": rng.random() < 0.3, "interface": rng.choice(["valid", "axi-stream"])}
    if careless or not has_loop:
        spec["core"] |= {"lanes": rng.choice([1, 1, 2, 4, 8]), "loadable": rng.random() < 0.4}
        spec["core"]["guard"] = rng.random() < 0.5
    spec["output"] = {
        "bits": rng.choice([1, 2, 2, 3, 5, 8, 12]),
        "coding": rng.choice(CODINGS),
        "gain": rng.choice(["fixed", "auto"]),
        "dither": rng.choice(["rectangular", "shaped", "none"]),
    }
    board = rng.choice(BOARDS)
    options = ["--board", board] * bool(board) + ["--readmemh"] * (rng.random() < 0.4)
    return tomli_w.dumps(spec), options


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_it_is_refused_or_simulates_with_no_mismatch(cli, record_property, seed):
    text, options = draw(seed)
    Path("drawn.toml").write_text(text)
    built = cli("build", "drawn.toml", "-o", "core", "--json", *options)
    case = f"{options}\n{text}"
    record_property("refusal", built.json.get("error", ""))
    if built.status:
        assert built.status == 2, f"{built.err}\n{case}"
        assert ". " in built.json["error"], f"no sentence of cure follows the cause\n{case}"
        assert not Path("core").exists(), case
        return
    simulated = cli("sim", "core", "--json")
    assert simulated.status == 0, f"{simulated.err}\n{case}"
    assert simulated.json["mismatches"] == 0 < simulated.json["samples"], case
