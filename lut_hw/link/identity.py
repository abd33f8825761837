"""What a board says about itself: all that is fixed in its bitstream.

It is the protocol's version in one byte, the length of the rest in two, and a deflated JSON list.
Boards in the field hold these lists, so their order is part of the protocol. Version 1 has:

    [bits, [[mask, states, width], ...], fraction_bits], [the values of `_FIXED_KEYS`],
    loadable, table_digest, clock_hz, step_clocks, capture_words

Version 2 adds the table's taps, guarded, own_q, and [[status port, bits], ...]. Version 3 has
the same list, but its taps may be a stride apart, and `_LATER_KEYS` may follow the others.
In these versions, a core with no window table describes the stand-in for one. From version 4, it
has [layout, format, bytes, digest] in place of the first entry, and no taps.

A core says the oldest version that holds its spec, but never 1.
"""

import hashlib
import json
import zlib
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Any

from lut_hw.design import Design
from lut_hw.errors import LutHwError
from lut_hw.estimators.estimate_format import Format
from lut_hw.estimators.table import Shape, StageShape
from lut_hw.estimators.taps import Tap, Taps
from lut_hw.link.protocol import PROTOCOL_VERSION
from lut_hw.parts import layout_showing
from lut_hw.parts.output import feedback_for
from lut_hw.parts.part import CoreShape, Outline
from lut_hw.parts.window.stand_in import LAST_VERSION_WITH_STAND_IN, window_shape
from lut_hw.spec import Spec

PREFIX_BYTES = 3  # the protocol's version, then the length of the rest
# Raw deflate, primed with likely text. Deflate counts back from the end of that text, so a new
# version may put more in front of it, and must leave the rest as it is.
_DEFLATE: dict[str, Any] = {
    "wbits": -zlib.MAX_WBITS,
    "zdict": b'2,2,2,2],false,false,[]],true,false,[["out_trusted",1],["out_locked",1],'
    b'["out_frequency",24],["out_level",12]]]'  # version 1's follows
    b'"gray""sign-magnitude""twos-complement""none"000000.0,null,true,[[3,[[[3,3],1,6],'
    b'[[3],64,7],[[3],128,8]],7],[3,"offset-binary",3,"offset-binary","rectangular",1],false,"',
}
_FIXED_KEYS = (
    "adc.bits",
    "adc.coding",
    "output.bits",
    "output.coding",
    "output.dither",
    "core.lanes",
)
# The keys that versions 3 and 4 add, with their defaults. A version's values are sent only if one
# of them, or of a later version's, is not its default.
_LATER_KEYS: tuple[dict[str, Any], ...] = (
    {"output.gain": "fixed", "core.bypass": False, "the shaping's lag and sign": None},
    {"adc.interleave": 1},
)


def fixed_keys(spec: Spec) -> dict[str, Any]:
    """The spec's keys that are built into the logic around a table, which a load cannot change."""
    output_coding = spec.output.coding or spec.adc.coding
    values = spec.adc.bits, spec.adc.coding, spec.output_bits, output_coding, spec.output.dither
    feedback = feedback_for(spec)
    later = spec.output.gain, spec.core.bypass, feedback and list(feedback)
    return _fixed([*values, spec.core.lanes, *later, spec.adc.interleave])


def _fixed(values: list[Any]) -> dict[str, Any]:
    """Name a list of values, which may stop short of `_LATER_KEYS`."""
    defaults = {key: value for keys in _LATER_KEYS for key, value in keys.items()}
    left_out = list(defaults.values())[len(values) - len(_FIXED_KEYS) :]
    return dict(zip([*_FIXED_KEYS, *defaults], values + left_out, strict=True))


def _values_to_send(fixed: dict[str, Any]) -> list[Any]:
    later = list(_LATER_KEYS)
    while later and later[-1].items() <= fixed.items():
        later.pop()
    return [fixed[key] for keys in (_FIXED_KEYS, *later) for key in keys]


def table_digest(design: Design) -> str:
    """Eight hex digits that identify a design's tables. Boards hold them, so this is fixed."""
    # The first part's entries are left out, since the identity has its shape.
    (_, first), *others = (part.store(design.spec) for part in design.parts)
    stored = [words.astype("<i2").tobytes() for words in first.values()]
    for entries, arrays in others:
        stored += [arrays[name].tobytes() for name in sorted(arrays)]
        stored += [json.dumps(entry, sort_keys=True).encode() for entry in entries.values()]
    return hashlib.sha256(b"".join(stored)).hexdigest()[:8]


