"""Numba's cache of machine code, made safe against damaged and stale files.

Numba keeps the code beside the source, or in the user's cache folder if the install is read-only.
It trusts what it finds there, and a damaged file can crash LLVM, which no handler could catch. So
here each file ends in the SHA-256 of the rest, and one that fails this check counts as missing.
"""

import hashlib
import inspect
import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_DIGEST_BYTES = hashlib.sha256().digest_size
# What `_CheckedFiles` overrides or uses. An override of a name that has gone would never be called.
_OVERRIDDEN = "save", "load", "_load_index", "_load_data", "_open_for_write"
_RELIED_ON = *_OVERRIDDEN, "_source_stamp", "_index_path", "_data_path"
_CHANGED = AttributeError, TypeError  # what follows if their arguments change instead


def enable_cache(dispatcher: Any) -> None:
    """Keep a Numba function's machine code on disk, if some folder is writable.

    This rests on Numba's private names. If one has changed, it raises, and `dispatcher` must not be
    used, since its files might go unchecked.
    """
    try:
        dispatcher.enable_caching()
    except (RuntimeError, OSError):
        return
    # Numba would watch the function's own file alone, and miss a change to what it inlines.
    sources = hashlib.sha256()
    for path in sorted(Path(inspect.getfile(dispatcher.py_func)).parent.glob("*.py")):
        with suppress(OSError):  # such as an editor's lock, which is a link to nowhere
            sources.update(path.read_bytes())
    cache = dispatcher._cache
    if missing := [name for name in _RELIED_ON if not hasattr(cache._cache_file, name)]:
        raise AttributeError(f"Numba's cache no longer has {', '.join(missing)}")
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, sources.digest())


class _CheckedFiles(IndexDataCacheFile):
    """One function's index (.nbi), and its machine code (.nbc) for each signature."""

    def save(self, key: Any, data: Any) -> None:
        # The code carries its key, as a rebuilt index may point at a file that it did not write.
        with suppress(*_CHANGED):
            super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        entry = None
        with suppress(*_CHANGED):
            entry = super().load(key)
        return entry[2] if entry and entry[:2] == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        contents = io.BytesIO()
        yield contents
        # A full disk costs only a compilation next time. Numba's reader ignores the digest.
        with suppress(OSError), super()._open_for_write(filepath) as file:
            file.write(contents.getvalue() + hashlib.sha256(contents.getvalue()).digest())


def _is_intact(path: str) -> bool:
    try:
        contents = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(contents[:-_DIGEST_BYTES]).digest() == contents[-_DIGEST_BYTES:]
