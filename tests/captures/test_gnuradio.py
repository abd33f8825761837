"""The GNU Radio block, in flow graphs that GNU Radio's own Python runs."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from factories import random_design, random_table, windowed_table

from lut_hw import GoldenModel, save_design
from lut_hw.estimators.taps import outside_in

GRCC = shutil.which("grcc")
needs_gnu_radio = pytest.mark.skipif(not GRCC, reason="GNU Radio is not installed")
DESIGN = "my $table.npz"
OLDER, STATE = ".grc_gnuradio", ".local/state/gnuradio"


def flow_graph(kind, emit):
    """From a file to a file, as GNU Radio Companion saves it. JSON is YAML."""

    def block(name, kind, **parameters):
        states = {"coordinate": [0, 0], "rotation": 0, "state": "enabled"}
        return {"name": name, "id": kind, "parameters": parameters, "states": states}

    options = {"id": "chain", "generate_options": "no_gui", "run_options": "run"}
    return {
        "options": {"parameters": options, "states": block("", "")["states"]},
        "blocks": [
            block("source", "blocks_file_source", file="in.bin", type=kind, repeat="False"),
            block("core", "lut_hw_apply", design=DESIGN, type=kind, full_scale="4", emit=emit),
            block("sink", "blocks_file_sink", file="out.bin", type=kind),
        ],
        "connections": [["source", "0", "core", "0"], ["core", "0", "sink", "0"]],
        "metadata": {"file_format": 1},
    }


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("GRC_HIER_PATH", "GRC_BLOCKS_PATH", "GR_STATE_PATH", "XDG_STATE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return tmp_path


@pytest.fixture
def through(cli, tmp_path, home):
    """Installs the block in a home of its own. Call it to compile and run the flow graph."""
    assert cli("gnuradio").status == 0
    (home / STATE).mkdir(parents=True, exist_ok=True)  # as Companion does, from 3.10.11
    python = Path(GRCC).read_text().partition("\n")[0].removeprefix("#!").split()

    def run(design, levels, kind, emit):
        save_design(design, tmp_path / DESIGN)
        (2 * levels - 3).astype("f4").tofile("in.bin")
        Path("chain.grc").write_text(json.dumps(flow_graph(kind, emit)))
        for command in ([GRCC, "chain.grc"], [*python, "chain.py"]):
            done = subprocess.run(command, capture_output=True, text=True, timeout=120)
            assert done.returncode == 0, done.stdout + done.stderr
        return np.fromfile("out.bin", "f4"), done.stderr

    return run


def design_of(channels):
    table = random_table(2, [[2] * 2 * channels])
    return random_design(windowed_table(table, outside_in(2, 1, channels), guarded=True))


@pytest.mark.slow
@needs_gnu_radio
@pytest.mark.parametrize(
    ("kind", "emit", "shape"), [("complex", "estimate", (500_001, 2)), ("float", "level", (7,))]
)
def test_a_flow_graph_gives_every_sample_of_the_golden_model(through, kind, emit, shape):
    design, levels = design_of(len(shape)), np.random.default_rng(0).integers(0, 4, shape)
    ports = GoldenModel(design).ports(levels)
    wanted = ports["out_estimate"] / 128 if emit == "estimate" else 2.0 * ports["out_code"] - 3
    assert np.array_equal(through(design, levels, kind, emit)[0], wanted.ravel())


@pytest.mark.slow
@needs_gnu_radio
def test_a_design_of_the_wrong_type_ends_the_flow_graph_with_its_cause(through):
    results, said = through(design_of(2), np.zeros(101), "float", "estimate")
    assert not len(results) and "I and Q are needed" in said and "status 2" in said


def test_the_block_goes_where_the_companion_looks_and_spares_a_users_file(cli, monkeypatch):
    monkeypatch.setenv("GRC_HIER_PATH", "blocks")
    files = cli("gnuradio", "--json").json["files"]
    assert [Path(name).parent.name for name in files if Path(name).is_file()] == ["blocks"] * 2
    assert cli("gnuradio").status == 0
    Path("gr_lut_hw.py").write_text("mine")
    assert (cli("gnuradio", "-o", ".").status, Path("gr_lut_hw.py").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    ("variables", "folder"),
    [
        ({}, OLDER),
        ({}, STATE),
        ({"XDG_STATE_HOME": "x"}, "x/gnuradio"),
        ({"XDG_STATE_HOME": "x", "GR_STATE_PATH": "g"}, "g"),
    ],
)
def test_each_folder_has_the_block_and_its_import_line_names_it(
    cli, home, monkeypatch, variables, folder
):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(home / value))
    assert cli("gnuradio").status == 0 and (home / folder / "gr_lut_hw.py").is_file()
    lines = (home / folder / "lut_hw_apply.block.yml").read_text().splitlines()
    monkeypatch.setattr(sys, "path", sys.path.copy())
    exec(next(line for line in lines if "sys.path" in line).strip(), {})
    assert str(home / folder) in sys.path


def test_a_users_blocks_in_the_older_folder_are_not_hidden(cli, home):
    (home / OLDER).mkdir()
    (home / OLDER / "mine.block.yml").touch()
    assert cli("gnuradio").status == 0 and not (home / STATE).exists()
