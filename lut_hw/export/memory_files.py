"""A design's words in the formats that other tools read."""

import math
from collections.abc import Iterator

import numpy as np

from lut_hw._version import VERSION
from lut_hw.design import Design
from lut_hw.estimators.types import Integers
from lut_hw.storage.files import MARK

_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def hex_rows(*columns: bytes | tuple[Integers, int]) -> bytes:
    """A row of text for each value. A column is fixed text, or values and their width in bits."""
    count = next(len(column[0]) for column in columns if not isinstance(column, bytes))
    characters: list[Integers | int] = []
    for column in columns:
        if isinstance(column, bytes):
            characters += column
        else:
            values, bits = column
            characters += [_DIGITS[(values >> low) & 15] for low in range(0, bits, 4)][::-1]
    rows = np.empty((count, len(characters)), np.uint8)
    for place, character in enumerate(characters):
        rows[:, place] = character
    return rows.tobytes()


def readmemh(words: Integers, width: int) -> bytes:
    """Line n + 1 holds word n. There is no comment, since some tools refuse one."""
    return hex_rows((words, width), b"\n")


def hex_exports(design: Design) -> Iterator[tuple[str, bytes]]:
    """The name and contents of each memory's $readmemh file."""
    return ((f"{stem}.hex", readmemh(words, width)) for stem, words, width in _memories(design))


def table_exports(design: Design) -> Iterator[tuple[str, bytes]]:
    """The name and contents of each memory's .hex, .coe and .mif file, and the parts' own files."""
    yield from hex_exports(design)
    for stem, words, width in _memories(design):
        title = f"{MARK} {VERSION}: {stem}, {len(words)} words of {width} bits"
        yield f"{stem}.coe", _coe(title, words, width)
        yield f"{stem}.mif", _mif(title, words, width)
    for part in design.parts:
        yield from part.exports(design.spec).items()


def _memories(design: Design) -> Iterator[tuple[str, Integers, int]]:
    return ((f"{design.spec.name}_{m.name}", m.words, m.width) for m in design.memories if m.width)


def _coe(title: str, words: Integers, width: int) -> bytes:
    head = f"; {title}\nmemory_initialization_radix=16;\nmemory_initialization_vector=\n"
    return head.encode() + hex_rows((words, width), b",\n")[:-2] + b";\n"


def _mif(title: str, words: Integers, width: int) -> bytes:
    head = (
        f"-- {title}\nDEPTH = {len(words)};\nWIDTH = {width};\n"
        "ADDRESS_RADIX = HEX;\nDATA_RADIX = HEX;\nCONTENT\nBEGIN\n"
    )
    # One address and the run of words from it keeps a large table's file half the size.
    run = math.gcd(len(words), 16) if len(words) > 1 << 16 else 1
    addresses = np.arange(0, len(words), run), (len(words) - 1).bit_length()
    columns = [part for first in range(run) for part in (b" ", (words[first::run], width))]
    return head.encode() + hex_rows(addresses, b" :", *columns, b";\n") + b"END;\n"
