"""Compiling inner loops with Numba, only when one is first called.

Importing Numba takes about half a second, which `--help` and small dense tables never pay. Each
loop is compiled once for an install: `numba_cache` keeps its machine code.
"""

import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_COMPILING = threading.Lock()
_COUNTS_REFERENCES = "_nrt"  # a private option of Numba's


def compiled(
    signature: str | None, allocates: bool = True
) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Decorate a loop. It may call `inlined` functions of its own folder, and no other of ours.

    `signature` is in Numba's notation. With None, the loop is compiled for the types of each call.
    A loop that makes no arrays may clear `allocates`, which spares it reference counting.

    The loop releases the interpreter's lock, so `thread_map` can run it on several cores. It does
    not check its indices. Its sums keep their order, so their results do not depend on how wide
    the processor's vectors are.
    """

    def decorate(loop: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @wraps(loop)
        def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            with _COMPILING:
                machine_code = _machine_code(loop, signature, allocates)
            return machine_code(*arguments, **keywords)

        return run

    return decorate


def inlined(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Decorate a function that a `compiled` loop calls. This imports Numba at once."""
    import numba

    return numba.njit(inline="always")(function)


@cache
def _machine_code(
    loop: Callable[..., Any], signature: str | None, allocates: bool
) -> Callable[..., Any]:
    import numba

    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    plain: Any = numba.njit(**options)(loop)
    if plain is loop:  # as it is under NUMBA_DISABLE_JIT
        return loop
    try:
        from lut_hw.estimators.numba_cache import enable_cache

        if not allocates and hasattr(plain.targetdescr.options, _COUNTS_REFERENCES):
            options[_COUNTS_REFERENCES] = False
        tuned: Any = numba.njit(**options)(loop)
        enable_cache(tuned)
        return _fixed(tuned, signature)
    except Exception:
        # Any release of Numba may change its cache or that option, and both of them only save
        # time. If the loop itself is at fault, the same error comes again here.
        return _fixed(plain, signature)


def _fixed(dispatcher: Any, signature: str | None) -> Callable[..., Any]:
    """Compile for this signature, if there is one, and for no other."""
    if signature:
        dispatcher.compile(signature)
        dispatcher.disable_compile()
    return dispatcher
