"""Samples whose bits lie anywhere in a record of bytes, as GNSS front ends pack their channels."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from lut_hw.captures.column import Blocks, Numbers
from lut_hw.captures.readers.raw import Body

_SPAN_BYTES = 1 << 20  # of the file, read at once


@dataclass(frozen=True)
class Records:
    """Records of `size` bytes, in runs of `run` with `gap` other bytes after each run."""

    body: Body
    size: int
    run: int = 1
    gap: int = 0

    def count(self) -> int:
        """How many whole records the file holds."""
        present = max(self.body.path.stat().st_size - self.body.offset, 0)
        runs, rest = divmod(present, self.run * self.size + self.gap)
        return runs * self.run + min(rest // self.size, self.run)

    def blocks(self, bits: Numbers, kind: str = "u") -> Blocks:
        """The samples of one channel, as unsigned ("u"), signed ("i") or floating ("f") numbers.

        `bits` has a row for each sample in a record, oldest first. It gives where the sample's bits
        are, top bit first, as 8 * byte + bit with bit 0 a byte's lowest.
        """
        per_record, width = bits.shape
        most = max(1, _SPAN_BYTES * self.run // (self.run * self.size + self.gap))

        def blocks(start: int, stop: int, chunk: int) -> Iterator[Numbers]:
            step = min(chunk, most * per_record)
            for first in range(start, stop, step):
                end = min(first + step, stop)
                rows = self._rows(np.arange(first // per_record, -(-end // per_record)))
                codes: Any = np.zeros((len(rows), per_record), np.int64)
                for places in bits.T:
                    codes = (codes << 1) | ((rows[:, places // 8] >> (places % 8)) & 1)
                codes = codes.ravel()[first % per_record :][: end - first]
                if kind == "f":
                    yield codes.astype(np.uint32).view(np.float32)
                else:
                    yield codes - ((codes >> (width - 1)) << width) if kind == "i" else codes

        return blocks

    def _rows(self, numbers: Numbers) -> Numbers:
        """The bytes of some consecutive records."""
        starts = numbers * self.size + numbers // self.run * self.gap
        begin, end = int(starts[0]), int(starts[-1]) + self.size
        span = b"".join(data for data, _ in self.body.records(8, begin, end, end - begin))
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(span, np.uint8), self.size)
        return windows[starts - begin]
