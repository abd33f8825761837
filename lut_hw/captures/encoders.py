"""Samples as the bytes of each output format, with a mark that its usual readers pass over."""

import hashlib
import json
import struct
import tarfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from lut_hw.captures.column import Numbers
from lut_hw.captures.readers.wav import FLOAT, PCM, UNSTATED
from lut_hw.errors import InputError, warn

META, DATA = ".sigmf-meta", ".sigmf-data"
_NOMINAL_WAV_RATE = 48_000


@dataclass(frozen=True)
class Outgoing:
    """Samples that are to be written. Each chunk of `source` is [sample, channel]."""

    source: Iterable[Numbers]
    count: int | None  # None if it is not known yet, which only bare samples allow
    dtype: np.dtype[Any]  # of one real number
    channels: int  # 2 for I and Q
    rate: float | None
    mark: str  # text by which the command that wrote a file knows it again
    note: str  # how the numbers are scaled, if they are
    type_is_asked: bool = False  # the user chose `dtype`, with --sample-type

    def chunks(self, dtype: DTypeLike | None = None) -> Iterator[Numbers]:
        written = 0
        for chunk in self.source:
            written += len(chunk)
            yield np.ascontiguousarray(chunk, dtype or self.dtype)
        if self.count not in (None, written):
            raise ValueError(f"{self.count} samples were promised and {written} given")

    @property
    def known_count(self) -> int:
        assert self.count is not None
        return int(self.count)


def _npy(file: IO[bytes], samples: Outgoing) -> None:
    kind, shape = samples.dtype.str, [samples.known_count]
    if samples.channels == 2 and samples.dtype.kind == "f":
        kind = f"<c{2 * samples.dtype.itemsize}"
    elif samples.channels == 2:
        shape.append(2)
    fields = {"descr": kind, "fortran_order": False, "shape": tuple(shape)}
    header = f"{fields} # {samples.mark}"  # the header is Python source, so a comment is allowed
    # With the 10 bytes before it and its newline, the header fills a multiple of 64 bytes.
    header += " " * (-(len(header) + 11) % 64) + "\n"
    file.write(np.lib.format.magic(1, 0) + struct.pack("<H", len(header)) + header.encode())
    file.writelines(chunk.data for chunk in samples.chunks())


def _text(separator: str, file: IO[bytes], samples: Outgoing) -> None:
    rate = f" at sample rate {samples.rate:.12g} Hz" if samples.rate else ""
    file.write(f"# {samples.mark}{rate}\n".encode())
    if samples.channels == 2:
        file.write(f"# I{separator}Q\n".encode())
    endings = [separator, "\n"][-samples.channels :]
    for chunk in samples.chunks():
        cells = np.empty(chunk.shape, object)
        for channel, ending in enumerate(endings):
            # A table gives few distinct values, so each is formatted only once.
            distinct, which = np.unique(chunk[:, channel], return_inverse=True)
            texts = np.array([f"{value!r}{ending}".encode() for value in distinct.tolist()], object)
            cells[:, channel] = texts[which]
        file.write(b"".join(cells.ravel().tolist()))


def _wav(file: IO[bytes], samples: Outgoing) -> None:
    # 8-bit WAV is offset by 128, so signed bytes and codes keep their values only in a wider type.
    floats = samples.dtype.kind == "f"
    dtype = np.dtype("<f4" if floats else "<i2" if np.can_cast(samples.dtype, "i2") else "<i4")
    if samples.type_is_asked and samples.dtype == np.uint8:
        dtype = samples.dtype
    rate, step = round(samples.rate or _NOMINAL_WAV_RATE), dtype.itemsize * samples.channels
    if not 0 < rate * step <= UNSTATED:
        raise InputError(f"a WAV file cannot state {samples.rate:g} Hz. Write SigMF or .npy.")
    if not samples.rate:
        warn(f"the sample rate is not known, so the WAV file states {rate} Hz.")

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body + b"\0" * (len(body) % 2)

    tag, bits = FLOAT if floats else PCM, 8 * dtype.itemsize
    form = struct.pack("<HHIIHH", tag, samples.channels, rate, rate * step, step, bits)
    head = chunk(b"fmt ", form + b"\0\0" * floats)
    head += chunk(b"LIST", b"INFO" + chunk(b"ISFT", samples.mark.encode() + b"\0"))
    count = samples.known_count
    size, padding = count * step, b"\0" * (count * step % 2)
    total = 12 + len(head) + size + len(padding)
    if total < UNSTATED:
        file.write(b"RIFF" + struct.pack("<I", total) + b"WAVE")
    else:
        sizes = chunk(b"ds64", struct.pack("<QQQI", total + 36, size, count, 0))
        file.write(b"RF64" + struct.pack("<I", UNSTATED) + b"WAVE" + sizes)
        size = UNSTATED
    file.write(head + b"data" + struct.pack("<I", size))
    file.writelines(block.data for block in samples.chunks(dtype))
    file.write(padding)


def sigmf_recording(file: IO[bytes], samples: Outgoing, dataset: str | None = None) -> bytes:
    """Write the bare samples, and return their metadata. `dataset` names a raw file of them."""
    digest = hashlib.sha512()
    for chunk in samples.chunks():
        digest.update(chunk.data)
        file.write(chunk.data)
    kind, size = samples.dtype.kind, samples.dtype.itemsize
    fields = {
        "core:recorder": samples.mark,
        "core:datatype": f"{'rc'[samples.channels - 1]}{kind}{8 * size}" + "_le" * (size > 1),
        "core:version": "1.2.0",
        "core:sha512": digest.hexdigest(),
        **({"core:sample_rate": samples.rate} if samples.rate else {}),
        **({"core:dataset": dataset} if dataset else {}),
        **({"core:description": samples.note} if samples.note else {}),
    }
    meta = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": []}
    return json.dumps(meta, indent=2).encode() + b"\n"


def _sigmf_archive(file: IO[bytes], samples: Outgoing) -> None:
    """tarfile wants each member whole, so its headers are written around the stream."""

    def begin(suffix: str, size: int) -> None:
        member = tarfile.TarInfo(f"samples/samples{suffix}")
        member.size, member.uname = size, samples.mark[:31]
        file.write(b"\0" * (-file.tell() % tarfile.BLOCKSIZE) + member.tobuf(tarfile.GNU_FORMAT))

    begin(DATA, samples.known_count * samples.channels * samples.dtype.itemsize)
    meta = sigmf_recording(file, samples)
    begin(META, len(meta))
    file.write(meta)
    file.write(b"\0" * (-file.tell() % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))


ENCODERS: dict[str, Callable[[IO[bytes], Outgoing], None]] = {
    ".npy": _npy,
    ".csv": partial(_text, ","),
    ".txt": partial(_text, " "),
    ".wav": _wav,
    ".sigmf": _sigmf_archive,
}
