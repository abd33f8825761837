"""Each sample type in each format, as a reader that is not ours gives it back."""

import wave

import numpy as np
import pytest
import sigmf
from factories import random_design, random_table, windowed_table
from scipy.io import wavfile

from lut_hw.captures.writers import SAMPLE_TYPES
from lut_hw.design.tablefile import save_design
from lut_hw.estimators.taps import outside_in
from lut_hw.gateware.golden import GoldenModel

COUNT = 201  # odd, since a WAV chunk of odd length needs a pad byte


def read_sigmf(path, stored):
    recording = sigmf.fromfile(path, autoscale=False)
    recording.validate()
    kind = f"{stored[0]}{8 * np.dtype(stored).itemsize}{'' if '8' in stored else '_le'}"
    assert recording.get_global_field("core:datatype")[1:] == kind
    return recording.read_samples()


def read_npy(path, stored):
    array = np.load(path)
    assert array.real.dtype == stored
    return array


def read_wav(path, stored):
    array = wavfile.read(path)[1]
    assert array.dtype == {"int8": "int16"}.get(stored, stored)  # WAV has no signed bytes
    assert path.stat().st_size == 8 + int.from_bytes(path.read_bytes()[4:8], "little")
    if stored != "float32":
        with wave.open(str(path)) as file:
            assert file.readframes(2 * COUNT) == array.tobytes()
    return array


READERS = {
    "npy": read_npy,
    "csv": lambda path, stored: np.loadtxt(path, stored, delimiter=","),
    "txt": np.loadtxt,
    "wav": read_wav,
    "sigmf": read_sigmf,
    "sigmf-meta": read_sigmf,
    "bin": np.fromfile,
}


@pytest.fixture(params=[False, True], ids=["real", "iq"])
def ports(request, tmp_path):
    """What the core gives for in.npy. Its table is in table.npz."""
    table, shape = random_table(2, [[2, 2]], value_bits=7), (COUNT,)
    if request.param:
        table, shape = windowed_table(table, outside_in(1, 0, 2)), (COUNT, 2)
    design = random_design(table, adc={"sample_rate": "2 MHz", "coding": "sign-magnitude"})
    save_design(design, tmp_path / "table.npz")
    codes = np.random.default_rng(0).integers(0, 4, shape)
    np.save(tmp_path / "in.npy", codes)
    return GoldenModel(design).ports(codes)


@pytest.mark.parametrize("suffix", READERS)
def test_each_type_in_each_format(cli, tmp_path, ports, suffix, monkeypatch):
    monkeypatch.setattr("lut_hw.captures.plausibility.warn_if_unlikely", lambda *given: None)
    path = tmp_path / f"out.{suffix}"

    def written(stored, emit):
        run = cli(*f"apply table.npz in.npy -o {path} --sample-type {stored} --json".split(), *emit)
        numbers = READERS[suffix](path, stored).ravel()
        parts = numbers.view(numbers.real.dtype) if np.iscomplexobj(numbers) else numbers
        return parts.astype(float), run.json["scale"]

    for stored in SAMPLE_TYPES:
        if (suffix, stored) == ("wav", "uint16"):
            assert (
                cli("apply", "table.npz", "in.npy", "-o", path, "--sample-type", stored).status == 2
            )
            continue
        numbers, scale = written(stored, [])
        assert scale == {"int16": 32768, "uint16": 32768, "float32": 1}.get(stored, 128)
        zero = {"uint8": 128 if suffix == "wav" else 127.5, "uint16": 32767.5}.get(stored, 0)
        assert abs(numbers - zero - scale * ports["out_estimate"].ravel() / 64).max() == zero % 1
        assert np.array_equal(written(stored, ["--emit", "code"])[0], ports["out_code"].ravel())
        if not stored.startswith("u"):
            levels = np.array([1, 3, -1, -3])[ports["out_code"].ravel()]
            assert np.array_equal(written(stored, ["--emit", "level"])[0], levels)


def test_levels_are_refused_in_a_type_with_no_sign(cli, ports):
    run = cli("apply", "table.npz", "in.npy", "-o", "out.u8", "--emit", "level")
    assert run.status == 2 and "Write int8" in run.err


def test_raw_bytes_from_an_automatic_gain_are_levels_that_any_receiver_takes(cli, tmp_path):
    design = random_design(random_table(3, [[3, 3]]), output={"gain": "auto"})
    save_design(design, tmp_path / "table.npz")
    np.save("in.npy", codes := np.random.default_rng(0).integers(0, 8, COUNT))
    estimates, levels = GoldenModel(design).run(codes)
    assert cli("apply", "table.npz", "in.npy", "-o", "out.i8", "--json").json["emit"] == "level"
    assert np.array_equal(np.fromfile("out.i8", "i1"), 2 * levels.astype(int) - 7)
    cli("apply", "table.npz", "in.npy", "-o", "out.i8", "--emit", "estimate")
    assert np.array_equal(np.fromfile("out.i8", "i1"), estimates)
