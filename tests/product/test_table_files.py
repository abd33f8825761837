"""Table files: whole, damaged, foreign, and from other versions."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from factories import random_design, random_table
from hypothesis import given
from hypothesis import strategies as st

from lut_hw import GoldenModel, InputError, load_spec, make_design, open_design, save_design
from lut_hw.errors import LutHwWarning
from lut_hw.link.identity import table_digest

DATA = Path(__file__).parent.parent / "data"
DESIGN = random_design(random_table(3, [[3, 2], [0, 3], [3]], [5, 16]))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "t.npz"
    save_design(DESIGN, path)
    return path


def rewritten(saved, path, **changes):
    with np.load(saved, allow_pickle=False) as arrays:
        np.savez(path, **dict(arrays) | changes)
    return path


def is_the_design(found):
    same_words = all(map(np.array_equal, found.table.words, DESIGN.table.words))
    return same_words and (found.spec, found.table.shape) == (DESIGN.spec, DESIGN.table.shape)


def test_a_design_comes_back_whole_and_saves_to_the_same_bytes(saved, tmp_path):
    found = open_design(saved)
    assert is_the_design(found)
    assert found.prediction == DESIGN.prediction
    save_design(found, tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()


def test_version_1_files_still_open_and_compute_the_same():
    """These files are never regenerated: every later release must pass this test on them."""
    design = open_design(DATA / "version1-build" / "table.npz")
    assert design.spec == load_spec(DATA / "version1.toml")
    codes, estimates, out_codes = np.loadtxt(DATA / "version1-vectors.txt", int).T
    found = GoldenModel(design).run(codes)
    assert np.array_equal(found[0], estimates)
    assert np.array_equal(found[1], out_codes)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("version2", "version2-build"),
        ("version2-tracking", "version2-tracking.npz"),
        ("version3", "version3-build"),
        ("version4", "version4-build"),
        ("version4-wideband", "version4-wideband.npz"),
        ("version4-staggered", "version4-staggered.npz"),
    ],
)
def test_later_files_still_open_and_compute_the_same(name, table):
    """These files are never regenerated either."""
    design = open_design(DATA / table)
    assert design.spec == load_spec(DATA / f"{name}.toml")
    with np.load(DATA / f"{name}-vectors.npz") as stored:
        ports = dict(stored)
    found = GoldenModel(design).ports(ports.pop("in_code"))
    assert found.keys() == ports.keys()
    assert all(np.array_equal(found[port], ports[port]) for port in ports)


def test_an_adaptive_design_with_no_watch_computes_the_same_and_warns(tmp_path):
    """A release wrote these two files, which are never regenerated."""
    with pytest.warns(LutHwWarning, match="square data.*Make it again"):
        design = open_design(DATA / "version3-adaptive.npz")
    with np.load(DATA / "version3-adaptive-vectors.npz") as stored:
        ports = dict(stored)
    found = GoldenModel(design).ports(ports.pop("in_code"))
    assert all(np.array_equal(found[port], ports[port]) for port in ports)
    assert table_digest(design) == "09d624b4"
    # A release would run a new design without its watch, so it must refuse that one's file.
    for own, version in [(design, 3), (make_design(design.spec), 4)]:
        save_design(own, tmp_path / "again.npz")
        assert np.load(tmp_path / "again.npz")["format_version"] == version
    assert table_digest(open_design(tmp_path / "again.npz")) == table_digest(own)


@pytest.mark.parametrize(
    "version", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))]
)
def test_a_stored_build_folder_still_matches_the_golden_model(cli, version):
    run = cli("sim", DATA / f"version{version}-build", "--json")
    assert (run.status, run.json["mismatches"]) == (0, 0)
    assert run.json["words_read"] == run.json["words"]


def test_a_newer_file_is_named_as_such(saved, tmp_path):
    with pytest.raises(InputError, match=r"version 5, from a newer lut-hw.*Upgrade"):
        open_design(rewritten(saved, tmp_path / "new.npz", format_version=5))


@pytest.mark.parametrize(
    "changes",
    [
        {"stage0": np.full(32, 99)},
        {"stage1": np.zeros(3, int)},
        {"stage2": np.zeros(128)},
        {"stage2": np.array([print] * 128)},
        {"description": np.array(b"[]")},
    ],
)
def test_impossible_contents_are_damage(saved, tmp_path, changes):
    with pytest.raises(InputError, match="damaged"):
        open_design(rewritten(saved, tmp_path / "bad.npz", **changes))


def test_a_header_that_claims_a_huge_array_allocates_nothing(saved, tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<i2", "fortran_order": False, "shape": (1 << 40,)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "huge.npz", "w") as new:
        for name in old.namelist():
            new.writestr(name, header.getvalue() if name == "stage0.npy" else old.read(name))
    with pytest.raises(InputError, match="damaged"):
        open_design(tmp_path / "huge.npz")


@given(st.data())
def test_a_cut_or_a_flipped_byte_never_gives_another_table(saved, data):
    content = bytearray(saved.read_bytes())
    at = data.draw(st.integers(0, len(content) - 1))
    if data.draw(st.booleans()):
        del content[at:]
    else:
        content[at] ^= data.draw(st.integers(1, 255))
    path = saved.with_name("changed.npz")
    path.write_bytes(content)
    try:
        assert is_the_design(open_design(path))
    except InputError as error:
        assert "damaged or truncated" in str(error) or "not a lut-hw table" in str(error)


def test_someone_elses_archive_is_neither_read_nor_replaced(tmp_path):
    path = tmp_path / "mine.npz"
    np.savez(path, samples=[1, 2])
    with pytest.raises(InputError, match="not a lut-hw table file"):
        open_design(path)
    with pytest.raises(InputError, match="not lut-hw's to replace"):
        save_design(DESIGN, path)
    assert np.load(path)["samples"].tolist() == [1, 2]