@dataclass(frozen=True)
class Identity:
    shape: CoreShape
    fixed: dict[str, Any]  # from `fixed_keys`
    loadable: bool
    table_digest: str  # of the table that the bitstream starts with
    clock_hz: float | None  # of the core, where it is known
    step_clocks: int  # the most that one step takes, a recording aside
    capture_words: int
    status_bits: dict[str, int] = field(default_factory=dict)  # each status port's, for one lane
    spec_version: int = field(default=2, compare=False)  # the format version that its spec needs

    @property
    def lanes(self) -> int:
        return int(self.fixed["core.lanes"])

    @property
    def format(self) -> Format:
        """The widths of its samples. A later part may lengthen the delay that this gives."""
        return self.shape.format

    @property
    def layout(self) -> str:
        return layout_showing(self.status_bits) or self.shape.layout

    @property
    def sample_rate(self) -> float | None:
        return self.clock_hz and self.clock_hz * self.lanes

    def to_bytes(self) -> bytes:
        """The identity as the board sends it: deflated, since a byte costs about a logic cell."""
        has_stand_in = self.spec_version <= LAST_VERSION_WITH_STAND_IN
        entry, *later_entries = _shape_entries(
            window_shape(self.shape) if has_stand_in else self.shape
        )
        fields = [
            entry,
            _values_to_send(self.fixed),
            self.loadable,
            self.table_digest,
            self.clock_hz,
            self.step_clocks,
            self.capture_words,
            *later_entries,
            list(self.status_bits.items()),
        ]
        text = json.dumps(fields, separators=(",", ":"))
        deflate = zlib.compressobj(9, **_DEFLATE)
        packed = deflate.compress(text.encode()) + deflate.flush()
        return bytes([max(self.spec_version, 2)]) + len(packed).to_bytes(2, "big") + packed

    @staticmethod
    def length(prefix: bytes) -> int:
        """The length of the whole identity, from its first `PREFIX_BYTES`."""
        if prefix[0] > PROTOCOL_VERSION:
            raise LutHwError(
                f"the board speaks link protocol version {prefix[0]}, from a newer lut-hw; this "
                f"one speaks up to version {PROTOCOL_VERSION}. Upgrade lut-hw."
            )
        return PREFIX_BYTES + int.from_bytes(prefix[1:PREFIX_BYTES], "big")

    @classmethod
    def from_bytes(cls, data: bytes) -> "Identity":
        """Decode the identity of a board of any version up to `PROTOCOL_VERSION`."""
        try:
            fields = json.loads(zlib.decompressobj(**_DEFLATE).decompress(data[PREFIX_BYTES:]))
            if data[0] == 1:  # real samples in the order of time, and no guard
                fields += [[], False, False, []]
            shape, fixed, loadable, digest, clock_hz, step_clocks, capture_words, *added = fields
            *later_entries, status_bits = added
            return cls(
                shape=_shape(shape, *later_entries),
                fixed=_fixed(fixed),
                loadable=loadable,
                table_digest=digest,
                clock_hz=clock_hz,
                step_clocks=step_clocks,
                capture_words=capture_words,
                status_bits=dict(status_bits),
                spec_version=data[0],
            )
        except (zlib.error, ValueError, TypeError, LookupError):
            raise LutHwError(
                "the board's description of itself is damaged. Run `lut-hw flash` again."
            ) from None


def _shape_entries(shape: CoreShape) -> list[Any]:
    """The list's first entry, and the three that version 2 adds for the shape."""
    if isinstance(shape, Outline):
        return [[shape.layout, shape.format, shape.bytes, shape.digest], [], shape.guarded, False]
    stages = [[stage.mask, stage.states, stage.width] for stage in shape.stages]
    entry = [shape.bits, stages, shape.fraction_bits]
    return [entry, _tap_steps(shape.taps), shape.guarded, shape.own_q]


def _shape(entry: list[Any], tap_steps: list[int], guarded: bool, own_q: bool) -> CoreShape:
    """The inverse of `_shape_entries`."""
    if isinstance(entry[0], str):
        layout, form, size, digest = entry
        return Outline(layout, Format(*form), guarded, size, digest)
    bits, stages, fraction_bits = entry
    shapes = tuple(StageShape(tuple(mask), states, width) for mask, states, width in stages)
    return Shape(bits, shapes, fraction_bits, _taps(tap_steps), guarded, own_q)


def _tap_steps(taps: Taps) -> list[int]:
    """How 2 * offset + channel changes from each tap to the next, which deflates well."""
    places = [0, *(2 * tap.offset + tap.channel for tap in taps)]
    return [after - before for before, after in pairwise(places)]


def _taps(steps: list[int]) -> Taps:
    return tuple(Tap(offset=place // 2, channel=place % 2) for place in accumulate(steps))
