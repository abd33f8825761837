"""What puts a core into other frameworks: a LiteX module, and a GNU Radio block."""

import os
import sys
from importlib import resources
from pathlib import Path
from pprint import pformat

from lut_hw.design import Design
from lut_hw.gateware.ports import Ports
from lut_hw.storage.files import write_folder

_GNU_RADIO_CODE, _GNU_RADIO_BLOCK = "gr_lut_hw.py", "lut_hw_apply.block.yml"


def litex_module(design: Design) -> str:
    """The text of `<name>_litex.py`, which reads its other facts from the manifest beside it."""
    ports = Ports(design)
    return _filled(
        "litex_module.py",
        STATUS_BITS={name: bits * ports.lanes for name, bits in ports.status_bits.items()},
        MEANINGS={name: ports.meanings[name] for name in ports.status_bits},
    )


def companion_folders() -> list[Path]:
    """Where GNU Radio Companion looks for a user's own blocks, whichever release it is.

    From 3.10.11 it looks in its state folder if that exists, and only otherwise in the older one.
    """
    environment = os.environ
    if chosen := environment.get("GRC_HIER_PATH"):
        return [Path(chosen).expanduser()]
    states = Path(environment.get("XDG_STATE_HOME") or "~/.local/state")
    state = Path(environment.get("GR_STATE_PATH") or states / "gnuradio").expanduser()
    older = Path("~/.grc_gnuradio").expanduser()
    has_others = any(path.name != _GNU_RADIO_BLOCK for path in older.glob("*.block.yml"))
    # Making the state folder would hide the user's other blocks.
    return [older] if has_others and not state.is_dir() else [state, older]


def write_gnu_radio_block(folder: Path) -> list[Path]:
    """Write the block's two files. It runs this installation of lut-hw, not one on its path."""
    program = [sys.executable, "-E", "-P", "-m", "lut_hw"]
    texts = {
        _GNU_RADIO_CODE: _filled(_GNU_RADIO_CODE, PROGRAM=program),
        _GNU_RADIO_BLOCK: _filled(_GNU_RADIO_BLOCK),
    }
    with write_folder(folder, "gnuradio") as scratch:
        for name, text in texts.items():
            (scratch / name).write_bytes(text.encode())
    return [folder / name for name in texts]


def _filled(template: str, **constants: object) -> str:
    """A template, with these values for the constants that it defines on lines of their own."""
    text = resources.files("lut_hw.export.templates").joinpath(template).read_text("utf-8")
    lines = text.splitlines()
    for name, value in constants.items():
        place = next(n for n, line in enumerate(lines) if line.startswith(f"{name}: "))
        lines[place] = f"{name} = {pformat(value, width=100, sort_dicts=False)}"
    return "\n".join([*lines, ""])
