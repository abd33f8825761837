"""What a tracking core reports from a board, or during a capture in bounded memory."""

from pathlib import Path
from typing import Any

import numpy as np

from lut_hw.blocks.block import Arrays
from lut_hw.estimators.tracking.status import STATUS_BITS, LineStatus, decode_status
from lut_hw.estimators.tracking.tracker import Tracker
from lut_hw.parts.timeline import Timeline
from lut_hw.spec.units import format_hertz
from lut_hw.storage.files import write_file


class TrackingLog:
    """Takes the golden model's ports for a capture of `samples` samples, a chunk at a time."""

    def __init__(self, tracker: Tracker, samples: int | None, sample_rate: float | None) -> None:
        self._tracker, self._sample_rate = tracker, sample_rate
        names = ["signal", "interferer"] if tracker.wants_line else ["interferer"]
        self._names = names[: len(tracker.lines)]
        self._timeline = Timeline([f"out_{x}" for x in STATUS_BITS], samples)
        self._locked_samples = [0] * len(tracker.lines)
        self._first_locks: list[int | None] = [None] * len(tracker.lines)

    def add(self, ports: Arrays) -> None:
        for line in self._tracker.lines:
            locked = ports["out_locked"] & (1 << line)
            self._locked_samples[line] += int(np.count_nonzero(locked))
            if self._first_locks[line] is None and locked.any():
                self._first_locks[line] = self._timeline.seen + int(np.argmax(locked))
        self._timeline.add(ports)

    def data(self) -> dict[str, Any]:
        return {"tracked_lines": self._lines()}

    def _lines(self) -> list[dict[str, Any]]:
        """A line's frequency and level are medians of the time that it was locked."""
        return [
            {
                "line": self._names[line],
                "locked_share": self._locked_samples[line] / self._timeline.seen,
                "first_lock": self._first_locks[line],
                "frequency": _median(status.frequency[status.locked]),
                "level_db": _median(status.level_db[status.locked]),
            }
            for line, status in enumerate(self._statuses())
        ]

    def text(self) -> str:
        return "\n".join(map(self._sentence, self._lines()))

    def write_plot(self, path: Path) -> None:
        """Lock, frequency and level against time."""
        from lut_hw.pages.page import png
        from lut_hw.pages.plots import frequency_unit, label, panels

        figure, (lock, frequency, level) = panels(3, columns=1, height=2.2, sharex=True)
        unit, size = frequency_unit(self._sample_rate)
        time, time_label = self._timeline.axis(self._sample_rate)
        for name, status in zip(self._names, self._statuses(), strict=True):
            lock.step(time, status.locked, where="post", label=name)
            frequency.plot(time, np.where(status.locked, status.frequency * size, np.nan))
            level.plot(time, np.where(status.locked, status.level_db, np.nan))
        lock.set_yticks([0, 1], ["searching", "locked"])
        lock.legend(fontsize=8)
        frequency.ticklabel_format(axis="y", useOffset=False)
        label(frequency, y=f"frequency ({unit})")
        label(level, time_label, "level over the noise (dB)")
        with write_file(path) as scratch:
            scratch.write_bytes(png(figure))

    def _statuses(self) -> list[LineStatus]:
        locked, frequency, level = self._timeline.points
        tracker = self._tracker
        return decode_status(locked, frequency, level, len(tracker.lines), tracker.channels == 2)

    def _sentence(self, line: dict[str, Any]) -> str:
        if line["first_lock"] is None:
            return f"No {line['line']} was found to lock on."
        text = (
            f"The {line['line']} was locked for {line['locked_share']:.1%} of the samples, first "
            f"at sample {line['first_lock']:,}"
        )
        if line["frequency"] is None:
            return f"{text}."
        found = _frequency_and_level(line["frequency"], line["level_db"], self._sample_rate)
        return f"{text}: median frequency {found}."


def read_lines(
    ports: dict[str, int], bits: dict[str, int], iq: bool, sample_rate: float | None
) -> tuple[dict[str, Any], dict[str, str]]:
    """Decode a tracker's status ports. A line that is not locked has no frequency or level."""
    lines: list[dict[str, Any]] = []
    texts = {}
    if "out_locked" in ports:
        raw = ports["out_locked"], ports["out_frequency"], ports["out_level"]
        for locked, frequency, level_db in decode_status(*raw, bits["out_locked"], iq):
            found = f"locked at {_frequency_and_level(frequency, level_db, sample_rate)}"
            texts[f"Line {len(lines)}"] = found if locked else "searching"
            hertz = sample_rate and frequency * sample_rate
            line = {"frequency": frequency, "frequency_hz": hertz, "level_db": level_db}
            lines.append({"locked": locked} | (line if locked else dict.fromkeys(line)))
    return {"lines": lines}, texts


def _frequency_and_level(frequency: float, level_db: float, sample_rate: float | None) -> str:
    hertz = f" ({format_hertz(frequency * sample_rate)})" if sample_rate else ""
    return f"{frequency:.6f} cycles/sample{hertz}, {level_db:.1f} dB over the noise"


def _median(values: np.ndarray) -> float | None:
    return float(np.median(values)) if len(values) else None
