"""Standard input and output, and FIFOs: bytes that come and go while a command runs."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lut_hw.errors import InputError

STANDARD_INPUT, STANDARD_OUTPUT = Path("/dev/stdin"), Path("/dev/stdout")  # on any system
_DESCRIPTORS = {STANDARD_INPUT: 0, STANDARD_OUTPUT: 1}
# Linux's usual limit. Its default of 64 KiB is only 2 ms of a 16 MS/s front end.
_PIPE_BYTES = 1 << 20


def is_pipe(path: Path) -> bool:
    """Whether it can be read or written only once, in order. A device such as /dev/null counts."""
    if path in _DESCRIPTORS:
        return True
    mode = path.stat().st_mode if path.exists() else 0
    return stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


def feeds(output: Path, source: Path) -> bool:
    """Whether what is written to `output` would land in `source`. Either may be a standard stream.

    A socket or a device, such as a serial port, carries its two directions apart.
    """
    try:
        written, read = (
            os.fstat(_DESCRIPTORS[x]) if x in _DESCRIPTORS else x.stat() for x in (output, source)
        )
    except OSError:  # one of them does not exist
        return False
    is_one_way = stat.S_ISREG(read.st_mode) or stat.S_ISFIFO(read.st_mode)
    # Windows gives every pipe the inode number 0.
    return is_one_way and read.st_ino != 0 and os.path.samestat(written, read)


def name_of(path: Path) -> str:
    return {STANDARD_INPUT: "standard input", STANDARD_OUTPUT: "standard output"}.get(
        path, str(path)
    )


def refuse_terminal(path: Path) -> None:
    if path in _DESCRIPTORS and os.isatty(_DESCRIPTORS[path]):
        raise InputError(
            f"{name_of(path)} is a terminal, and the samples are binary. Use a pipe or a file."
        )


def arrivals(path: Path) -> Iterator[bytes]:
    """Whatever has come since the last piece, as soon as there is any, until the writer closes."""
    with _opened(path, os.O_RDONLY) as descriptor:
        while piece := os.read(descriptor, _PIPE_BYTES):
            yield piece


def send(path: Path, pieces: Iterable[memoryview]) -> None:
    """Write each piece at once, with no buffer. Raises `BrokenPipeError` if the reader leaves."""
    with _opened(path, os.O_WRONLY) as descriptor:
        for piece in pieces:
            while piece:
                piece = piece[os.write(descriptor, piece) :]


@contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    """Opening a FIFO waits for its other end."""
    descriptor = os.dup(_DESCRIPTORS[path]) if path in _DESCRIPTORS else os.open(path, flags)
    try:
        if sys.platform == "win32":  # where text mode would change line ends and stop at Ctrl-Z
            import msvcrt

            msvcrt.setmode(descriptor, os.O_BINARY)
        elif sys.platform == "linux":
            import fcntl

            with suppress(OSError):  # it is no pipe, or the system allows less
                if fcntl.fcntl(descriptor, fcntl.F_GETPIPE_SZ) < _PIPE_BYTES:
                    fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        yield descriptor
    finally:
        os.close(descriptor)
