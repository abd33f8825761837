"""The host's end of the protocol: steps carried out in order over a line that loses bytes."""

import errno
import itertools
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

import serial
from serial.tools.list_ports import comports

from lut_hw.errors import InputError, LutHwError
from lut_hw.link.protocol import (
    DEFAULT_BAUD,
    FILLER,
    LINE_BITS,
    SLOW_BAUD,
    TAG_BITS,
    Frame,
    Mode,
    decode,
    encode,
)

PATIENCE_S = 3.0  # with no progress for this long, the board is given up
_QUIET_S = 0.06  # USB serial bridges hold a short message back for up to 16 ms
_BATCH_BYTES = 3000  # the replies must fit a terminal driver's 4 KiB while the host is writing
_MAX_BATCH = 1 << (TAG_BITS - 2)  # so that a tag names one step
_MAX_PASSES = 100  # of a whole mode, to fetch answers that were lost
_TRIAL_S = 0.5  # how long each baud rate is tried, where the board's is not given
_FT232H = 0x0403, 0x6014  # USB vendor and product


class Channel:
    """Go-back-N over a serial port: it sends batches of steps, and resends from the first lost.

    The board queues nothing, so each request is padded to last as long as its step and its reply.
    `step_seconds` is the time that the board needs for a step, and `retries` counts the resends.
    """

    def __init__(self, port: serial.Serial) -> None:
        self._port = port
        self._tail = b""
        self._reply_bytes = 1
        self.step_seconds = 0.0
        self.retries = 0

    def start(self, mode: Mode) -> None:
        if not self._started(mode, PATIENCE_S):
            raise self._silence([self._port.baudrate])

    def find_baud(self, rates: Sequence[int]) -> None:
        """Try these baud rates in turn, and leave the port at the one that gets an answer."""
        trials = max(math.ceil(PATIENCE_S / _TRIAL_S), len(rates))
        for rate in itertools.islice(itertools.cycle(rates), trials):
            self._port.baudrate = rate
            # The Tang Nano 9K's bridge takes up a new rate only when the framing changes.
            self._port.stopbits = serial.STOPBITS_TWO
            self._port.stopbits = serial.STOPBITS_ONE
            if self._started(Mode.IDENTIFY, min(_TRIAL_S, PATIENCE_S)):
                self.retries = 0
                return
        raise self._silence(rates)

    def _started(self, mode: Mode, seconds: float) -> bool:
        request = Frame(start=True, tag=mode)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            self._port.write(FILLER + encode(request, 0))
            for reply in self._replies(deadline):
                if reply.start and reply.tag == mode:
                    return True
            self.retries += 1
        return False

    def _silence(self, rates: Sequence[int]) -> LutHwError:
        return LutHwError(
            f"no answer on {self._port.port} at {' or '.join(map(str, rates))} baud. Check that "
            "this is the board's port (of two, the second) and that it runs a bitstream with the "
            "link: `lut-hw synth`, then `lut-hw flash`."
        )

    def run(
        self,
        mode: Mode,
        data: Sequence[int] = (0,),
        data_bits: int = 0,
        progress: Callable[[float], None] = lambda fraction: None,
        extra_seconds: float = 0.0,
    ) -> dict[int, int]:
        """Carry out each step exactly once. Returns the answers that arrived, by step number.

        `data` has a number of `data_bits` for each step. The last step's answer always arrives.
        `extra_seconds` is time that a step may take beyond `step_seconds`.
        """
        self.start(mode)
        patience = PATIENCE_S + extra_seconds + 2 * self.step_seconds
        length = self._padded_length(data_bits)
        batch = largest = min(_MAX_BATCH, max(1, _BATCH_BYTES // length))
        answers: dict[int, int] = {}
        done = sent = 0
        deadline = time.monotonic() + patience
        while done < len(data):
            if time.monotonic() > deadline:
                raise self._stalled(mode)
            end = min(done + batch, len(data))
            frames = (encode(Frame(False, n, data[n]), data_bits) for n in range(done, end))
            self._port.write(b"".join(frame.rjust(length, FILLER) for frame in frames))
            sent = max(sent, end)
            for reply in self._replies(deadline):
                step = done + (reply.tag - done) % (1 << TAG_BITS)
                if not reply.start and step < sent:
                    answers[step], done = reply.data, step + 1
                    deadline = time.monotonic() + patience
                if done >= end:
                    batch = min(2 * batch, largest)
                    break
            else:  # the line fell quiet before the batch's last answer
                self.retries += 1
                batch = max(1, batch // 2)
            progress(done / len(data))
        return answers

    def _padded_length(self, data_bits: int) -> int:
        """The bytes of line time for each step: enough for its request, its work and its reply."""
        request = len(encode(Frame(False, 0), data_bits))
        work = round(self.step_seconds * self._port.baudrate / LINE_BITS)
        return max(request + 1, self._reply_bytes + 1, min(_BATCH_BYTES, work + 2))

    def collect(
        self,
        mode: Mode,
        data: Sequence[int],
        data_bits: int = 0,
        progress: Callable[[float], None] = lambda fraction: None,
        prepare: Callable[[], object] = lambda: None,
    ) -> list[int]:
        """Every step's answer. If some are lost, it calls `prepare` and runs the mode again.

        `prepare` also precedes the first pass.
        """
        answers: dict[int, int] = {}
        for _ in range(_MAX_PASSES):
            missing = [step for step in range(len(data)) if step not in answers]
            if not missing:
                return [answers[step] for step in range(len(data))]
            prepare()
            answers = self.run(mode, data[: missing[-1] + 1], data_bits, progress) | answers
        raise self._lossy()

    def _replies(self, deadline: float) -> Iterator[Frame]:
        """Replies, until the line falls quiet. The deadline only ends a flood of other bytes."""
        while received := self._port.read(self._port.in_waiting or 1):
            frames, tail = decode(self._tail + received)
            self._tail = tail[-_BATCH_BYTES:]
            replies = [(frame, length) for frame, length in frames if frame.reply]
            for frame, self._reply_bytes in replies:
                yield frame
            if not replies and time.monotonic() > deadline:
                return

    def _lossy(self) -> LutHwError:
        return LutHwError(f"{self._port.port} loses too many bytes. Try another cable or port.")

    def _stalled(self, mode: Mode) -> LutHwError:
        """Why the steps of this mode make no progress."""
        self.start(Mode.IDENTIFY)  # raises if the board has gone altogether
        if mode == Mode.IDENTIFY:
            return self._lossy()
        return LutHwError(
            "the board answers, but its sample clock is not running. Connect the ADC's clock to "
            'the pin that `lut-hw synth` printed, or build with frontend.clock = "pll".'
        )


@contextmanager
def open_channel(port: str, baud: int | None) -> Iterator[Channel]:
    """With no `baud`, the rates of the built-in boards are tried."""
    rates = [baud] if baud else [DEFAULT_BAUD, SLOW_BAUD]
    try:
        line = serial.Serial(port, rates[0], timeout=_QUIET_S, write_timeout=10, exclusive=True)
    except (serial.SerialException, ValueError, OverflowError) as error:
        raise _unopened(port, error) from None
    with line:
        with suppress(ValueError, AttributeError, NotImplementedError):  # only some drivers can
            line.set_low_latency_mode(True)
        try:
            if _usb_id(port) == _FT232H:  # an UPduino's DTR would pull against its flash's select
                line.dtr = False
            channel = Channel(line)
            channel.find_baud(rates)
            yield channel
        except OSError as error:
            if error.filename:  # not the port's doing
                raise
            raise LutHwError(f"{port} stopped working ({error}). Check the cable.") from None


def _usb_id(port: str) -> tuple[int | None, int | None] | None:
    device = os.path.realpath(port)
    return next(
        ((each.vid, each.pid) for each in comports() if each.device in (port, device)), None
    )


def _unopened(port: str, error: Exception) -> LutHwError:
    number = getattr(error, "errno", None)
    if number == errno.EACCES:
        return LutHwError(
            f"no permission to open {port}. Join its group (`sudo usermod -aG dialout $USER` on "
            "Debian and Ubuntu) and log in again."
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return LutHwError(f"{port} is in use. Close the program that has it open.")
    found = ", ".join(sorted(info.device for info in comports())) or "none; plug the board in"
    cause = "it does not exist" if number == errno.ENOENT else str(error)
    return InputError(f"cannot open the serial port {port}: {cause}. Ports here: {found}.")
