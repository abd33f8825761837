"""The errors that commands turn into exit statuses. Each message names the cause and the cure."""

import errno
import importlib.util
import json
import shlex
import sys
import warnings
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname


class LutHwError(Exception):
    """A check or a tool failed: exit status 1. `details` join the message in `--json` output."""

    exit_status = 1

    def __init__(self, message: str, **details: Any) -> None:
        super().__init__(message)
        self.details = details


class InputError(LutHwError):
    """Bad input: exit status 2."""

    exit_status = 2


class LutHwWarning(UserWarning):
    """Something the user should know about a result that was still produced."""


def explained(error: OSError, path: object = None) -> str:
    """The message for a failure of the system. `path` is named if the error names no file."""
    place = f"{name}: " if (name := error.filename or path) else ""
    cure = "Check the path, its permissions and the free disk space."
    if error.errno == errno.EFBIG:
        cure = "Raise the limit on a file's size (ulimit -f), or use another file system."
    return f"{place}{error.strerror or error}. {cure}"


def warn(message: str) -> None:
    warnings.warn(message, LutHwWarning, stacklevel=2)


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Fail with the command that installs `extra` unless `module` can be imported."""
    if importlib.util.find_spec(module) is None:
        raise LutHwError(
            f"{purpose} needs the '{extra}' extra, which is not installed. "
            f"Install it with: {install_command(extra)}"
        )


def install_command(extra: str) -> str:
    """The pip command that adds an extra to this very installation."""
    try:
        origin = json.loads(metadata.distribution("lut-hw").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    url = urlsplit(origin.get("url", ""))
    editable = ["-e"] if origin.get("dir_info", {}).get("editable") else []
    # An installed lut-hw satisfies its own name, so pip then fetches only the extra's packages.
    target = url2pathname(url.path) if editable else "lut-hw"
    return shlex.join([sys.executable, "-m", "pip", "install", *editable, f"{target}[{extra}]"])
