"""A user's files and modules as they were when the work began, in a form that travels with a task.

A worker may run in another folder or on another machine, and may have imported an older copy of a module.
"""

import hashlib
import importlib
import multiprocessing.util
import os
import re
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from nbiot_gym.utils import files

COPIES_PREFIX = "nbiot-gym-copies-"
_THIS_PROCESS = uuid.uuid4().hex
_ONE_AT_A_TIME = threading.RLock()  # the threads of a Dask worker share its modules
_IMPORTED_NAME = re.compile(rb"^\s*(?:from|import)\s+(\w+)", re.MULTILINE)
_NEVER_COPIED = ("nbiot_gym", "__main__", "__mp_main__")

_in_force: list["CodeCopy"] = []  # on a worker, what its imports give now


@cache
def _copies() -> Path:
    folder = tempfile.mkdtemp(prefix=COPIES_PREFIX)
    # Unlike atexit, this runs in a pool's workers too.
    multiprocessing.util.Finalize(None, shutil.rmtree, (folder, True), exitpriority=0)
    return Path(folder)


def _written(contents: Mapping[str, bytes]) -> Path:
    """A folder that holds these files alone, and lasts as long as this process."""
    whole = b"\0".join(os.fsencode(path) + content for path, content in contents.items())
    folder = _copies() / hashlib.sha256(whole).hexdigest()
    for path, content in contents.items():
        if not (folder / path).exists():
            files.write_atomically(folder / path, content)
    return folder


@dataclass(frozen=True)
class FileCopy:
    """A file's name and content."""

    name: str
    content: bytes = field(repr=False)

    @classmethod
    def of(cls, path: files.PathLike, what: str) -> "FileCopy":
        """Read the file now. `what` names it in an error."""
        file = files.existing_file(path, what)
        return cls(file.name, file.read_bytes())

    def local_path(self) -> str:
        """A copy that lasts as long as this process, alone in its folder."""
        return str(_written({self.name: self.content}) / self.name)


@dataclass(frozen=True)
class CodeCopy:
    """The source of a user's modules, which a worker imports as any other.

    Pickling them by value would lose imports inside functions, and fail on a global such as an ONNX session.

    Attributes:
        root: The folder that they were imported from.
        sources: By path within it.
        modules: Their top-level names.
    """

    root: Path
    sources: Mapping[str, bytes] = field(repr=False)
    modules: frozenset[str]
    origin: str = _THIS_PROCESS

    @classmethod
    def of(cls, module: str) -> "CodeCopy | None":
        """This imported module, and the others that come from its folder. None for an installed one."""
        if (root := _root_of(module)) is None:
            return None
        found = {
            name: Path(str(sys.modules[name].__file__))
            for name in list(sys.modules)
            if _root_of(name) == root
        }
        sources: dict[str, bytes] = {}
        modules: set[str] = set()
        while found:
            name, file = found.popitem()
            modules.add(name)
            sources[file.relative_to(root).as_posix()] = source = file.read_bytes()
            # An import inside a function may not have run yet.
            for other in map(bytes.decode, _IMPORTED_NAME.findall(source)):
                if other not in modules and other not in sys.modules and (root / f"{other}.py").is_file():
                    found[other] = root / f"{other}.py"
        return cls(root, sources, frozenset(name.partition(".")[0] for name in modules))

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Within this block, an import of one of these modules gives this source."""
        if self.origin == _THIS_PROCESS:
            yield
            return
        with _ONE_AT_A_TIME:
            if self not in _in_force:
                _in_force[:] = [self, *(other for other in _in_force if not other.modules & self.modules)]
                for name in [name for name in sys.modules if name.partition(".")[0] in self.modules]:
                    del sys.modules[name]
                # The working folder too, which `sources.imported` would otherwise put in front.
                sys.path[:] = dict.fromkeys([str(self._folder()), *sys.path, str(Path.cwd())])
                importlib.invalidate_caches()
            yield

    def _folder(self) -> Path:
        """The user's own, if it is here and unchanged, so that a module finds its data beside `__file__`."""
        own = {self.root / path: source for path, source in self.sources.items()}
        if all(file.is_file() and file.read_bytes() == source for file, source in own.items()):
            return self.root
        return _written(self.sources)


def _root_of(name: str) -> Path | None:
    """The folder that a user's module was imported from; None for any other module."""
    top = name.partition(".")[0]
    if top in _NEVER_COPIED or top in sys.stdlib_module_names:
        return None
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or re.search("(site|dist)-packages", file):
        return None
    parts = Path(file.removesuffix(".py").removesuffix(f"{os.sep}__init__")).parts
    names = tuple(name.split("."))
    return Path(*parts[: -len(names)]) if parts[-len(names) :] == names and Path(file).is_file() else None
