"""The command line that the GNSS benchmarks share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gnss.product import entries
from benchmarks.gnss.recordings import IQ_RADIO, REAL_RADIO


def parser(
    description: str | None,
    *,
    captures: bool = True,
    cores: Sequence[str] = (),
    draws: bool = False,
) -> argparse.ArgumentParser:
    """With `--captures` and `--draws` if asked, and with `--cores` if given its default."""
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if captures:
        made.add_argument(
            "--captures",
            type=_captures_folder,
            metavar="FOLDER",
            help="the folder of PocketSDR's recordings; without it, synthetic ones are used",
        )
    if cores:
        made.add_argument("--cores", nargs="+", choices=list(entries()), default=cores)
    if draws:
        made.add_argument(
            "--draws",
            type=int,
            metavar="N",
            help="N draws each of four tones and of narrow noise, in place of the usual jammers",
        )
    return made


def _captures_folder(text: str) -> Path:
    for radio in IQ_RADIO, REAL_RADIO:
        if not (Path(text) / radio.file_name).is_file():
            raise argparse.ArgumentTypeError(f"{text} has no file {radio.file_name}")
    return Path(text)
