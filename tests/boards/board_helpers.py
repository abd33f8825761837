"""Small builds for the board tests."""

import shutil
from pathlib import Path

import pytest
from factories import random_design, random_table, windowed_table

from lut_hw.estimators.taps import outside_in
from lut_hw.export import open_build
from lut_hw.export.build import write_core
from lut_hw.hardware.chip_model import convert_sources
from lut_hw.hardware.synth import write_sources

DATA = Path(__file__).parents[1] / "data"
# Loadable cores for an iCEstick, as releases aa0a7a1 and 15aeb67 built and synthesised them. The
# second has a guard and a delay, which version 1 could not describe.
FLASHED = {version: DATA / f"version{version}-flashed" for version in (1, 2)}

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
needs_icestorm = pytest.mark.skipif(
    not (shutil.which("icebox_vlog") and shutil.which("iverilog")),
    reason="IceStorm or Icarus is not installed",
)


def small_design(seed=0, bits=3, **sections):
    """Three stages of one block RAM each, in either family."""
    table = random_table(bits, [[bits, bits], [bits], [bits]], [16, 16], seed=seed)
    return random_design(table, **sections)


def guarded_design(iq=False, own_q=False, seed=0, stride=1, **sections):
    """A 2-bit table with a delay, whose guard soon distrusts random codes."""
    masks = [[2, 2], [2], [2]]
    table = random_table(2, masks, [6, 5], value_bits=6, fraction_bits=4, seed=seed)
    taps = outside_in(2, 1, 2, stride) if iq else outside_in(4, 2, 1, stride)
    return random_design(windowed_table(table, taps, guarded=True, own_q=own_q), **sections)


def make_build(folder, design, family=None):
    folder.mkdir(parents=True)
    write_core(design, folder, family)
    return open_build(folder)


def top_level_model(build, plan, folder):
    """What `synth` would start from, for a simulator. `build` must be for the board's family."""
    sources = folder / "sources"
    sources.mkdir()
    assert write_sources(build, plan, sources) == plan
    return convert_sources(plan.board.family, sources / f"{plan.name}.il", build.sources, folder)
