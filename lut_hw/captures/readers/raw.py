"""Samples stored back to back: raw files, and the bodies of the other binary formats."""

import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from lut_hw.captures.column import MAX_COLUMNS, Column, Contents, Numbers
from lut_hw.captures.options import CaptureOptions
from lut_hw.errors import InputError, LutHwError

RAW_HELP = (
    "Name the sample type with --format: int8, uint8, int16, uint16, int32, float32, float64, or "
    "packed uint1, uint2, int2, uint4, int4. Put c before it for I/Q pairs (cint16), and be after "
    "it for big-endian or for the first sample in a byte's high bits (uint2be)."
)
_TYPE = re.compile(r"([cr]?)(int|uint|float|i|u|f)(\d{1,2})[-_]?(le|be)?")
_SIZES = {"i": (1, 2, 4, 8, 16, 24, 32, 64), "f": (16, 32, 64)}
_ALIASES = {"complex64": "cfloat32", "complex128": "cfloat64"}
# The extensions that SDR programs give to raw files, with their sample types.
RAW_EXTENSIONS = {
    **dict.fromkeys(("i8", "s8"), "int8"),
    **dict.fromkeys(("i16", "s16"), "int16"),
    **dict.fromkeys(("cs8", "ci8", "sc8", "complex16s"), "cint8"),
    **dict.fromkeys(("cs16", "ci16", "sc16"), "cint16"),
    **dict.fromkeys(("cf32", "fc32", "cfile", "complex"), "cfloat32"),
    **dict.fromkeys(("cf64", "fc64"), "cfloat64"),
    "cs32": "cint32",
    "i32": "int32",
    "u8": "uint8",
    "u16": "uint16",
    **dict.fromkeys(("cu8", "complex16u"), "cuint8"),
    "cu16": "cuint16",
    "f32": "float32",
    "f64": "float64",
}
_READ_BYTES = 1 << 22


@dataclass(frozen=True)
class SampleType:
    kind: str  # "i", "u" or "f"
    bits: int  # of one real number
    big_endian: bool = False
    is_complex: bool = False

    @classmethod
    def named(cls, name: str) -> "SampleType":
        """From a name in numpy's style (int16) or in SigMF's (ci16_le), or an extension (cs16)."""
        match = _TYPE.fullmatch((_ALIASES | RAW_EXTENSIONS).get(name, name))
        if not match or int(match[3]) not in _SIZES["f" if match[2][0] == "f" else "i"]:
            raise InputError(f"the sample type {name!r:.60} is unknown. {RAW_HELP}")
        return cls(match[2][0], int(match[3]), match[4] == "be", match[1] == "c")

    def decode(self, data: bytes) -> Numbers:
        order = ">" if self.big_endian else "<"
        if self.bits == 24:
            padded = np.zeros((len(data) // 3, 4), np.uint8)
            high = padded[:, :3] if self.big_endian else padded[:, 1:]
            high[:] = np.frombuffer(data, np.uint8).reshape(-1, 3)
            return padded.view(f"{order}{self.kind}4").ravel() >> 8
        if self.bits >= 8:
            return np.frombuffer(data, f"{order}{self.kind}{self.bits // 8}")
        shifts = np.arange(0, 8, self.bits, dtype=np.uint8)[:: 1 if self.big_endian else -1]
        at_top = np.arange(256, dtype=np.uint8)[:, None] << shifts
        fields = at_top.view(f"{self.kind}1") >> (8 - self.bits)
        return fields.take(np.frombuffer(data, np.uint8), axis=0).ravel()


@dataclass(frozen=True)
class Body:
    """Where a file's samples start."""

    path: Path
    offset: int
    opener: Callable[[], AbstractContextManager[IO[bytes]]] | None = None  # inside an archive

    def records(self, bits: int, start: int, stop: int, chunk: int) -> Iterator[tuple[bytes, int]]:
        """Runs of records of `bits` bits each: their bytes, and how many records lie there."""
        step = max(1, min(chunk, 8 * _READ_BYTES // bits))
        try:
            with self.opener() if self.opener else self.path.open("rb") as file:
                for first in range(start, stop, step):
                    count = min(step, stop - first)
                    begin, end = first * bits // 8, -(-(first + count) * bits // 8)
                    file.seek(self.offset + begin)
                    data = file.read(end - begin)
                    if len(data) < end - begin:
                        raise EOFError(f"it ends before sample {first + count}")
                    yield data, count
        except (EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise damaged(self.path, error) from None


def damaged(path: Path, reason: object) -> InputError:
    return InputError(f"{path} is damaged or truncated ({reason!s:.200}). Save or copy it again.")


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    """A format's own package meets a bad file with whatever exception its bytes happen to cause."""
    try:
        yield
    except (LutHwError, PermissionError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0] or "a header is not valid"
        raise damaged(path, f"it lacks {error}" if type(error) is KeyError else reason) from None


def interleaved(
    body: Body, size: int, sample: SampleType, channels: int, **facts: Any
) -> list[Column]:
    """The columns of `size` bytes of frames, each one sample of every channel."""
    if not 1 <= channels <= MAX_COLUMNS:
        raise damaged(body.path, f"it claims {channels} channels; the limit is {MAX_COLUMNS}")
    parts = ("i", "q") if sample.is_complex else (None,)
    numbers = channels * len(parts)
    frame_bits = numbers * sample.bits
    frames, spare = divmod(8 * size, frame_bits)
    if spare >= 8:
        raise InputError(
            f"{body.path} ends {spare // 8} bytes into sample {frames:,}: it is truncated, or of "
            "another type. Check the format and the channels, or trim the file."
        )

    def blocks(which: int, start: int, stop: int, chunk: int) -> Iterator[Numbers]:
        for data, count in body.records(frame_bits, start, stop, chunk):
            lead = start * frame_bits % 8 // sample.bits  # a packed frame can start mid-byte
            yield np.ascontiguousarray(sample.decode(data)[lead + which :: numbers][:count])
            start += count

    return [
        Column(str(c), c, frames, partial(blocks, c * len(parts) + index), part, **facts)
        for c in range(channels)
        for index, part in enumerate(parts)
    ]


def on_full_scale(sample: SampleType) -> dict[str, Any]:
    """Column facts for formats in which a type's whole range is the full scale."""
    if sample.kind == "f":
        return {}
    coding = "twos-complement" if sample.kind == "i" else "offset-binary"
    return {"width": sample.bits, "coding": coding}


def read_raw(path: Path, options: CaptureOptions) -> Contents:
    """A file of the type that --format names, or else its extension."""
    size = max(path.stat().st_size - options.header, 0)
    return raw_contents(Body(path, options.header), size, path.suffix, options)


def raw_contents(body: Body, size: int, extension: str, options: CaptureOptions) -> Contents:
    name = (options.format or RAW_EXTENSIONS[extension[1:].lower()]).lower()
    sample = SampleType.named(name)
    facts: dict[str, Any] = {}
    if sample.bits < 8:
        facts = {"width": sample.bits, "coding": "twos-complement" if sample.kind == "i" else None}
    elif not options.format:  # SDR programs use a type's whole range
        facts = on_full_scale(sample)
    channels = options.channels or 1

    def columns(sample: SampleType) -> list[Column]:
        return interleaved(body, size, sample, channels, **facts)

    pairs = partial(columns, replace(sample, is_complex=True))
    may_be_pairs = channels == 1 and not name.startswith("r")  # which is how SigMF says "real"
    return Contents(name, columns(sample), as_pairs=pairs if may_be_pairs else None)
