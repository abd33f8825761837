"""Warnings for a part of a capture that is neither read nor refused."""

from lut_hw.errors import warn


def warn_unread(source: object, fault: str, cure: str) -> None:
    """`fault` continues a sentence that begins with the source, and ends with what is not read."""
    warn(f"{source} {fault}, which lut-hw leaves out. {cure}")


def warn_cut(source: object, spare: int, size: int, place: str) -> None:
    """Warn of any `spare` bytes at the end, which begin a sample or record of `size` bytes."""
    if spare:
        cure = "If it was not cut short, check its format."
        warn_unread(source, f"ends {spare:,} of {size:,} bytes into {place}", cure)


def whole_records(source: object, length: int, size: int, record: str = "sample") -> int:
    """How many records of `size` bytes there are in `length`, with a warning of any rest."""
    count, spare = divmod(length, size)
    warn_cut(source, spare, size, f"{record} {count:,}")
    return count
