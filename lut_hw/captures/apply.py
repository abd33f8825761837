"""Running a design over a capture, chunk by chunk, into a file."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from lut_hw.captures import CodeStream, check_output, write_samples
from lut_hw.captures.capture import CHUNK
from lut_hw.design import Design
from lut_hw.errors import InputError
from lut_hw.estimators.exact import ExactEstimator
from lut_hw.estimators.quantizer import as_samples
from lut_hw.estimators.types import Progress, Samples, no_progress
from lut_hw.gateware.golden import GoldenModel
from lut_hw.parts import PARTS
from lut_hw.parts.part import Monitor
from lut_hw.spec import Spec
from lut_hw.storage.files import check_file

Emitted = Literal["estimate", "code", "trusted"]

_COMMAND = "apply"
_EXACT_CHUNK = 1 << 17


@dataclass(frozen=True)
class Destination:
    """What to write, and where. `sample_type` is as in `write_samples`."""

    path: Path
    emit: Emitted = "estimate"
    sample_type: str | None = None

    def check(self, stream: CodeStream) -> None:
        """Refuse it now, before a table is designed, if it would be refused afterwards."""
        files, iq = stream.capture.files, self.is_iq(stream)
        check_output(self.path, _COMMAND, files, iq=iq, sample_type=self.sample_type)

    def is_iq(self, stream: CodeStream) -> bool:
        return stream.iq and self.emit != "trusted"


class Applied(NamedTuple):
    scale: float  # by which estimates were multiplied, to store them as integers
    trusted_share: float = 1.0
    monitor: Monitor | None = None


def check_plot(path: Path, spec: Spec) -> None:
    """Refuse a plot that cannot be made, before any work is done."""
    if not any(kind.has_monitor and kind.is_in(spec) for kind in PARTS):
        raise InputError(
            '--plot shows what a tracker follows. Set layout = "tracking" under [table], or leave '
            "it out."
        )
    if path.suffix.lower() != ".png":
        raise InputError(f"the plot is a PNG image. Give {path} the extension .png.")
    check_file(path)


def apply_table(
    design: Design,
    stream: CodeStream,
    destination: Destination,
    *,
    chunk: int = CHUNK,
    progress: Progress = no_progress,
) -> Applied:
    """Write what the core gives after reset, with its delay left in."""
    model, form, emit = GoldenModel(design), design.format, destination.emit
    trusted_samples = 0
    monitored = next((part for part in design.parts if part.has_monitor), None)
    monitor = monitored.monitor(stream.samples, stream.sample_rate) if monitored else None

    def outputs() -> Iterator[Samples]:
        nonlocal trusted_samples
        for codes in stream.chunks(chunk):
            ports = model.ports(codes, out_code=emit == "code")
            trusted = ports.get("out_trusted", np.ones(len(codes), bool))
            trusted_samples += int(np.count_nonzero(trusted))
            if monitor:
                monitor.add(ports)
            if emit == "estimate":
                yield as_samples(ports["out_estimate"] * np.float32(form.scale))
            else:
                yield ports["out_code"] if emit == "code" else trusted.astype(np.uint8)

    types = {"code": design.spec.output_codes.dtype, "trusted": np.dtype(np.uint8)}
    peak = form.scale * (1 << (form.value_bits - 1))
    scale = _write(outputs(), types.get(emit), peak, stream, destination, progress)
    return Applied(scale, trusted_samples / stream.samples, monitor)


def apply_exact(
    estimator: ExactEstimator,
    stream: CodeStream,
    destination: Destination,
    progress: Progress = no_progress,
) -> Applied:
    """Write the floating-point estimates. The chunks are fixed, since rounding depends on them."""

    def outputs() -> Iterator[Samples]:
        state = estimator.start()
        for levels in stream.level_chunks(_EXACT_CHUNK):
            estimates, state = estimator.run(levels, state)
            yield estimates.values

    return Applied(_write(outputs(), None, estimator.model.peak, stream, destination, progress))


def _write(
    chunks: Iterable[Samples],
    integer_type: DTypeLike | None,
    peak: float,
    stream: CodeStream,
    destination: Destination,
    progress: Progress,
) -> float:
    """With no `integer_type`, the chunks are estimates on full scale, up to `peak`."""

    def reported() -> Iterator[Samples]:
        done = 0
        for chunk in chunks:
            done += len(chunk)
            progress("Applying", done / stream.samples)
            yield chunk

    estimate_type = np.complex64 if stream.iq else np.float32
    return write_samples(
        destination.path,
        reported(),
        count=stream.samples,
        dtype=estimate_type if integer_type is None else integer_type,
        sample_rate=stream.sample_rate,
        command=_COMMAND,
        iq=destination.is_iq(stream),
        sample_type=destination.sample_type,
        peak=peak,
    )
