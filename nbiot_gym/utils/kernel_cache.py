"""Where numba caches the kernels: in a folder that is named by a digest of their sources.

numba watches a kernel's own file alone, and would miss an edit to a function or a constant that it uses. And if
a write fails half way, its index can name the kernel of an older source. A folder here never holds one.
"""

import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]


def _digest(*layers: str) -> str:
    """Of the package's own files, and those of the layers that a checkout keeps beside it and links to.

    Their times count too, so that undoing an edit cannot revive what a process compiled while it stood.
    """
    digest = hashlib.sha256()
    beside = [
        _PACKAGE / layer if (_PACKAGE / layer).is_dir() else _PACKAGE.parent / layer for layer in layers
    ]
    for folder in (_PACKAGE, *beside):
        for file in sorted(folder.rglob("[!.]*.py")):
            digest.update(file.read_bytes() + b"%d" % file.stat().st_mtime)
    return digest.hexdigest()[:16]


# Two, so that work on an agent does not compile the simulator again.
_DIGESTS = {"simulator": _digest("luts"), "agents": _digest("luts", "agents")}


@cache
def _folder(part: str) -> Path | None:
    """In the first place that is writable. The folders that this install made for older sources are removed."""
    install = hashlib.sha256(os.fsencode(_PACKAGE) + numba.__version__.encode()).hexdigest()[:8]
    users = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "nbiot-gym")
    for place in filter(None, (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", users)):
        try:
            folder = Path(place, f"{part}-{install}-{_DIGESTS[part]}").expanduser().absolute()
            is_new = not folder.exists()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (OSError, RuntimeError):  # the second is for a user with no home
            continue
        if is_new:
            for older in set(folder.parent.glob(f"{part}-{install}-*")) - {folder}:
                shutil.rmtree(older, ignore_errors=True)
            if sys.stderr and sys.stderr.isatty():
                print(f"nbiot-gym compiles its {part} on first use. Later starts skip this.", file=sys.stderr)
        return folder
    warn_uncached("no folder is writable")
    return None


def cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.njit` with our cache. None if there is none, or for a function whose sources no digest covers."""
    package, layer, *_ = f"{function.__module__}.".split(".")
    if package != "nbiot_gym" or layer == "experiments" or numba.config.DISABLE_JIT:
        return None
    folder = _folder("agents" if layer == "agents" else "simulator")
    if folder is None:
        return None
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # numba can write nowhere
        return None
    finally:
        numba.config.CACHE_DIR = usual
    # Where numba cannot use the folder, it turns to one of its own.
    return compiled if Path(compiled.stats.cache_path).is_relative_to(folder) else None


@cache
def warn_uncached(cause: str) -> None:
    """Once for each cause."""
    warnings.warn(
        f"Kernels cannot be cached ({cause}), so each start compiles them anew. "
        "Set NUMBA_CACHE_DIR to a writable folder with free space.",
        stacklevel=1,
    )
