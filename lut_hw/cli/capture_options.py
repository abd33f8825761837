"""The capture reader's options, defined once for every command that reads a capture."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lut_hw.cli.common import Result, add_options

if TYPE_CHECKING:
    from lut_hw.captures import CaptureOptions

# Name: type, metavar, help. The first flag is the name; `_SYNONYMS` adds others.
_OPTIONS: dict[str, tuple[type, str, str]] = {
    "format": (
        str,
        "TYPE",
        "For raw binary: int8, uint8, int16, float32, cint16 (I/Q), packed uint1, uint2, int4...; "
        "end it in 'be' for big-endian or high bits first.",
    ),
    "packing": (
        str,
        "WORD:BITS,...",
        "For any other packed raw file: the bits in a word (add 'be' if big-endian), then each "
        "number's bits, oldest number and top bit first. Piksi is 8:7-5,4-2. '...' carries on, as "
        "in 64:63-62,61-60,...; '+' joins bits that lie apart. --format may add I/Q or a "
        "sign, as cint2 does.",
    ),
    "column": (
        str,
        "NAME",
        "The column, array, channel or thread: its name, or number from 0. A list joins one-bit "
        "columns, top bit first, or names I and Q.",
    ),
    "part": (str, "i|q", "Which half of complex samples."),
    "invert_q": (bool, "", "The signal is I - jQ, as PocketSDR records it."),
    "channels": (int, "N", "How many channels a raw or Mark5B file interleaves."),
    "clock": (
        str,
        "NAME",
        "The clock that samples a VCD or a logic analyser's CSV: NAME, NAME:falling, or none.",
    ),
    "samples_per_row": (
        int,
        "N",
        "Each row of a table or dump holds N samples, the oldest first: in N columns, or in one "
        "wide bus from its low bits up.",
    ),
    "valid": (str, "NAME", "Keep only the rows in which this column is 1, or all of A,B are."),
    "header": (int, "N", "Bytes of a raw file, or lines of text, to pass over."),
    "radix": (str, "bin|oct|dec|hex", "The radix of text that does not show it."),
    "decimal": (str, "point|comma", "The decimal mark of text that does not show it."),
    "coding": (
        str,
        "NAME|LIST",
        "How the file's codes are coded: offset-binary, twos-complement, sign-magnitude, gray, or "
        "the codes from the lowest level up, such as 2,0,1,3.",
    ),
    "capture_bits": (int, "N", "The width of codes wider than the ADC's; their top bits are kept."),
    "full_scale": (str, "PEAK|LOW:HIGH", "Take the values as analog, and cut this range to codes."),
    "sample_rate": (str, "RATE", "The sample rate, such as 12MHz, where the file gives none."),
    "skip": (int, "N", "Leave out the first N samples."),
    "take": (int, "N", "Use only N samples."),
}
_SYNONYMS = {"column": ["--channel"]}


def capture_options(function: Callable[..., Result]) -> Callable[..., Result]:
    """Put under `@command`: the function's `options` parameter becomes the reader's flags."""

    @functools.wraps(function)
    def run(**arguments: Any) -> Result:
        from lut_hw.captures import CaptureOptions

        given = {name: arguments.pop(f"capture_{name}") for name in _OPTIONS}
        parsed = {
            name: _PARSERS.get(name, lambda same: same)(value)
            for name, value in given.items()
            if value is not None
        }
        return function(options=CaptureOptions(**parsed), **arguments)

    added = {}
    for name, (kind, metavar, text) in _OPTIONS.items():
        flags = [f"--{name.replace('_', '-')}", *_SYNONYMS.get(name, [])]
        option = typer.Option(*flags, metavar=metavar, help=text)
        added[f"capture_{name}"] = Annotated[kind | None, option], None
    add_options(run, added, replaced="options")
    return run


def refuse_unused_options(capture: Path | None, options: "CaptureOptions") -> None:
    """For commands whose --capture is optional."""
    from lut_hw.captures import CaptureOptions
    from lut_hw.errors import InputError

    if capture is None and options != CaptureOptions():
        raise InputError("options for reading a capture were given, but no file. Add --capture.")


def _full_scale(text: str) -> tuple[float, float]:
    from lut_hw.errors import InputError

    try:
        ends = [float(end.strip().removesuffix("V")) for end in text.split(":")]
        low, high = (-ends[0], ends[0]) if len(ends) == 1 else ends
    except ValueError:
        raise InputError(
            f"--full-scale {text!r:.60} is not a range. Give a peak such as 0.5, or LOW:HIGH "
            "such as 0:3.3."
        ) from None
    return low, high


def _coding(text: str) -> str | tuple[int, ...]:
    """A name, or a list such as 2,0,1,3, which may be written as in a spec: [2, 0, 1, 3]."""
    codes = text.strip().strip("[]").replace(",", " ").split()
    is_list = codes and all(code.isdecimal() and len(code) < 10 for code in codes)
    return tuple(map(int, codes)) if is_list else text


def _sample_rate(text: str) -> float:
    """A bare number, or one with a unit of frequency."""
    from lut_hw.errors import InputError
    from lut_hw.spec.units import hertz

    try:
        return hertz(text if text.strip()[-1:].isalpha() else f"{text} Hz")
    except ValueError as error:
        raise InputError(f"--sample-rate: {error}") from None


_PARSERS: dict[str, Callable[[str], Any]] = {
    "coding": _coding,
    "full_scale": _full_scale,
    "sample_rate": _sample_rate,
    "part": str.lower,
    "radix": lambda text: text.lower()[:3],
}
