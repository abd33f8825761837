"""What a capture says about time: stated rates and lengths, and columns of times or indices."""

import math
import re
from collections.abc import Iterable

import numpy as np

from lut_hw.captures.readers.cells import PREFIXES
from lut_hw.estimators.types import Floats

TIME_NAME = re.compile(
    r"(t|times?(tamps?)?|zeit|temps|tiempo|tempo|tijd|sec(ond)?s?)([\W_].*)?", re.I
)
_TIME_UNIT = re.compile(r"(?<![^\W_])([munµμpf]?)(?:s|secs?|seconds?)(?![^\W_])")
_NUMBER = r"(\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
# Between a key and its value: a unit in brackets, separators, and Siglent's "CH1:" or "Analog:".
_GAP = r"""\s*(?:[(\[](\w+(?:/s)?)[)\]])?[\s"',;:=|]+(?:[A-Za-z]+\d*:\s*)?\+?"""
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|fs|^rate|abtastrate"
_INTERVAL = (
    r"(?:sampl(?:e|ing)|time)[ _]?(?:interval|period)|"
    r"x?[ _]?increment|xinc|tinc|tinterval|dt|delta[ _]?t"
)
_LENGTH = r"record[ _]?length|segmentsize|^\W*points"


def _stated(keys: str, lines: Iterable[str]) -> tuple[float, str] | None:
    """The first value given for one of the keys, and its unit."""
    pattern = re.compile(rf"(?<![a-z])(?:{keys}){_GAP}{_NUMBER} ?([^\W\d]*)", re.I)
    for line in lines:
        if (match := pattern.search(line[:1000])) and 0 < float(match[2]) < math.inf:
            return float(match[2]), match[3] or match[1] or ""
    return None


def stated_rate(lines: list[str]) -> float | None:
    if rate := _stated(_RATE, lines):
        return rate[0] * {"k": 1e3, "m": 1e6, "g": 1e9}.get(rate[1][:1].lower(), 1.0)
    if interval := _stated(_INTERVAL, lines):
        return float(f"{1 / (interval[0] * (seconds_per_unit(interval[1]) or 1.0)):.12g}")
    return None


def stated_length(lines: list[str]) -> int | None:
    length = _stated(_LENGTH, lines)
    return int(length[0]) if length and length[1].lower() in ("", "points", "pts") else None


def seconds_per_unit(heading: str) -> float | None:
    """The size of the unit of time that a heading names."""
    match = _TIME_UNIT.search(heading.lower())
    return PREFIXES[match[1]] if match else None


def is_axis(values: Floats) -> bool:
    """Whether a column climbs steadily, a few faults aside."""
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 2 or steps.sum() <= 0:
        return False
    usual = np.median(steps)
    steady = usual > 0 and np.mean(np.abs(steps - usual) <= usual / 2) > 0.8
    return bool(steady or (len(steps) > 50 and steps.min() >= 0 and np.mean(steps > 0) > 0.05))


def first_break(times: Floats) -> int | None:
    """The first sample that is not one step after the one before, allowing for printed digits."""
    if not np.isfinite(times).all():
        return int(np.argmin(np.isfinite(times)))
    steps = np.diff(times)
    usual = np.median(steps)
    irregular = np.abs(steps - usual) >= usual / 2
    if not irregular.any():
        return None
    resolution = _resolution(times)
    line = np.linspace(times[0], times[-1], len(times))
    coarse = np.maximum(resolution[1:], resolution[:-1])[irregular] > 1.01 * usual
    rounded = coarse.all() or irregular.sum() > max(3, len(steps) / 20)
    if rounded and (np.abs(times - line) <= 1.01 * resolution.max()).all():
        return None
    return int(np.argmax(irregular)) + 1


def _resolution(times: Floats) -> Floats:
    """The worth of each time's last digit, in fixed or in scientific notation."""
    decade = 10.0 ** np.floor(np.log10(np.maximum(np.abs(times), 1e-30)))

    def coarsest(leading: Floats) -> Floats:
        for digits in range(12):
            counts = times / leading * 10.0**digits
            if np.allclose(counts, np.rint(counts), rtol=0, atol=1e-3):
                return leading * 10.0**-digits
        return np.zeros_like(leading)

    return np.maximum(coarsest(decade), coarsest(np.full_like(decade, decade.max())))
