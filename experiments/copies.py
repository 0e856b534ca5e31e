"""A user's files and modules as they were when the work began, in a form that travels with a task.

A worker may run in another folder or on another machine, and may have imported an older copy of a module.
"""

import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import multiprocessing.util
import os
import re
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from nbiot_gym.utils import files

COPIES_PREFIX = "nbiot-gym-copies-"
_THIS_PROCESS = uuid.uuid4().hex
_ONE_AT_A_TIME = threading.RLock()  # the threads of a Dask worker share its modules
_IMPORTED_NAME = re.compile(rb"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_NEVER_SHIPPED = ("nbiot_gym", "__main__", "__mp_main__")


@cache
def _copies() -> Path:
    folder = tempfile.mkdtemp(prefix=COPIES_PREFIX)
    # Unlike atexit, this runs in a pool's workers too.
    multiprocessing.util.Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
    return Path(folder)


@dataclass(frozen=True)
class ShippedFile:
    """A file's name and content."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def of(cls, path: files.PathLike, what: str) -> "ShippedFile":
        """Read the file now. `what` names it in an error."""
        file = files.existing_file(path, what)
        return cls(file.name, file.read_bytes())

    def local_path(self, beside: "ShippedFile | None" = None) -> str:
        """A copy that lasts as long as this process, alone in its folder or `beside` one other file."""
        together = [self, beside] if beside else [self]
        folder = _copies() / hashlib.sha256(b"".join(file.content for file in together)).hexdigest()
        for file in together:
            if not (folder / file.name).exists():
                files.write_atomically(folder / file.name, file.content)
        return str(folder / self.name)


@dataclass(frozen=True)
class ShippedCode:
    """The path and source of each of a user's modules, by name. Installed packages are not among them."""

    sources: Mapping[str, tuple[str, bytes]] = field(repr=False)
    origin: str = _THIS_PROCESS

    @classmethod
    def of(cls, modules: Iterable[str]) -> "ShippedCode":
        """These imported modules, and the others that come from the same folder."""
        sources: dict[str, tuple[str, bytes]] = {}
        for root in {root for name in modules if (root := _root_of(name))}:
            found = {
                name: Path(str(sys.modules[name].__file__))
                for name in list(sys.modules)
                if _root_of(name) == root
            }
            while found:
                name, file = found.popitem()
                sources[name] = (str(file), file.read_bytes())
                # An import inside a function may not have run yet.
                for other in map(bytes.decode, _IMPORTED_NAME.findall(sources[name][1])):
                    if other not in sources and other not in sys.modules and (root / f"{other}.py").is_file():
                        found[other] = root / f"{other}.py"
        return cls(sources)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Within this block, an import of one of these modules gives the shipped source."""
        if self.origin == _THIS_PROCESS or not self.sources:
            yield
            return
        with _ONE_AT_A_TIME:
            finder = _finder()
            if finder.sources != self.sources:
                for name in [name for name in sys.modules if finder.serves(name)]:
                    del sys.modules[name]
                finder.sources = self.sources
                for name in [name for name in sys.modules if finder.serves(name)]:
                    del sys.modules[name]
            yield


def _root_of(name: str) -> Path | None:
    """The folder that a user's module was imported from; None for any other module."""
    top = name.partition(".")[0]
    if top in _NEVER_SHIPPED or top in sys.stdlib_module_names:
        return None
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or re.search("(site|dist)-packages", file):
        return None
    parts = Path(file.removesuffix(".py").removesuffix(f"{os.sep}__init__")).parts
    names = tuple(name.split("."))
    return Path(*parts[: -len(names)]) if parts[-len(names) :] == names and Path(file).is_file() else None


class _Loader(importlib.abc.SourceLoader):
    def __init__(self, path: str, source: bytes) -> None:
        self._path, self._source = path, source

    def get_filename(self, fullname: str | None = None) -> str:
        return self._path  # so that on a shared disk the module finds its data beside `__file__`

    def get_data(self, path: str) -> bytes:
        return self._source if path == self._path else Path(path).read_bytes()


class _Finder(importlib.abc.MetaPathFinder):
    def __init__(self) -> None:
        self.sources: Mapping[str, tuple[str, bytes]] = {}

    def serves(self, name: str) -> bool:
        return any(f"{own}.".startswith(f"{name}.") for own in self.sources)

    def find_spec(
        self, fullname: str, path: Any, target: Any = None
    ) -> importlib.machinery.ModuleSpec | None:
        if fullname in self.sources:
            return importlib.util.spec_from_loader(fullname, _Loader(*self.sources[fullname]))
        # What remains is a package with no __init__.py.
        return (
            importlib.machinery.ModuleSpec(fullname, None, is_package=True) if self.serves(fullname) else None
        )


@cache
def _finder() -> _Finder:
    finder = _Finder()
    sys.meta_path.insert(0, finder)
    return finder
