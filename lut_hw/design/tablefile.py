"""The table file: a .npz with a format version, a JSON description and each part's arrays."""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lut_hw._version import VERSION
from lut_hw.design import Design, Prediction
from lut_hw.errors import InputError
from lut_hw.estimators.limits import MAX_ADDRESS_BITS, MAX_STRIDE, MAX_WINDOW
from lut_hw.estimators.table import Shape, StageShape, Table
from lut_hw.estimators.taps import Tap
from lut_hw.estimators.types import Integers
from lut_hw.parts import PARTS
from lut_hw.parts.part import Stored
from lut_hw.spec import Spec
from lut_hw.spec.section import StoredIn, validate
from lut_hw.storage.files import MARK, write_file
from lut_hw.storage.records import check_version

FORMAT_VERSION = 3  # the newest; a design is written in the oldest that holds its spec
TABLE_FILE = "table.npz"  # its name in a build folder
_SHAPE_KEYS: dict[int, tuple[str, ...]] = {1: ("bits", "stages", "fraction_bits")}
_SHAPE_KEYS[2] = _SHAPE_KEYS[3] = (*_SHAPE_KEYS[1], "taps", "guarded", "own_q")
_MAX_UNPACKED_BYTES = 16 << MAX_ADDRESS_BITS
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, ValueError, TypeError, OverflowError),
)


def save_design(design: Design, path: str | os.PathLike[str]) -> None:
    """Write a table file. The same design always gives the same bytes."""
    shape, version = design.table.shape, design.spec.format_version
    description = {
        "generator": f"lut-hw {VERSION}",
        "spec": design.spec.to_dict(),
        "shape": {
            key: value for key, value in asdict(shape).items() if key in _SHAPE_KEYS[version]
        },
        "prediction": asdict(design.prediction),
        "cautions": design.cautions,
    }
    stored = [part.store() for part in design.parts]
    description |= {key: entry for entries, _ in stored for key, entry in entries.items()}
    arrays = {
        "format_version": np.array(version, "<i4"),
        "description": np.array(json.dumps(description).encode()),
        **{
            m.name: _narrowest(w)
            for m, w in zip(shape.memories, design.table.memories, strict=True)
        },
        **{name: array for _, own in stored for name, array in own.items()},
    }
    with write_file(Path(path), is_table_file) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.comment = MARK.encode()
        for name, array in arrays.items():
            member, content = zipfile.ZipInfo(f"{name}.npy"), io.BytesIO()  # with a fixed date
            np.lib.format.write_array(content, array, allow_pickle=False)
            archive.writestr(member, content.getvalue(), zipfile.ZIP_DEFLATED, compresslevel=1)


def _narrowest(words: Integers) -> Integers:
    return words.astype("i1" if words.min() >= -128 and words.max() < 128 else "<i2")


def is_table_file(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == MARK.encode()
    except _DAMAGE:
        return False


def read_table_file(path: Path) -> Design:
    try:
        with zipfile.ZipFile(path) as archive:
            return _read_design(archive, path, _checked_version(archive, path))
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except _DAMAGE as error:
        raise InputError(
            f"the table file {path} is damaged or truncated ({error}). "
            "Make it again with `lut-hw table`."
        ) from None


def _checked_version(archive: zipfile.ZipFile, path: Path) -> int:
    if "format_version.npy" not in archive.namelist():
        raise InputError(f"{path} is not a lut-hw table file. Make one with `lut-hw table`.")
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise ValueError("it unpacks to more than any table holds")
    version = int(_read_array(archive, "format_version").item())
    check_version(path, version, FORMAT_VERSION)
    if version < 1:
        raise ValueError(f"no format version {version} exists")
    return version


def _read_design(archive: zipfile.ZipFile, path: Path, version: int) -> Design:
    description = json.loads(_read_array(archive, "description").item())
    spec = validate(Spec, description["spec"], f"the spec in {path}", context=StoredIn(version))
    shape = _checked_shape(description["shape"], spec, version)
    memories = [_read_array(archive, memory.name) for memory in shape.memories]
    prediction = Prediction(**{k: float(v) for k, v in dict(description["prediction"]).items()})
    checked = Table.from_memories(shape, memories)  # before the cast, which could hide damage
    table = Table.from_memories(shape, [words.astype(np.int16) for words in checked.memories])
    contents = Stored(spec, table, description, partial(_read_array, archive))
    parts = tuple(kind.restore(contents) for kind in PARTS if kind.is_in(spec))
    return Design(spec, parts, prediction, tuple(map(str, description["cautions"])))


def _checked_shape(stored: dict[str, Any], spec: Spec, version: int) -> Shape:
    stages = tuple(
        StageShape(tuple(map(int, stage["mask"])), int(stage["states"]), int(stage["width"]))
        for stage in stored["stages"]
    )
    taps = tuple(Tap(int(offset), int(channel)) for offset, channel in stored.get("taps", ()))
    flags = bool(stored.get("guarded")), bool(stored.get("own_q"))
    shape = Shape(int(stored["bits"]), stages, int(stored["fraction_bits"]), taps, *flags)
    if (
        not 1 <= len(shape.taps) <= MAX_WINDOW
        or (shape.bits, shape.channels) != (spec.adc.bits, spec.adc.channels)
        or shape.stride > (MAX_STRIDE if version > 2 else 1)
        or (shape.window > 1 and spec.table.stride not in (None, shape.stride))
        or shape.delay != spec.table.delay_in(shape.window) * shape.stride
        or shape.guarded != spec.core.guard
        or (spec.passes_levels and not shape.bits <= shape.fraction_bits < shape.value_bits)
        or (shape.own_q and not spec.adc.iq)
        or not 2 <= shape.value_bits <= 16
        or abs(shape.fraction_bits) > 32
    ):
        raise ValueError("its shape is impossible")
    return shape


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray[Any, Any]:
    """Unlike numpy.load, this allocates what the file holds and not what its header claims."""
    with archive.open(f"{name}.npy") as file:
        np.lib.format.read_magic(file)
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
        return np.frombuffer(file.read(), dtype).reshape(shape)
