"""The build folder's LiteX module, in a small SoC."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from cores import built, needs_icarus, run
from factories import random_design, random_table, windowed_table
from test_gateware import pack

from lut_hw import GoldenModel
from lut_hw.estimators.taps import outside_in

pytest.importorskip("litex", reason="LiteX is not installed")
pytestmark = [pytest.mark.slow, needs_icarus]

HERE = Path(__file__).parent
BEATS = 700  # as in litex_bench.v: so many with stalls, and then as many in bypass with none


@pytest.mark.parametrize(
    ("iq", "guarded", "output", "core", "readmemh"),
    [
        (True, True, "code", {"bypass": True}, False),
        (True, True, "estimate", {"bypass": True, "lanes": 2, "interface": "axi-stream"}, True),
        (False, False, "estimate", {"loadable": True}, False),
    ],
)
def test_a_soc_streams_the_golden_models_samples(tmp_path, iq, guarded, output, core, readmemh):
    channels, lanes = 1 + iq, core.get("lanes", 1)
    table = windowed_table(
        random_table(2, [[2] * 2 * channels]), outside_in(2, 1, channels), guarded
    )
    design = random_design(table, core=core, output={"gain": "auto", "dither": "shaped"})
    built(design, tmp_path / "core", readmemh=readmemh)
    run(tmp_path, sys.executable, HERE / "litex_soc.py", output)
    rows = csv.reader((tmp_path / "csr.csv").read_text().splitlines())
    registers = {row[1]: int(row[2], 0) // 4 for row in rows if row[0] == "csr_register"}
    assert ("repair_bypass" in registers, "repair_trusted" in registers) == (guarded, guarded)

    def words(samples, bits):
        """For each beat, all of I's lanes and then all of Q's."""
        beats = samples.reshape(-1, lanes, channels).transpose(0, 2, 1)
        return [pack(beat.ravel(), bits) for beat in beats]

    codes = np.random.default_rng(0).integers(0, 4, (2 * BEATS * lanes, 2))[
        :, slice(2) if iq else 0
    ]
    bypass = (np.arange(len(codes)) >= BEATS * lanes) & guarded
    wanted = GoldenModel(design).ports(codes, bypass=bypass)[f"out_{output}"]
    folder = tmp_path / "soc" / "gateware"
    (folder / "codes.hex").write_text("".join(f"{word:x}\n" for word in words(codes, 2)))
    addresses = [
        f"-D{name.upper()}={registers.get(f'repair_{name}', registers['repair_samples'])}"
        for name in ("bypass", "samples", "trusted")
    ]
    sources = HERE / "litex_bench.v", "soc.v", tmp_path / "core" / "tone3.v"
    run(folder, "iverilog", "-g2005", "-o", "bench", *addresses, *sources)
    said = [line.split() for line in run(folder, "vvp", "-n", "bench").stdout.splitlines()]

    results = [(int(line[1], 16), int(line[2])) for line in said if line[0] == "beat"]
    expected = words(wanted, 2 if output == "code" else 8)
    assert results == [(word, n % 10 == 9) for n, word in enumerate(expected)]
    facts = {line[0]: int(line[1]) for line in said if line[0] in ("samples", "trusted", "waits")}
    assert (facts["samples"], facts["waits"]) == (len(codes), 0)
    assert not guarded or facts["trusted"] == 0
