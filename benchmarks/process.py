"""Timing whole processes, and printing results as Markdown."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lut_hw import Spec, parse_spec
from lut_hw.spec.example_specs import example_texts

_TWO_BIT_CW = """
name = "two_bit_cw"
adc = { bits = 2, noise = 0.0875, sample_rate = "16.368 MHz", coding = "sign-magnitude" }
signal = { kind = "noise" }
interferer = [{ kind = "tone", amplitude = 0.696, frequency = "4.5 MHz" }]
table = { window = 16 }
output = { bits = 6, coding = "twos-complement" }
core = { guard = true }
"""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    cpu_seconds: float  # on all cores together
    megabytes: float  # at the peak; Linux never reports less than this process held at the fork
    output: str

    @property
    def json(self) -> Any:
        return json.loads(self.output)


def run_python(
    arguments: list[str], folder: Path, status: int = 0, environment: dict[str, str] | None = None
) -> Cost:
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        quiet = subprocess.DEVNULL if status else None
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=output, stderr=quiet, env=environment
        )
        _, ended, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(ended)
        if process.returncode != status:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        peak = usage.ru_maxrss / (1 << 20 if sys.platform == "darwin" else 1 << 10)
        return Cost(seconds, usage.ru_utime + usage.ru_stime, peak, output.read())


def run_lut_hw(
    arguments: str, folder: Path, status: int = 0, environment: dict[str, str] | None = None
) -> Cost:
    return run_python(["-m", "lut_hw", *arguments.split()], folder, status, environment)


def spec_named(name: str) -> Spec:
    """An example, or "2-bit-cw": white noise under a known line 15 dB over it, at a fixed gain."""
    return parse_spec(_TWO_BIT_CW if name == "2-bit-cw" else example_texts()[name], name)


def example(name: str, **table: Any) -> Spec:
    """An example spec with no guard and no delay, and with some keys of its [table] changed."""
    return spec_named(name).updated(table={"delay": None} | table, core={"guard": None})


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
