"""Cores with a delay, a stride, a guard or I/Q, on random tables, against a plain model."""

import numpy as np
import pytest
from cores import built, lint, needs_icarus, run, write_verilog
from factories import random_design, random_table, windowed_table

from lut_hw import GoldenModel, open_design, save_design
from lut_hw.estimators.taps import in_time, outside_in
from lut_hw.export import open_build
from lut_hw.export.verification import verify
from lut_hw.parts.window.coverage import Coverage, Routes, trusted_runs


def delayed(order=lambda taps: taps, stride=1, **kinds):
    table = random_table(3, [[2, 0, 3], [3], [1, 3], [3]], [5, 150, 33], fraction_bits=6)
    return windowed_table(table, order(outside_in(7, 3, 1, stride)), **kinds)


def iq(delay=1, order=lambda taps: taps, stride=1, **kinds):
    table = random_table(2, [[2, 1], [2], [0, 2], [2]], [6, 20, 5], value_bits=6, fraction_bits=4)
    return windowed_table(table, order(outside_in(3, delay, 2, stride)), **kinds)


def plain_model(table, levels):
    """The estimates and the trusted flags, one sample at a time, as the manual describes them."""
    shape, top = table.shape, (1 << table.shape.bits) - 1
    samples = levels.reshape(len(levels), -1).tolist()
    views = [samples, [[sample[-1], top - sample[0]] for sample in samples]][: shape.channels]
    estimates, flags, trusted, cusum, group = [], [], True, 4095, 0
    for n in range(len(samples)):
        row = []
        for view, own in zip(views, (table, table.q_table or table), strict=False):

            def level(offset, channel, view=view, n=n):
                at = n - shape.delay + offset
                return view[at][channel] if at >= 0 else (top + 1) // 2

            word, taps = 0, iter(shape.taps)
            for stage, words in zip(shape.stages, own.words, strict=True):
                address = word
                for kept in stage.mask:
                    address = address * 2**kept + level(*next(taps)) // 2 ** (shape.bits - kept)
                word = int(words[address])
            group += int(own.scores[address]) if shape.guarded else 0
            raw = ((level(0, 0) + 0.5) * 2 / (top + 1) - 1) / shape.scale
            row.append(word if trusted else raw)
        estimates.append(row)
        flags.append(trusted)
        if n % 16 == 15:
            if n - 15 >= (shape.window - 1) * shape.stride:
                cusum += group
                if cusum > 4095:
                    trusted, cusum = True, 4095
                elif cusum < (2048 if trusted else 0):
                    trusted, cusum = False, 0
            group = 0
    return np.array(estimates).reshape(levels.shape), flags


