"""Peak memory and speed of `lut-hw apply` on raw captures, beside reading the file whole.

Run as `python -m benchmarks.streaming [MEGABYTES]`. The largest capture is 2048 MB unless given,
and twice that must be free in the temporary folder.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.markdown import header, row
from benchmarks.process import run_lut_hw, run_python
from benchmarks.specs import example

WHOLE_FILE = """
import numpy as np
from lut_hw import GoldenModel, open_design
np.save("out.npy", GoldenModel(open_design("table.npz")).run(np.fromfile("in.bin", "u1"))[1])
"""
APPLY = "-m lut_hw apply table.npz in.bin --format uint8 --emit code -o out.npy"
SMALL_MEGABYTES = 128  # the baseline needs several times the file's size in memory


def main() -> None:
    largest = int(sys.argv[1]) if len(sys.argv) > 1 else 2048
    megabyte = example("tone").model.simulate(1 << 20).levels.tobytes()
    header("Capture, MB", "Method", "Peak memory, MB", "Seconds", "Million samples a second")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "tone.toml").write_text(example("tone").to_toml())
        run_lut_hw("table tone.toml -o table.npz", folder)
        for size in sorted({SMALL_MEGABYTES, largest}):
            with (folder / "in.bin").open("wb") as file:
                file.writelines([megabyte] * size)
            methods = {"`lut-hw apply`": APPLY.split()}
            if size == SMALL_MEGABYTES:
                methods["Baseline: the whole file in memory"] = ["-c", WHOLE_FILE]
            for method, arguments in methods.items():
                cost = run_python(arguments, folder)
                seconds, peak = cost.seconds, cost.megabytes
                (folder / "out.npy").unlink()
                speed = size * 2**20 / seconds / 1e6
                row(size, method, f"{peak:.0f}", f"{seconds:.1f}", f"{speed:.1f}")


if __name__ == "__main__":
    main()
