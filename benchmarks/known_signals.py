"""Cascades: design time beside an earlier release, and error beside the exact estimator.

Every core is also checked against the golden model under cocotb. Name sections, cases or both to
run only those: `python -m benchmarks.cascades speed accuracy tone bpsk-tone`.
"""

import math
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.process import Cost, example, header, row, run_lut_hw
from benchmarks.release import RELEASE, release_environment
from lut_hw import (
    Design,
    Spec,
    exact_estimator,
    load_board,
    make_design,
    open_design,
    parse_spec,
    save_design,
)
from lut_hw.estimators.hypotheses import draw_windows
from lut_hw.estimators.measuring import metrics
from lut_hw.estimators.model import Model
from lut_hw.estimators.quantizer import level_values
from lut_hw.estimators.table import TableStream
from lut_hw.report.subject import Subject

AUTO: dict[str, Any] = {"layout": "auto", "states": None, "window": None}
RUNS, RUN_SAMPLES = 64, 2048
DRAWS, DRAW_WINDOWS = 16, 1 << 15  # in small batches, since children inherit this process's peak
NOISE_UNDER_ANY_TONE = """
adc = { bits = 2, noise = 0.12 }
signal = { kind = "noise" }
interferer = [{ kind = "tone", amplitude = [0.3, 0.75], frequency = [0.0, 0.5] }]
table = { window = 10, states = 512 }
"""

Cases = dict[str, tuple[Spec, str]]  # each is a spec and a board
KNOWN_FREQUENCY: Cases = {
    "tone": (example("tone"), "icebreaker"),
    "tone-auto-icebreaker": (example("tone", **AUTO), "icebreaker"),
    "tone-auto": (example("tone", **AUTO), "ulx3s-85f"),
    **{n: (example(n), "ulx3s-85f") for n in ("tone-tone", "bpsk-tone", "bpsk-chirp", "2-bit-cw")},
}
ANY_FREQUENCY: Cases = {
    "any-tone-8": (example("any-tone", window=8), "ulx3s-85f"),
    "any-tone-auto": (example("any-tone", window=None), "ulx3s-85f"),
}
JAMMED: Cases = {"noise-any-tone": (parse_spec(NOISE_UNDER_ANY_TONE, "noise"), "ulx3s-85f")}
MIDDLE_SAMPLE: Cases = {
    "middle-9": (example("any-tone", delay="middle", window=9, max_bytes=28_000), "ulx3s-85f"),
    "middle-auto-icebreaker": (example("any-tone", delay="middle", window=None), "icebreaker"),
    "middle-auto": (example("any-tone", delay="middle", window=None), "ulx3s-85f"),
}

_designs: dict[tuple[str, str], tuple[Design, Cost]] = {}


def timed(
    spec: Spec, board: str, folder: Path, environment: dict[str, str] | None = None
) -> tuple[Design, Cost]:
    """The design, and the cost of the whole `lut-hw table` process."""
    (folder / "spec.toml").write_text(spec.to_toml())
    cost = run_lut_hw(f"table spec.toml -o table.npz --board {board}", folder, 0, environment)
    return open_design(folder / "table.npz"), cost


def designed(spec: Spec, board: str, folder: Path) -> tuple[Design, Cost]:
    """`timed` with today's code, once for all the sections."""
    key = spec.to_toml(), board
    if key not in _designs:
        _designs[key] = timed(spec, board, folder)
    return _designs[key]


def checked_core(design: Design, board: str, folder: Path) -> str:
    """Two cells of a row: the core's block RAMs, and its mismatches in simulation."""
    save_design(design, folder / "table.npz")
    brams = run_lut_hw(f"build table.npz -o core --json --board {board}", folder).json["brams"]
    return f"{brams} | {run_lut_hw('sim core --json', folder).json['mismatches']}"


def drawn_errors(design: Design, model: Model, draws: int) -> tuple[float, float]:
    """The raw codes' and the table's MSE in dB, on windows drawn from the model's whole prior."""
    shape, errors = design.table.shape, []
    for seed in range(1000, 1000 + draws):
        windows, wanted = draw_windows(
            model.reading(shape.taps), len(shape.taps), DRAW_WINDOWS, seed
        )
        raw = level_values(windows[:, -1], shape.bits)
        estimates = TableStream(design.table).estimate_windows(windows)
        errors.append([np.mean((values - wanted) ** 2) for values in (raw, estimates)])
    raw_db, table_db = 10 * np.log10(np.mean(errors, axis=0))
    return raw_db, table_db


