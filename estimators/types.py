"""Names shared by the whole package."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lut_hw.errors import InputError

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Samples = NDArray[Any]  # floats, or complex numbers for I/Q

# Called with the name of the work in hand and the fraction of it that is done.
Progress = Callable[[str, float], None]


def level_type(bits: int) -> type[np.unsignedinteger[Any]]:
    """The integer type of every array of codes or levels of this width."""
    return np.uint8 if bits <= 8 else np.uint16


def estimate_type(bits: int) -> type[np.signedinteger[Any]]:
    """The integer type of every array of estimates of this width."""
    return np.int16 if bits <= 16 else np.int32


def no_progress(task: str, fraction: float) -> None:
    """The default `Progress`."""


class ModelError(InputError, ValueError):
    """The request is undefined or past a limit. The message names the cause and the cure."""


class ModelWarning(UserWarning):
    """The result is usable, but poorer than the model allows."""
