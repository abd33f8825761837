"""Writing samples in chunks, in the format that a file's name gives, and never over a user's file.

A raw file cannot carry our mark. So SigMF metadata is written beside it, which has the mark and the
samples' hash, and the raw file is replaced only while it still has that hash.
"""

import hashlib
import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from lut_hw.captures.column import Numbers
from lut_hw.captures.encoders import DATA, ENCODERS, META, Samples, sigmf_recording
from lut_hw.captures.readers.raw import RAW_EXTENSIONS, SampleType
from lut_hw.errors import InputError
from lut_hw.storage.files import MARK, check_file, write_file

SAMPLE_TYPES = ("int8", "uint8", "int16", "float32")


def check_output(
    path: Path,
    command: str,
    inputs: Iterable[Path] = (),
    *,
    iq: bool = False,
    sample_type: str | None = None,
) -> None:
    """Refuse a destination that `write_samples` would refuse, or that is one of `inputs`."""
    _stored_type(path, iq, sample_type)
    sources = list(inputs)
    for target, is_ours in _targets(path, command):
        if target.exists() and any(target.samefile(source) for source in sources):
            raise InputError(f"{target} is the input. Choose another name for the output.")
        check_file(target, is_ours)


def write_samples(
    path: Path,
    chunks: Iterable[Numbers],
    *,
    count: int,
    dtype: DTypeLike,
    sample_rate: float | None,
    command: str,
    iq: bool = False,
    sample_type: str | None = None,
    peak: float = 1.0,
) -> float:
    """Write `count` samples of `dtype` in the format that the path's extension names.

    I/Q samples have a complex `dtype`, or with `iq` are rows of I and Q. `sample_type`, one of
    `SAMPLE_TYPES`, is what the file stores, and makes a file of any other extension raw.

    Integers are written as they are. Floats that are stored as integers are multiplied by the
    scale, which is returned: the largest power of two that keeps `peak`, the largest magnitude of
    a real number among them, in range. Any beyond the range saturate.

    It replaces only a file that the same `command` wrote, and only once the new one is whole.
    """
    given = np.empty(0, dtype)
    iq = iq or given.dtype.kind == "c"
    check_output(path, command, iq=iq, sample_type=sample_type)
    stored = (_stored_type(path, iq, sample_type) or given.real.dtype).newbyteorder("<")
    rows = (_rows(chunk, iq) for chunk in chunks)
    scale, note = 1.0, ""
    if stored.kind != "f" and given.real.dtype.kind == "f":
        limits = np.iinfo(stored)
        # A power of two leaves a table's words exact, if the type is as wide as they are.
        scale = 2.0 ** (limits.bits - 1 - math.ceil(math.log2(peak or 1.0)))
        zero = limits.max / 2 if stored.kind == "u" else 0  # 127.5, as from an RTL-SDR
        rows = (
            np.rint(row * np.float64(scale) + zero).clip(limits.min, limits.max) for row in rows
        )
        note = f"Each number is {scale:g} times the value on full scale, plus {zero:g}."
    elif stored.kind != "f" and not np.can_cast(given.dtype, stored):
        rows = (_fitting(row, stored, path) for row in rows)
    samples = Samples(rows, count, stored, 1 + iq, sample_rate, f"{MARK} {command}", note)

    (target, is_ours), *others = _targets(path, command)
    with write_file(target, is_ours) as scratch:
        if others:
            dataset = None if path.suffix.lower() in (META, DATA) else path.name
            with write_file(others[0][0], lambda checked: True) as data, data.open("wb") as file:
                scratch.write_bytes(sigmf_recording(file, samples, dataset))
        else:
            with scratch.open("wb") as file:
                ENCODERS[path.suffix.lower()](file, samples)
    return scale


def _stored_type(path: Path, iq: bool, asked: str | None) -> np.dtype[Any] | None:
    """The type of the file's numbers, if its name or `asked` gives one."""
    if asked not in (None, *SAMPLE_TYPES):
        raise InputError(f"cannot write {asked!r:.60}. Choose from: {', '.join(SAMPLE_TYPES)}.")
    suffix = path.suffix.lower()
    if suffix[1:] in RAW_EXTENSIONS:
        sample = SampleType.named(suffix[1:])
        named = np.dtype(f"{sample.kind}{sample.bits // 8}")
        if sample.is_complex and not iq:
            raise InputError(
                f"the name {path} says I/Q, and these samples are real. "
                f"End it in .{sample.kind}{sample.bits}."
            )
        if asked and named != asked:
            raise InputError(f"the name {path} says {named}, not {asked}. Change one of them.")
        return named
    if not asked and suffix not in (*ENCODERS, META, DATA):
        raw = ".cs8, .cs16 or .cf32" if iq else ".i8, .i16 or .f32"
        raise InputError(
            f"the name {path} does not say which format to write. End it in "
            f"{', '.join(ENCODERS)} or {META}, or for raw samples in {raw}."
        )
    return np.dtype(asked) if asked else None


def _rows(chunk: Numbers, iq: bool) -> Numbers:
    """A row for each sample: its value, or its I and Q."""
    if np.iscomplexobj(chunk):
        chunk = np.stack([chunk.real, chunk.imag], axis=1)
    return np.reshape(chunk, (len(chunk), 1 + iq))


def _fitting(codes: Numbers, stored: np.dtype[Any], path: Path) -> Numbers:
    if len(wrong := codes[codes.astype(stored) != codes]):
        raise InputError(f"{path} holds {stored}, too narrow for {wrong[0]}. Write a wider type.")
    return codes


def _targets(path: Path, command: str) -> list[tuple[Path, Callable[[Path], bool]]]:
    """The files to write, each with the test of whether it may be replaced; metadata first."""

    def is_ours(file: Path) -> bool:
        with file.open("rb") as opened:
            return f"{MARK} {command}".encode() in opened.read(1024)

    if path.suffix.lower() in ENCODERS:
        return [(path, is_ours)]
    if path.suffix.lower() in (META, DATA):
        meta, data = path.with_suffix(META), path.with_suffix(DATA)
    else:
        meta, data = path.parent / f"{path.name}{META}", path

    def is_our_data(file: Path) -> bool:
        if not (meta.is_file() and is_ours(meta)):
            return False
        with file.open("rb") as opened:
            return hashlib.file_digest(opened, "sha512").hexdigest().encode() in meta.read_bytes()

    return [(meta, is_ours), (data, is_our_data)]
