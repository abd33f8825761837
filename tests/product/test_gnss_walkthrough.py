"""Follows docs/gnss.md on a synthetic recording.

Its commands are fenced as `shell`, so that test_manual, which has no such recording, leaves them.
"""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from test_manual import ROOT, blocks

from benchmarks.gnss.acquisition import Judge
from benchmarks.gnss.jammers import chirp, jammed
from benchmarks.gnss.recordings import IQ_RADIO, interleaved, synthetic_recording

PAGE = ROOT / "docs" / "gnss.md"


@pytest.mark.slow
def test_the_walk_through_brings_the_satellites_back(cli):
    recording = synthetic_recording(IQ_RADIO, milliseconds=40)
    samples = jammed(recording.samples, chirp(20), magnitude_bits=0.33)
    interleaved(samples).astype(np.int8).tofile("jammed.bin")
    said = {}
    for line in "".join(blocks(PAGE, "shell")).splitlines():
        program, command, *arguments = shlex.split(line)
        run = cli(command, *arguments, *["--dry-run"] * (command == "flash"))
        assert (program, run.status) == ("lut-hw", 0), (line, run.err)
        said[command] = run.out
        if command == "init":  # the page then gives this recording's keys
            text = Path("frontend.toml").read_text()
            for key, value in re.findall(
                r'`(sample_rate|bandwidth) = ("[^"]*")`', PAGE.read_text()
            ):
                text = re.sub(rf"^{key} = .*", f"{key} = {value}", text, flags=re.M)
            Path("frontend.toml").write_text(text)

    assert "sweeping jammer" in said["fit"]
    assert "sample n - 4" in said["apply"]
    assert " 0 mismatches" in said["sim"]
    assert Path(said["flash"].split()[-1]).stat().st_size > 100_000  # a UP5K's bitstream
    judge = Judge(recording)
    assert len(judge(samples).found) <= 1
    assert len(judge(np.fromfile("clean.cf32", np.complex64)[4:]).found) == 5


def test_each_listed_noise_sets_its_share_of_magnitude_bits():
    text = PAGE.read_text()
    shares = re.findall(r"(\d+)%", re.search(r"\| Magnitude bits set .*", text)[0])
    noises = re.findall(r"0\.\d+", re.search(r"\| `noise` .*", text)[0])
    unit = np.abs(np.random.default_rng(0).normal(size=1_000_000))
    counted = [100 * np.mean(float(noise) * unit > 0.5) for noise in noises]
    assert counted == pytest.approx([int(share) for share in shares], abs=0.15)