def speed(folder: Path, cases: Cases) -> None:
    """Each pair of figures is the release's, then today's."""
    release, small = release_environment(folder / RELEASE), KNOWN_FREQUENCY["tone"]
    _, compiling = timed(*small, folder, os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")})
    for environment in (release, None):  # so that neither pays for a first run below
        timed(*small, folder, environment)
    header("Case", "Bytes", "MSE", "Seconds", "Faster", "CPU seconds", "Faster", "Peak MB")
    totals = np.zeros((2, 2))
    for name, (spec, board) in cases.items():
        pair = timed(spec, board, folder, release), designed(spec, board, folder)
        designs, costs = [design for design, _ in pair], [cost for _, cost in pair]
        times = np.array([[c.seconds for c in costs], [c.cpu_seconds for c in costs]])
        totals += times
        row(
            name,
            ", ".join(f"{design.table.shape.bytes}" for design in designs),
            ", ".join(f"{drawn_errors(design, spec.model, DRAWS)[1]:.2f}" for design in designs),
            *_compared(times),
            ", ".join(f"{cost.megabytes:.0f}" for cost in costs),
        )
    row("All", "", "", *_compared(totals), "")
    print(
        f"\n`tone` as an install's first cascade, which compiles: {compiling.seconds:.1f} seconds."
    )


def _compared(times: np.ndarray) -> list[str]:
    return [f"{old:.1f}, {new:.1f} | {old / new:.1f}" for old, new in times]


def accuracy(folder: Path, cases: Cases) -> None:
    """Simulated over many short runs, since one run sees only some of the phases."""
    header(
        *("Case", "Board", "N", "Bytes", "BRAMs", "Mismatches", "Raw", "Predicted", "Simulated"),
        "Exact",
    )
    for name, (spec, board) in cases.items():
        design, _ = designed(spec, board, folder)
        shape = design.table.shape
        # A chirp needs a whole sweep, of which every 49th window is enough.
        stride = 49 if name == "bpsk-chirp" else 1
        runs = [spec.model.simulate(RUN_SAMPLES * stride + 64, seed) for seed in range(RUNS)]
        view = np.lib.stride_tricks.sliding_window_view
        windows = np.concatenate([view(run.levels, shape.window)[::stride] for run in runs])
        wanted = np.concatenate([run.wanted[shape.window - 1 :: stride] for run in runs])
        raw, simulated, exact = (
            f"{metrics.mse_db(values, wanted):.2f}"
            for values in (
                level_values(windows[:, -1], shape.bits),
                TableStream(design.table).estimate_windows(windows),
                exact_estimator(design).estimate_windows(windows),
            )
        )
        row(
            *(name, board, shape.window, f"{shape.bytes:,}", checked_core(design, board, folder)),
            *(raw, f"{design.prediction.mse_db:.2f}", simulated, exact),
        )


def frequencies(folder: Path, cases: Cases) -> None:
    """Gains over the whole prior, and at single frequencies.

    Simple fractions are among the frequencies, so each gain is over all phases.
    """
    header(
        *("Case", "Board", "N", "Bytes", "BRAMs", "Mismatches", "Gain", "Least", "At", "Most"),
        "Seconds",
    )
    for name, (spec, board) in cases.items():
        design, cost = designed(spec, board, folder)
        shape, gains = design.table.shape, {}
        for frequency in np.linspace(0.01, 0.49, 193).tolist():
            model = spec.updated(signal={"frequency": frequency}).model
            gains[frequency] = np.subtract(*drawn_errors(design, model, 1))
        worst = min(gains, key=gains.__getitem__)
        row(
            *(name, board, shape.window, f"{shape.bytes:,}", checked_core(design, board, folder)),
            f"{np.subtract(*drawn_errors(design, spec.model, DRAWS)):.2f}",
            *(f"{gains[worst]:.2f}", f"{worst:.4f}", f"{max(gains.values()):.2f}"),
            f"{cost.seconds:.0f}",
        )


def spurs(folder: Path) -> None:
    header("Table", "Objective", "N", "Bytes", "BRAMs", "Mismatches", "SFDR gain", "Output MSE")
    simulation = example("tone").model.simulate(1 << 20)
    raw = metrics.sfdr_db(level_values(simulation.levels, 3), math.pi / 10)
    tables: dict[str, dict[str, Any]] = {
        "`window = 8, states = 32`": {"window": 8, "states": 32},
        "`max_bytes = 324`": AUTO | {"max_bytes": 324},
        "`window = 8, states = 8, value_bits = 6`": {"window": 8, "states": 8, "value_bits": 6},
        "`window = 7, states = 8, value_bits = 6`": {"window": 7, "states": 8, "value_bits": 6},
    }
    for name, keys in tables.items():
        for objective in ("mse", "sfdr"):
            spec = example("tone", objective=objective, **keys)
            design = make_design(spec, board=load_board("icebreaker"))
            output, shape = Subject.of_design(design).run(simulation.levels)[1], design.table.shape
            gain = metrics.sfdr_db(output, math.pi / 10) - raw
            error = metrics.mse_db(output, simulation.wanted)
            row(
                name,
                objective,
                shape.window,
                f"{shape.bytes:,}",
                checked_core(design, "icebreaker", folder),
                f"{gain:.1f}",
                f"{error:.1f}",
            )


def scaling(folder: Path) -> None:
    header("N", "Bytes", "Predicted", "Exact", "Seconds", "Seconds a sample")
    make_design(example("tone", window=4))  # the first design pays for imports
    for window in (8, 16, 32, 64):
        start = time.perf_counter()
        design = make_design(example("tone", window=window, states=64))
        seconds, predicted = time.perf_counter() - start, design.prediction
        row(
            *(window, f"{design.table.shape.bytes:,}", f"{predicted.mse_db:.2f}"),
            *(f"{predicted.exact_mse_db:.2f}", f"{seconds:.1f}", f"{seconds / window:.2f}"),
        )


def main() -> None:
    with_cases = {
        speed: KNOWN_FREQUENCY | ANY_FREQUENCY | JAMMED,
        accuracy: KNOWN_FREQUENCY,
        frequencies: ANY_FREQUENCY | MIDDLE_SAMPLE,
    }
    sections = {"speed", "accuracy", "frequencies", "spurs", "scaling"}
    names, asked = {name for cases in with_cases.values() for name in cases}, set(sys.argv[1:])
    if unknown := asked - sections - names:
        sys.exit(
            f"Unknown: {', '.join(unknown)}. Choose from {', '.join(sorted(sections | names))}."
        )
    chosen_sections, chosen_names = asked & sections or sections, asked & names or names
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for section, cases in with_cases.items():
            chosen = {name: case for name, case in cases.items() if name in chosen_names}
            if chosen and section.__name__ in chosen_sections:
                section(folder, chosen)
        for whole in (spurs, scaling):
            if not asked or whole.__name__ in asked:
                whole(folder)


if __name__ == "__main__":
    main()
