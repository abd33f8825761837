"""Where a build folder keeps its bitstreams, and the record that says what each was made from."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from lut_hw.design.tablefile import TABLE_FILE
from lut_hw.errors import InputError
from lut_hw.export.folder import Build
from lut_hw.families import FAMILIES, Family
from lut_hw.hardware.board import Board
from lut_hw.storage.records import read_versioned

# Version 1 drove no held pins or LEDs, and kept to no ratings. Version 3 adds the Gowin family.
FORMAT_VERSION, OLDEST_WRITTEN = 3, 2
RECORD = "synth.json"
_SUBFOLDER = "synth"


class SynthesisRecord(BaseModel):
    model_config = ConfigDict(frozen=True)

    format_version: int = Field(ge=1)
    family: Family
    package: str = Field(pattern=r"^\w+$")
    board_digest: str
    build_digest: str
    files: dict[str, str]  # the digest of each form of the bitstream, by its suffix
    oscillator_mhz: float = Field(gt=0)
    clock_mhz: float = Field(gt=0)
    pin_latency: int = Field(ge=0, le=1 << 16)
    baud: int | None  # None: built without the link
    # Whether nextpnr's faulty cells were corrected. Earlier releases pass over this key.
    mended_layout: bool = False


@dataclass(frozen=True)
class Bitstream:
    build: Build
    board_name: str
    record: SynthesisRecord

    @property
    def folder(self) -> Path:
        return synth_folder(self.build, self.board_name)

    def path(self, suffix: str | None = None) -> Path:
        suffix = suffix or FAMILIES[self.record.family].bitstream_suffix
        path = self.folder / f"{self.build.manifest.top}{suffix}"
        if not path.is_file() or file_digest(path) != self.record.files.get(suffix):
            raise InputError(f"{path} is missing or has been changed. Run `lut-hw synth` again.")
        return path


def synth_folder(build: Build, board_name: str) -> Path:
    return build.folder / _SUBFOLDER / board_name


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def build_digest(build: Build) -> str:
    return build.digest + file_digest(build.folder / TABLE_FILE)


def board_digest(board: Board, format_version: int = FORMAT_VERSION) -> str:
    """A hash of those keys that shape a bitstream. Changing the programmer leaves it the same."""
    ignored: dict[str, Any] = dict.fromkeys(("name", "description", "note", "programmer"), True)
    # A key that older board files lacked counts only where it is used.
    if not board.pins_1v8:
        ignored["pins_1v8"] = True
    if not board.leds.driver:
        ignored["leds"] = {"driver"}
    if format_version == 1:
        ignored |= dict.fromkeys(("leds", "hold_high", "hold_low"), True)
    return hashlib.sha256(board.model_dump_json(exclude=ignored).encode()).hexdigest()


def synthesised_boards(build: Build) -> list[str]:
    return sorted(path.parent.name for path in (build.folder / _SUBFOLDER).glob(f"*/{RECORD}"))


def read_record(build: Build, board_name: str) -> SynthesisRecord:
    return read_versioned(
        synth_folder(build, board_name) / RECORD, SynthesisRecord, FORMAT_VERSION, "synth"
    )


def open_bitstream(build: Build, board_name: str) -> Bitstream:
    """The bitstream for this board, unless there is none or it is stale."""
    boards = synthesised_boards(build)
    if board_name not in boards:
        others = f"; it has one for another board, {', '.join(boards)}" if boards else ""
        raise InputError(
            f"{build.folder} has no bitstream for {board_name} that met timing{others}. "
            f"Run `lut-hw synth` with --board {board_name}."
        )
    record = read_record(build, board_name)
    if record.build_digest != build_digest(build):
        raise InputError(
            f"the bitstream for {board_name} is stale: the core in {build.folder} has changed "
            "since it was made. Run `lut-hw synth` again."
        )
    return Bitstream(build, board_name, record)
