"""Test vectors: inputs and the golden model's outputs, in the format of sim/testbench.py."""

from collections.abc import Iterable
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from lut_hw.blocks.blockram import table_blocks
from lut_hw.blocks.lookup import WRITE_LATENCY, memories_in_use
from lut_hw.design import Design
from lut_hw.errors import InputError
from lut_hw.estimators.guard import SWITCH_SAMPLES
from lut_hw.estimators.memory import unsigned_words
from lut_hw.estimators.table import Table
from lut_hw.estimators.types import Integers, Samples
from lut_hw.export.memory_files import hex_rows
from lut_hw.gateware.datapath import Datapath
from lut_hw.gateware.golden import GoldenModel
from lut_hw.parts.tracker.stimulus import tracking_story
from lut_hw.parts.window.coverage import Coverage, Routes, joined, random_levels, trusted_runs

# What keeps a default run to seconds.
_DEEPEST_SMALL_STAGE = 1 << 16
_MOST_AIMED_SAMPLES = 1 << 17
_AIMED_WORK = 1 << 19  # samples times blocks: a simulator slows with every memory
_MOST_WRITES = 1 << 14
_SIGNAL_SAMPLES = 4096
_CHUNK = 1 << 16


class Vectors:
    """Writes the lines for one thing after another, while it runs the golden model."""

    def __init__(self, file: BinaryIO, design: Design, latency: int) -> None:
        self._file = file
        self._design = design
        self._latency = latency
        self._lanes = design.spec.core.lanes
        self._shape = design.table.shape
        self._slots = self._lanes * self._shape.channels
        self._status_bits = Datapath(design).status_bits
        self._model = GoldenModel(design)
        self._rng = np.random.default_rng(0)
        self.coverage = Coverage(design.table)
        self.lines = 0
        stalls = design.spec.core.interface == "axi-stream"
        self._write([b"core %x %x %x\n" % (self._lanes, latency, stalls)])
        self.reset()

    def capture(self, chunks: Iterable[Integers]) -> int:
        """Send codes, one beat a clock, and return how many. The last beat is padded."""
        count, left = 0, self._random(0)
        for chunk in chunks:
            count += len(chunk)
            codes = np.concatenate([left, chunk])
            whole = len(codes) - len(codes) % self._lanes
            self._write(self._beats(codes[:whole]))
            left = codes[whole:]
        self._write(self._beats(self._whole_beats(left)))
        self.drain()
        return count

    def exercise(self) -> None:
        """The model's signal, random codes, idle clocks, resets, and every word in cheap reach."""
        window = self._shape.window
        if self._design.tracker:
            self._track()
        self.send(signal_levels(self._design, self._rng, _SIGNAL_SAMPLES))
        self.send(np.repeat(self._random(32), window + 1, axis=0))  # stuck codes
        self.send(self._random(4096), idle=0.3)
        self.send(self._random(256), idle=0.9)
        if (
            self._shape.guarded and self._design.spec.table.has_window
        ):  # by now it has lost its trust, which the signal wins back
            self.send(signal_levels(self._design, self._rng, SWITCH_SAMPLES + 256), idle=0.1)
        self.drain()
        for burst in range(16):  # each reset falls while samples are in flight
            self.reset(clocks=1 + burst % 2)
            beats = int(self._rng.integers(1, 2 * self._latency + window))
            self.send(self._random(beats * self._lanes), idle=burst % 4 / 4, counted=False)
        if not self._design.spec.table.has_window:
            self.drain()
            return
        blocks = table_blocks(self._shape, "ecp5", lanes=1, loadable=False)
        most = min(_AIMED_WORK // blocks, _MOST_AIMED_SAMPLES)
        aimed = _aimed(self._design.table, self.coverage, self._rng, most)
        self._send_trusted(np.concatenate([aimed, self._random(4 * window)]))

    def _track(self) -> None:
        """Search, lock, a hop and a loss; then the same lock among idle clocks, and a reset."""
        locking, hop_and_loss = tracking_story(self._design)
        self.send(np.concatenate([locking, hop_and_loss]))
        self.reset()
        self.send(locking, idle=0.3)
        self.reset()

    def dwell_on(self, memory: int, address: int) -> None:
        """Read one word many times, each time with other samples after it."""
        routes, window = Routes(self._design.table, self._rng), self._shape.window
        if routes.reachable(memory)[address]:
            count = _MOST_AIMED_SAMPLES // 4 // window
            heads = routes.leading_to(memory, np.full(count, address))
            tails = self._random(count * (window - heads.shape[1]))
            tails = tails.reshape(count, window - heads.shape[1], *tails.shape[1:])
            self._send_trusted(joined(np.concatenate([heads, tails], axis=1)))

    def probe(self) -> None:
        """Read every word from the memories directly, whether or not an input can."""
        if not self._design.spec.table.has_window:
            return
        shapes, memories = self._shape.memories, self._design.table.memories
        used = memories_in_use(self._shape)
        depth = max(shapes[number].depth for number in used)
        for start in range(0, depth, _CHUNK):
            addresses = np.arange(start, min(start + _CHUNK, depth))
            words = [
                (unsigned_words(own.take(addresses, mode="clip"), shape.width), 16)
                for shape, own in zip(shapes, memories, strict=True)
            ]
            present = [((addresses < m.depth) & (n in used), 1) for n, m in enumerate(shapes)]
            rows = hex_rows(
                b"probe ", (addresses, 24), b" ", *words[::-1], b" ", *_packed(present), b"\n"
            )
            self._write(rows.splitlines(keepends=True))
        self.drain()
        for number in used:
            self.coverage.read[number][:] = True

    def reload(self) -> None:
        """Write other words through the write port, and check that the core then reads them."""
        shape, table = self._shape, self._design.table
        routes, words = Routes(table, self._rng), [own.copy() for own in table.memories]
        runs = [self._random(2048)]
        for number in memories_in_use(shape):
            memory, index = shape.memories[number], number % (len(shape.stages) + shape.guarded)
            count = min(memory.depth, _MOST_WRITES // len(words))
            addresses = self._rng.choice(memory.depth, count, replace=False)
            if index >= len(shape.stages) - 1:  # estimates or scores
                words[number][addresses] ^= -1
            else:
                states = shape.stages[index + 1].states
                words[number][addresses] = self._rng.integers(0, states, count)
                words[number][shape.stages[index].rest_address] = 0
            data = unsigned_words(words[number][addresses], memory.width)
            self._write(
                [b"write %x %x %x\n" % (number, *p) for p in zip(addresses, data, strict=True)]
            )
            aims = addresses[routes.reachable(number)[addresses]][: 4096 // len(words)]
            runs.append(joined(routes.leading_to(number, aims)))
        self._design = replace(self._design, table=Table.from_memories(shape, words))
        self._model = GoldenModel(self._design)
        self.reset(clocks=WRITE_LATENCY - 2)
        self._send_trusted(np.concatenate(runs), counted=False)

    def send(self, levels: Integers, idle: float = 0.0, counted: bool = True) -> None:
        """Send levels. `idle` is the share of clocks without one; `counted` adds to `coverage`."""
        levels = self._whole_beats(levels)
        if counted:
            self.coverage.add(levels)
        beats = self._beats(self._design.spec.adc.codes[levels])
        gaps = self._rng.geometric(1 - idle, len(beats)) - 1
        self._write(
            [
                line
                for gap, beat in zip(gaps, beats, strict=True)
                for line in (*self._idle(gap), beat)
            ]
        )

    def reset(self, clocks: int = 1) -> None:
        self._write([b"reset %x %x 0\n" % (self._junk(), self._junk() & 1) for _ in range(clocks)])
        self._model.reset()

    def drain(self) -> None:
        self._write(self._idle(self._latency + 2))

    def _send_trusted(self, levels: Integers, counted: bool = True) -> None:
        for run in trusted_runs(self._design, levels):
            self.reset()
            self.send(run, counted=counted)
            self.drain()

    def _whole_beats(self, levels: Integers) -> Integers:
        padding = np.zeros((-len(levels) % self._lanes, *levels.shape[1:]), levels.dtype)
        return np.concatenate([levels, padding])

    def _beats(self, codes: Integers) -> list[bytes]:
        ports = self._model.ports(codes)
        slots = [slice(slot, None, self._slots) for slot in reversed(range(self._slots))]
        inputs = [(codes.ravel()[slot], 8) for slot in slots]
        results = [
            (ports[port].ravel()[slot], 16)
            for slot in slots
            for port in ("out_code", "out_estimate")
        ]
        status = [
            (ports[port][lane :: self._lanes], bits)
            for port, bits in self._status_bits.items()
            for lane in range(self._lanes)
        ]
        digits = _packed(status or [(np.zeros(len(codes) // self._lanes, bool), 1)])
        rows = hex_rows(b"beat ", *inputs, b" ", *results, b" ", *digits, b"\n")
        return rows.splitlines(keepends=True)

    def _idle(self, clocks: int) -> list[bytes]:
        return [b"idle %x 0 0\n" % self._junk() for _ in range(clocks)]

    def _junk(self) -> int:
        return int.from_bytes(self._rng.bytes(self._slots))

    def _random(self, count: int) -> Integers:
        return random_levels(self._shape, count, self._rng)

    def _write(self, lines: list[bytes]) -> None:
        self._file.writelines(lines)
        self.lines += len(lines)


def _packed(fields: list[tuple[Samples, int]]) -> list[tuple[Integers, int]]:
    """Values and their widths, lowest first, as columns of hexadecimal digits, highest first."""
    bits = [
        (values.astype(np.int64) >> bit) & 1 for values, width in fields for bit in range(width)
    ]
    groups = (bits[low : low + 4] for low in range(0, len(bits), 4))
    return [(np.left_shift(g, np.arange(len(g))[:, None]).sum(axis=0), 4) for g in groups][::-1]


def write_default(
    vectors: Vectors,
    design: Design,
    every_word: bool = False,
    suspect: tuple[int, int] | None = None,
) -> None:
    """The whole test. `suspect` is the memory and address of a word to dwell on."""
    vectors.exercise()
    if suspect:
        vectors.dwell_on(*suspect)
    if every_word or _is_small(design.table):
        vectors.probe()
    if design.spec.core.loadable:
        vectors.reload()


def plain_stream(design: Design) -> Integers:
    """Codes for a test that can only stream them: the model's signal, then the words it missed."""
    rng, coverage = np.random.default_rng(0), Coverage(design.table)
    shape = design.table.shape
    levels = np.concatenate(
        [signal_levels(design, rng, _SIGNAL_SAMPLES), random_levels(shape, 1024, rng)]
    )
    if design.tracker:
        levels = np.concatenate([*tracking_story(design), levels])
    coverage.add(levels)
    aimed = _aimed(design.table, coverage, rng, _MOST_AIMED_SAMPLES)
    return design.spec.adc.codes[np.concatenate([levels, aimed, levels[: shape.window]])]


def _is_small(table: Table) -> bool:
    return max(map(len, table.words)) <= _DEEPEST_SMALL_STAGE


def _aimed(table: Table, coverage: Coverage, rng: np.random.Generator, most: int) -> Integers:
    if not _is_small(table):
        return random_levels(table.shape, 0, rng)
    return coverage.complete(Routes(table, rng), most)


def signal_levels(design: Design, rng: np.random.Generator, count: int) -> Integers:
    """A run of the design's own model."""
    try:
        return design.spec.model.simulate(count).levels
    except InputError:  # its kind was registered by a program that is not running now
        return random_levels(design.table.shape, count, rng)
