"""What travels on the wire. The host and the gateware both follow this file.

A frame is a number, sent seven bits to a byte with the highest bits first, and then three check
bytes, which alone have their top bit set. So a receiver finds the next frame whatever was lost.
The number's low bits are the header; the rest is data.

The host *starts* a mode and then sends numbered *steps*. The board carries out only the step that
is due, so none happens twice or out of order, and answers with the last that it carried out.
"""

import re
from enum import IntEnum
from typing import Any, NamedTuple

from amaranth.lib import crc

# The newest. Version 1 has no STATUS mode. Otherwise the versions differ only in the identity.
PROTOCOL_VERSION = 4
DEFAULT_BAUD = 1_000_000  # divides 12, 25 and 48 MHz, and FTDI bridges make it exactly
SLOW_BAUD = 115_200  # for boards whose bridge is a microcontroller

LINE_BITS = 10  # of one byte, with its start and stop bits
DIGIT_BITS = 7
CHECK_FLAG = 0x80
CHECK_BYTES = 3
FILLER = b"\xff"  # a spare check byte, which the board ignores

TAG_BITS = 12
START_BIT = TAG_BITS  # set: the tag is a mode to start; clear: it is a step's number
REPLY_BIT = TAG_BITS + 1  # set from the board, so that an echo cannot pass for an answer
HEADER_BITS = TAG_BITS + 2

# CAN FD's CRC-21 polynomial. Starting from all ones catches the loss of a leading zero.
CHECK_BITS = CHECK_BYTES * DIGIT_BITS
_POLYNOMIAL = 0x102899
_CHECK_MASK = (1 << CHECK_BITS) - 1
FRAME_CRC = crc.Algorithm(
    crc_width=CHECK_BITS,
    polynomial=_POLYNOMIAL,
    initial_crc=_CHECK_MASK,
    reflect_input=False,
    reflect_output=False,
    xor_output=0,
)(DIGIT_BITS)
_FRAME = re.compile(rb"([\x00-\x7f]+)([\x80-\xff]{%d})" % CHECK_BYTES)
_DIGIT_MASK = CHECK_FLAG - 1


class Mode(IntEnum):
    """What each step does. RESET, TEST and WRITE take the core off the ADC until RUN."""

    RUN = 0  # answers with the table's status
    IDENTIFY = 1  # answers with the next byte of the identity; needs no sample clock
    RESET = 2  # answers with the table's status; the core is in reset throughout
    TEST = 3  # gives the data to the core for one clock and answers with its outputs
    WRITE = 4  # gives the data to the write port and answers with the table's status
    COMMIT = 5  # nothing; starting it declares the written table whole
    RECORD = 6  # fills the capture buffer
    READ = 7  # answers with the next word of the capture buffer
    STATUS = 8  # answers as TEST does, but the core runs on and only its status ports are meant


class TableStatus(NamedTuple):
    checksum: int  # of all that the last load wrote; 0 if there was none
    unfinished: bool  # written to but not committed, which keeps the core off the ADC

    @classmethod
    def from_data(cls, data: int) -> "TableStatus":
        return cls(data & _CHECK_MASK, bool((data >> CHECK_BITS) & 1))


def next_checksum(checksum: Any, data: Any, data_bits: int) -> Any:
    """A load's checksum after one more write, in Python's integers or in Amaranth's values.

    It is a multiple-input signature register (MISR). Shifting once for each word takes one LUT
    for each bit, where a CRC takes five.
    """
    checksum = (checksum << 1) ^ ((checksum >> (CHECK_BITS - 1)) * _POLYNOMIAL)
    for low in range(0, data_bits, CHECK_BITS):
        checksum ^= data >> low
    return checksum & _CHECK_MASK


class Frame(NamedTuple):
    start: bool
    tag: int
    data: int = 0
    reply: bool = False


def digit_count(data_bits: int) -> int:
    """The bytes that a frame takes before its check."""
    return -(-(HEADER_BITS + data_bits) // DIGIT_BITS)


def encode(frame: Frame, data_bits: int) -> bytes:
    header = (frame.reply << REPLY_BIT) | (frame.start << START_BIT) | (frame.tag % (1 << TAG_BITS))
    digits = _split((frame.data << HEADER_BITS) | header, digit_count(data_bits))
    check = _split(FRAME_CRC.compute(digits), CHECK_BYTES)
    return bytes(digits + [CHECK_FLAG | digit for digit in check])


def decode(received: bytes) -> tuple[list[tuple[Frame, int]], bytes]:
    """The sound frames with their lengths in bytes, and the tail that may yet become one."""
    frames, end = [], 0
    for match in _FRAME.finditer(received):
        end = match.end()
        if FRAME_CRC.compute(match[1]) == _join(match[2]):
            number = _join(match[1])
            start, reply = bool((number >> START_BIT) & 1), bool((number >> REPLY_BIT) & 1)
            frame = Frame(start, number % (1 << TAG_BITS), number >> HEADER_BITS, reply)
            frames.append((frame, len(match[0])))
    return frames, received[end:]


def _split(number: int, count: int) -> list[int]:
    return [(number >> (DIGIT_BITS * place)) & _DIGIT_MASK for place in reversed(range(count))]


def _join(digits: bytes) -> int:
    number = 0
    for digit in digits:
        number = (number << DIGIT_BITS) | (digit & _DIGIT_MASK)
    return number
