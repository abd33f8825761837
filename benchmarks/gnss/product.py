"""lut-hw as a user runs it: `table` on a spec, then `apply` on files of samples."""

import tempfile
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tomli_w

from benchmarks.gnss.recordings import IQ_RADIO, REAL_RADIO, RMS, Radio, interleaved
from benchmarks.process import run_lut_hw, spec_named
from lut_hw import Spec, parse_spec
from lut_hw.estimators.types import Samples
from lut_hw.spec.example_specs import example_texts


class Entry(NamedTuple):
    """A spec, and the board that its table is sized for."""

    spec: Spec
    board: str


def entries() -> dict[str, Entry]:
    """The cores that the benchmarks can run, by name."""
    return {
        "max2771": Entry(for_added_jammers("max2771"), "ulx3s-12f"),
        "max2771-small": Entry(for_added_jammers("max2771"), "icebreaker"),
        "tracking-iq": Entry(tracker_alone(iq=True), "icebreaker"),
        "tracking-real": Entry(tracker_alone(iq=False), "icebreaker"),
        "jammer-monitor": Entry(for_added_jammers("jammer-monitor"), "ulx3s-12f"),
        # These are the bandwidths that `apply` finds in PocketSDR's recordings.
        "anti-jam-iq": Entry(anti_jam_for(IQ_RADIO, "2.13 MHz"), "ulx3s-12f"),
        "anti-jam-real": Entry(anti_jam_for(REAL_RADIO, "2.48 MHz"), "ulx3s-12f"),
    }


def for_added_jammers(name: str) -> Spec:
    """An example, with the front end and the jammer that `jammers.jammed` gives it.

    That adds a jammer to a recording behind its filter, and then holds the rms exactly.
    """
    sections = tomllib.loads(example_texts()[name])
    adc = {"bits": 2, "iq": True, "agc": True, "coding": "sign-magnitude"}
    sections["adc"] = adc | (
        {"noise": 0.513, "sample_rate": "16 MHz"} if name == "max2771" else {"noise": 0.5}
    )
    sections["interferer"] = [{"kind": "jammer", "level_db": [0, 30], "rate": 0.015}]
    return parse_spec(tomli_w.dumps(sections), name)


def anti_jam_for(radio: Radio, bandwidth: str) -> Spec:
    """That example with a recording's own front end, and the gain control of `jammers.jammed`."""
    adc = {
        "iq": radio.iq,
        "sample_rate": f"{radio.sample_rate:.0f} Hz",
        "intermediate_frequency": None if radio.iq else f"{radio.intermediate:.0f} Hz",
        "bandwidth": bandwidth,
    }
    gain_control = {"agc": True, "agc_error_db": None, "noise": RMS}
    return spec_named("anti-jam").updated(adc=adc | gain_control)


def tracker_alone(iq: bool) -> Spec:
    """That form of jammer-monitor without its window table."""
    sections = for_added_jammers("jammer-monitor").to_dict()
    sections["adc"]["iq"] = iq
    sections["table"] = {"layout": "tracking"}
    del sections["interferer"][0]["rate"], sections["name"]
    return parse_spec(tomli_w.dumps(sections), "tracker")


class Product:
    """Designs an entry's table in an empty `folder`. Call it to clean samples."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self._folder = name, folder
        self.spec, self.board = entries()[name]
        (folder / "spec.toml").write_text(self.spec.to_toml())
        made = run_lut_hw(f"table spec.toml -o table.npz --board {self.board} --json", folder)
        self.facts, self.seconds = made.json, made.seconds

    def __call__(self, samples: Samples) -> Samples:
        """The core's estimates for what `two_bits` gives, with the core's delay taken off."""
        interleaved(samples).astype(np.int8).tofile(self._folder / "in.bin")
        raw_type, out = ("cint8", "out.cf32") if self.spec.adc.iq else ("int8", "out.f32")
        run_lut_hw(f"apply table.npz in.bin --format {raw_type} -o {out}", self._folder)
        estimates = np.fromfile(
            self._folder / out, np.complex64 if self.spec.adc.iq else np.float32
        )
        return np.roll(estimates, -self.facts["delay"])


@contextmanager
def designed(names: Iterable[str]) -> Iterator[list[Product]]:
    """Those entries' products, each announced with its size."""
    with tempfile.TemporaryDirectory() as root:
        products = [Product(name, Path(tempfile.mkdtemp(dir=root))) for name in names]
        for product in products:
            size = f"{product.facts['table_bytes']:,} bytes for {product.board}"
            print(f"{product.name}: {size}, designed in {product.seconds:.0f} s", flush=True)
        yield products