TABLES = {
    "delay": delayed(),
    "guard, in time": delayed(in_time, guarded=True),
    "iq": iq(delay=0),
    "iq, guard": iq(guarded=True),
    "iq, own q": iq(2, in_time, guarded=True, own_q=True),
    "stride": delayed(in_time, stride=3),
    "iq, stride, guard": iq(stride=10, guarded=True),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_golden_model_follows_the_manual_in_any_chunks(name, tmp_path):
    table, rng = TABLES[name], np.random.default_rng(0)
    save_design(random_design(table), tmp_path / "table.npz")
    model = GoldenModel(open_design(tmp_path / "table.npz"))
    levels = rng.integers(0, 1 << table.shape.bits, (3000, 2))
    levels[1000:2000] = table.shape.rest_level  # where `windowed_table` puts the best score
    levels = levels if table.shape.channels == 2 else levels[:, 0]
    parts = [model.ports(part) for part in np.split(levels, [0, 1, 7, 500, 1501])]
    estimates, flags = plain_model(table, levels)
    assert np.array_equal(np.concatenate([part["out_estimate"] for part in parts]), estimates)
    if table.shape.guarded:
        assert np.concatenate([part["out_trusted"] for part in parts]).tolist() == flags
        assert np.count_nonzero(np.diff(flags)) >= 3


@needs_icarus
@pytest.mark.parametrize(
    ("name", "core", "family"),
    [
        ("guard, in time", {"lanes": 8}, None),
        pytest.param("delay", {"lanes": 2}, "ice40", marks=pytest.mark.slow),
        pytest.param(
            "guard, in time", {"interface": "axi-stream"}, "ice40", marks=pytest.mark.slow
        ),
        pytest.param("stride", {"lanes": 2}, "ice40", marks=pytest.mark.slow),
        pytest.param(
            "iq, stride, guard", {"lanes": 4, "loadable": True}, "ecp5", marks=pytest.mark.slow
        ),
        pytest.param("iq", {}, None, marks=pytest.mark.slow),
        pytest.param(
            "iq, guard", {"lanes": 4, "interface": "axi-stream"}, "ecp5", marks=pytest.mark.slow
        ),
        pytest.param("iq, own q", {"lanes": 2, "loadable": True}, None, marks=pytest.mark.slow),
    ],
)
def test_the_verilog_equals_the_golden_model(name, core, family, tmp_path):
    folder = built(random_design(TABLES[name], core=core), tmp_path / "build", family)
    outcome = verify(open_build(folder), simulator="icarus")
    assert (outcome.faults, outcome.words_read) == ((), outcome.words)
    assert outcome.samples > 8000


@needs_icarus
def test_a_wrong_trusted_flag_is_a_mismatch(tmp_path):
    folder = built(random_design(TABLES["iq, guard"], core={"lanes": 8}), tmp_path / "build")
    text = (folder / "tone3.v").read_text()
    (folder / "tone3.v").write_text(text.replace("was_trusted <= trusted", "was_trusted <= 1'b1"))
    with pytest.warns(match="edited"):
        outcome = verify(
            open_build(folder), capture=[np.zeros((800, 2), np.uint8)], simulator="icarus"
        )
    assert "status bits" in outcome.faults[0]


@pytest.mark.parametrize("core", [{"lanes": 8, "interface": "axi-stream"}, {"loadable": True}])
def test_the_verilog_is_clean_under_lint(core, tmp_path):
    write_verilog(random_design(TABLES["iq, own q"], core=core), tmp_path)
    assert lint(tmp_path, "tone3.v") == []


@pytest.mark.parametrize("name", ["guard, in time", "iq, own q"])
def test_aimed_inputs_read_every_reachable_word_while_the_table_is_trusted(name):
    table, design = TABLES[name], random_design(TABLES[name])
    routes, seen = Routes(table, np.random.default_rng(0)), Coverage(table)
    for piece in trusted_runs(table.shape, design.stream, Coverage(table).complete(routes, 10**6)):
        assert GoldenModel(design).ports(piece)["out_trusted"].all()
        seen.add(piece)
    assert all(np.array_equal(read, routes.reachable(n)) for n, read in enumerate(seen.read))


@pytest.mark.parametrize("name", ["stride", "iq, stride, guard"])
def test_with_a_stride_the_stimulus_still_reads_every_reachable_word(name):
    table, design = TABLES[name], random_design(TABLES[name])
    routes, seen = Routes(table, np.random.default_rng(0)), Coverage(table)
    for run_of_levels in design.parts[0].stimulus(design.spec, design.stream, 10**6):
        seen.add(run_of_levels)
    assert all(np.array_equal(read, routes.reachable(n)) for n, read in enumerate(seen.read))


@pytest.mark.parametrize(
    "table", [iq(), iq(2, in_time, own_q=True), iq(stride=4)], ids=["shared", "own q", "stride"]
)
def test_the_c_header_gives_both_channels(table, tmp_path):
    folder = built(random_design(table), tmp_path / "build")
    levels = np.random.default_rng(0).integers(0, 4, (60, 2))
    (folder / "main.c").write_text(
        f'#include <stdio.h>\n#include "tables/tone3.h"\n'
        f"uint8_t x[] = {{{', '.join(map(str, levels.ravel()))}}};\n"
        "int main(void) { for (int n = 0; n <= 60 - TONE3_SPAN; n++)"
        'printf("%d %d ", '
        "tone3_estimate(x + 2 * n), tone3_estimate_q(x + 2 * n)); }"
    )
    run(folder, "gcc", "-Wall", "-Werror", "main.c", "-o", "main")
    printed = list(map(int, run(folder, folder / "main").stdout.split()))
    assert printed == plain_model(table, levels)[0][2 * table.shape.stride :].ravel().tolist()
