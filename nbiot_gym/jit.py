"""How kernels are compiled: once, cached on disk, free of the GIL, and with IEEE arithmetic.

Without fast-math, a kernel gives the same bits on every processor. Kernels allocate nothing, which lets
numba drop reference counting from their inner loops: callers pass in the scratch space.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

F = TypeVar("F", bound=Callable[..., Any])

Record = Any  # One element of a structured array, which numba lets a kernel read by attribute.

_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@cache
def _sources_digest() -> str:
    """Covers every module that takes part in a kernel."""
    sources = (file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py")))
    marks = (b"nbiot_gym.jit", b"numba", b"kernels")
    return hashlib.sha256(b"".join(text for text in sources if any(m in text for m in marks))).hexdigest()


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache watches a kernel's own file alone, and would miss an edit to a kernel that it calls."""

    def _index_key(self, signature: object, codegen: object) -> object:
        return super()._index_key(signature, codegen), _sources_digest()


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:
        import warnings

        warnings.warn("No folder is writable, so kernels compile anew: set NUMBA_CACHE_DIR.", stacklevel=1)
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a function into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, **_OPTIONS)(function))
