"""A real recording, jammed, through an adaptive core's Verilog."""

from pathlib import Path

import numpy as np
import pytest
from cores import built, needs_icarus

from benchmarks.gnss.jammers import MAGNITUDE_BITS, jammed, jammers_for
from benchmarks.gnss.product import spec_for
from benchmarks.gnss.recordings import IQ_RADIO, interleaved, open_recording
from lut_hw import make_design

COUNT = 20_000


@pytest.mark.slow
@needs_icarus
def test_a_jammed_recording_goes_through_the_verilog_with_no_mismatch(captures, cli):
    four_tones = jammers_for(IQ_RADIO)["4 tones"]
    samples = jammed(open_recording(IQ_RADIO, captures).samples[:COUNT], four_tones, MAGNITUDE_BITS)
    interleaved(samples).astype(np.int8).tofile("jammed.bin")
    small = spec_for("anti-jam", IQ_RADIO).updated(
        table={"reach": 4, "window": None, "delay": None}
    )
    built(make_design(small), Path("core"))

    checked = cli("sim", "core", "--capture", "jammed.bin", "--format", "cint8", "--json").json
    assert (checked["samples"], checked["mismatches"]) == (COUNT, 0)
    # A core that only passed its input on would match as well.
    applied = cli("apply", "core", "jammed.bin", "--format", "cint8", "-o", "out.cf32", "--json")
    assert applied.json["path_shares"]["predictor"] > 0.8
