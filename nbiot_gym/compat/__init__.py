"""All that keeps programs written for an earlier release working. Only the package's start imports it.

`paths` lists the modules that have moved, and `names` the names that have left a module or a class. The other
files hold the old calls that no present function can stand in for. They load only when a program asks for one.
"""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

from nbiot_gym.compat.names import RENAMED
from nbiot_gym.compat.paths import MOVED

_ROOT = "nbiot_gym."
_AMENDED = {*RENAMED, *(old.rpartition(".")[0] for old in MOVED)}


def install() -> None:
    """Serve the old paths. The finder goes first, since the others would load a moved package's files twice."""
    sys.meta_path.insert(0, _Finder())


def _old_attribute(module: str, name: str, fallback: Callable[[str], Any] | None) -> Any:
    """A module's `__getattr__`: a name that has left it, or a moved module, as in `nbiot_gym.phy.crc`."""
    if home := RENAMED.get(module.removeprefix(_ROOT), {}).get(name):
        return resolve_name(_ROOT + home)
    if f"{module}.{name}".removeprefix(_ROOT) in MOVED:
        return import_module(f"{module}.{name}")
    if fallback:
        return fallback(name)
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith(_ROOT):
            return None
        name = fullname.removeprefix(_ROOT)
        if name in MOVED:
            return ModuleSpec(fullname, _MovedLoader())
        spec = PathFinder.find_spec(fullname, path) if name in _AMENDED else None
        if spec and spec.origin:
            spec.loader = _AmendingLoader(fullname, spec.origin)
        return spec


class _MovedLoader(Loader):
    def exec_module(self, module: ModuleType) -> None:
        homes = MOVED[module.__name__.removeprefix(_ROOT)]
        if isinstance(homes, str):
            sys.modules[module.__name__] = import_module(_ROOT + homes)  # what `import` hands back
            return
        for home in reversed(homes):  # a module that was split: gather its names, the first home's last
            names = vars(import_module(_ROOT + home))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})


class _AmendingLoader(SourceFileLoader):
    """Loads a present module, and gives it and its classes the names that they have lost."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        own = vars(module)
        own["__getattr__"] = partial(_old_attribute, module.__name__, fallback=own.get("__getattr__"))
        for name, home in RENAMED.get(module.__name__.removeprefix(_ROOT), {}).items():
            owner, _, member = name.rpartition(".")
            if owner:
                setattr(own[owner], member, resolve_name(_ROOT + home))
