"""Filling a file with samples. If they come from a pipe, a failure keeps all that came before."""

import io
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from typing import NamedTuple

from lut_hw.captures.column import Numbers
from lut_hw.captures.encoders import Encoder

# Bytes that are kept in hand, so that a full disk still has room for the metadata at the end.
_RESERVE = bytes(1 << 13)
_MOVED_AT_ONCE = 1 << 22  # bytes


class Recorded(NamedTuple):
    samples: int
    failure: BaseException | None  # what ended the recording, if its source did not


def fill(file: io.FileIO, encoder: Encoder, chunks: Iterable[Numbers], count: int) -> None:
    """Write a whole file of `count` samples."""
    _write(file, encoder.head(count))
    written = 0
    for chunk in chunks:
        _write(file, data := encoder.body(chunk))
        encoder.stored(data)
        written += len(chunk)
    if written != count:
        raise ValueError(f"{count} samples were promised and {written} given")
    _write(file, encoder.tail(count))


def record(
    file: io.FileIO,
    encoder: Encoder,
    chunks: Iterable[Numbers],
    interruptible: Callable[[], AbstractContextManager[None]],
) -> Recorded:
    """Write samples until they end or anything fails, and make a valid file of those written.

    Only the wait for the next chunk is `interruptible`. A failure before any sample is raised.
    """
    _write(file, encoder.head(0))
    start = end = file.tell()
    count, failure, source = 0, None, iter(chunks)
    while failure is None:
        try:
            with interruptible():
                chunk = next(source, None)
            if chunk is None:
                break
            data, samples = encoder.body(chunk), len(chunk)
        except (Exception, KeyboardInterrupt) as error:
            failure = error
            break
        try:
            _write(file, data)
            _write(file, _RESERVE)
        except OSError as error:
            failure = error
            samples, data = encoder.whole_samples(data[: max(file.tell() - end - len(_RESERVE), 0)])
        encoder.stored(data)
        count, end = count + samples, file.seek(end + len(data))
    if failure and not count:
        raise failure
    head = encoder.head(count)
    _move_up(file, start, end, len(head) - start)
    file.seek(0)
    _write(file, head)
    file.seek(end + len(head) - start)
    _write(file, encoder.tail(count))
    file.truncate()
    return Recorded(count, failure)


def _write(file: io.FileIO, data: bytes | memoryview) -> None:
    """The file has no buffer, so after a failure its position shows how much was stored."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


def _move_up(file: io.FileIO, start: int, end: int, distance: int) -> None:
    """Make room for a header that has grown, as a WAV file's does past 4 GiB."""
    for place in reversed(range(start, end, _MOVED_AT_ONCE) if distance else ()):
        file.seek(place)
        data = file.read(min(_MOVED_AT_ONCE, end - place))
        file.seek(place + distance)
        _write(file, data)
