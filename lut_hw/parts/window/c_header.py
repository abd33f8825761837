"""A table as a C header: its words, and functions that look an estimate up."""

import numpy as np

from lut_hw._version import VERSION
from lut_hw.estimators.addresses import address_fields
from lut_hw.estimators.table import Shape, Table
from lut_hw.estimators.taps import Tap
from lut_hw.estimators.types import Integers
from lut_hw.spec import Spec
from lut_hw.storage.files import MARK


def c_header(spec: Spec, table: Table) -> bytes:
    name, shape = spec.name, table.shape
    macro, last_stage = name.upper(), f"stage{len(shape.stages) - 1}"
    arrays = []
    for memory, words in zip(shape.memories, table.memories, strict=True):
        signed = memory.name.endswith((last_stage, "scores"))
        kind = f"{'' if signed else 'u'}int{8 if memory.width <= 8 else 16}_t"
        opening = f"static const {kind} {name}_{memory.name}[{memory.depth}] = {{\n"
        arrays.append(opening.encode() + _c_numbers(words) + b"};\n\n")
    levels = ", ".join(map(str, np.argsort(spec.adc.codes)))
    head = f"""\
/* {MARK} {VERSION}: the table of {name}. */
#ifndef {macro}_TABLE_H
#define {macro}_TABLE_H

#include <stdint.h>

#define {macro}_WINDOW {shape.window}
#define {macro}_STRIDE {shape.stride} /* samples from each tap of the window to the next */
#define {macro}_SPAN {shape.span} /* samples from its oldest tap to its newest */
#define {macro}_DELAY {shape.delay} /* the estimate is of the sample this many before the newest */
#define {macro}_STAGES {len(shape.stages)}
#define {macro}_REST_LEVEL {shape.rest_level} /* of every sample before the first */
#define {macro}_ESTIMATE_SCALE {shape.scale!r} /* times an estimate gives full scale */

static const uint8_t {name}_level_of_code[{1 << shape.bits}] = {{{levels}}};

"""
    functions = [_function(name, shape, channel) for channel in range(shape.channels)]
    return b"".join([head.encode(), *arrays, *functions, b"#endif\n"])


def _function(name: str, shape: Shape, channel: int) -> bytes:
    """The function that gives one channel's estimate."""
    prefix = f"{name}_q" if channel and shape.own_q else name
    steps = []
    for index, (stage, taps) in enumerate(zip(shape.stages, shape.stage_taps, strict=True)):
        for field in address_fields(stage.mask, shape.bits):
            level = _level(shape, taps[field.sample], turned=bool(channel))
            steps.append(f"x = (x << {field.kept}) | ({level} >> {field.dropped});")
        action = "return" if index == len(shape.stages) - 1 else "x ="
        steps.append(f"{action} {prefix}_stage{index}[x];")
    body = "\n    ".join(steps)
    part = f"{'IQ'[channel]} half of the " if shape.channels == 2 else ""
    notes = " Each sample is I and then Q." * (shape.channels == 2)
    notes += " No guard is applied." * shape.guarded
    return f"""\
/* The {part}core's out_estimate for the last {name.upper()}_SPAN levels, oldest first.{notes} */
static inline int16_t {name}_estimate{"_q" * channel}(const uint8_t *levels)
{{
    uint32_t x = 0;
    {body}
}}

""".encode()


def _level(shape: Shape, tap: Tap, turned: bool) -> str:
    """The expression for a tap's level. A quarter turn puts Q in I's place, and -I in Q's."""
    first = (tap.offset + shape.span - 1 - shape.delay) * shape.channels
    if not turned:
        return f"levels[{first + tap.channel}]"
    return f"({(1 << shape.bits) - 1} - levels[{first}])" if tap.channel else f"levels[{first + 1}]"


def _c_numbers(words: Integers) -> bytes:
    """Decimal numbers, 16 to a line. Each different value is formatted only once."""
    low, high = int(words.min()), int(words.max())
    size = max(len(str(low)), len(str(high))) + 2
    texts = np.array([f"{value},".rjust(size).encode() for value in range(low, high + 1)])
    text, line = texts[words.astype(np.int32) - low].tobytes(), 16 * size
    return b"".join(text[start : start + line] + b"\n" for start in range(0, len(text), line))
