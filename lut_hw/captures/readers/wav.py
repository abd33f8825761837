"""WAV files. scipy's reader cannot stream 24-bit samples, so the chunks are walked here."""

import struct
from pathlib import Path

from lut_hw.captures.column import Contents
from lut_hw.captures.options import CaptureOptions
from lut_hw.captures.readers.raw import Body, SampleType, damaged, interleaved, on_full_scale
from lut_hw.errors import InputError

PCM, FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
UNSTATED = 0xFFFFFFFF  # the size that RF64 files and unfinished streams give
_MAX_CHUNKS = 1000


def read_wav(path: Path, options: CaptureOptions) -> Contents:
    try:
        form, offset, size = _walk(path)
        tag, channels, rate, _, frame_bytes, _ = struct.unpack_from("<HHIIHH", form)
        if tag == _EXTENSIBLE:
            (tag,) = struct.unpack_from("<H", form, 24)
    except struct.error:
        raise damaged(path, "its WAV header is incomplete") from None
    bits = 8 * frame_bytes // max(channels, 1)
    if bits not in {PCM: (8, 16, 24, 32), FLOAT: (32, 64)}.get(tag, ()):
        raise InputError(
            f"{path} holds {bits}-bit samples in WAV encoding {tag}, which is not plain PCM or "
            "floating point. Save it as one of those."
        )
    sample = SampleType("f" if tag == FLOAT else "u" if bits == 8 else "i", bits)
    facts = on_full_scale(sample) | {"analog": tag == FLOAT}
    columns = interleaved(Body(path, offset), size, sample, channels, **facts)
    if options.part and options.column is None and channels == 2:  # how SDR programs store I/Q
        pairs = SampleType(sample.kind, bits, is_complex=True)
        columns = interleaved(Body(path, offset), size, pairs, 1, **facts)
    return Contents("wav", columns, float(rate) or None)


def _walk(path: Path) -> tuple[bytes, int, int]:
    """The format chunk, and the offset and size of the samples."""
    form, long_size = b"", None
    with path.open("rb") as file:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise damaged(path, "it does not begin as a WAV file does")
        for _ in range(_MAX_CHUNKS):
            name, size = struct.unpack("<4sI", file.read(8))
            start = file.tell()
            if name == b"fmt ":
                form = file.read(min(size, 40))
            elif name == b"ds64":
                long_size = struct.unpack("<QQ", file.read(16))[1]
            elif name == b"data":
                present = path.stat().st_size - start
                if size == UNSTATED:
                    size = present if long_size is None else long_size
                if size > present:
                    raise damaged(path, f"it holds {present:,} of {size:,} bytes of samples")
                return form, start, size
            file.seek(start + size + size % 2)
    raise damaged(path, "it has no data chunk")
