"""A table as the data of WRITE steps: the fields of the core's write port, side by side."""

import numpy as np

from lut_hw.blocks.lookup import write_ports
from lut_hw.estimators.memory import unsigned_words
from lut_hw.estimators.table import Shape, Table
from lut_hw.link.protocol import next_checksum


def write_fields(shape: Shape) -> dict[str, int]:
    """The width of each field, lowest first."""
    ports = write_ports(shape)
    return {name: ports[name] for name in ("write_data", "write_address", "write_stage")}


def write_bits(shape: Shape) -> int:
    return sum(write_fields(shape).values())


def table_writes(table: Table) -> list[int]:
    data_bits, address_bits, _ = write_fields(table.shape).values()
    writes: list[int] = []
    for index, (memory, words) in enumerate(zip(table.shape.memories, table.memories, strict=True)):
        places = (index << address_bits) | np.arange(memory.depth, dtype=np.int64)
        writes += ((places << data_bits) | unsigned_words(words, memory.width)).tolist()
    return writes


def table_checksum(table: Table) -> int:
    """What the board's checksum reads once this table is loaded."""
    checksum, bits = 0, write_bits(table.shape)
    for data in table_writes(table):
        checksum = next_checksum(checksum, data, bits)
    return checksum
