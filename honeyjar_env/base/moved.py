"""Keeps the module paths and the names of earlier releases working."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

_PACKAGE = "honeyjar_env."
# Only tables, so this loads no retired code.
_OLD = importlib.import_module(_PACKAGE + "retired.names")
Kind = TypeVar("Kind", bound=type)


class _Forwarder(MetaPathFinder, Loader):
    """An import hook that resolves an old module path to the modules that replaced it."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_old = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in _OLD.MOVED
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        paths = _OLD.MOVED[module.__name__.removeprefix(_PACKAGE)].split()
        homes = [importlib.import_module(_PACKAGE + path) for path in paths]
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]
            return

        def attribute(name: str) -> Any:
            for home in homes:
                if not name.startswith("__") and hasattr(home, name):
                    return getattr(home, name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        for home in reversed(homes):  # for `import *`
            vars(module).update(item for item in vars(home).items() if item[0][:2] != "__")
        vars(module)["__getattr__"] = attribute


def keep_old_paths(module: str) -> None:
    """Make the submodules and names that have moved out of `module` importable from it."""
    path = module.removeprefix(_PACKAGE)

    def attribute(name: str) -> Any:
        if f"{path}.{name}" in _OLD.MOVED:
            return importlib.import_module(f"{module}.{name}")
        if f"{path}:{name}" in _OLD.RENAMED:
            home, new_name = _OLD.RENAMED[f"{path}:{name}"].split(":")
            return getattr(importlib.import_module(_PACKAGE + home), new_name)
        if f"{path}:{name}" in _OLD.ONLY_IN_PICKLES:
            from honeyjar_env.base.pickles import foreign_pickle  # which imports this module

            raise foreign_pickle(type(name, (), {}))
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    vars(sys.modules[module])["__getattr__"] = attribute


def with_retired_members(kind: Kind) -> Kind:
    """Add its `RETIRED_MEMBERS` to a class. Their code is imported on first use."""

    def forward(name: str) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            for path in ("retired.tracker_members", "retired.members"):
                retired = importlib.import_module(_PACKAGE + path)
                if members := getattr(retired, kind.__name__ + "Members", None):
                    return getattr(members, name)(*arguments, **options)
            raise AttributeError(name)

        return call

    methods, properties = _OLD.RETIRED_MEMBERS[kind.__name__]
    for name in methods.split():
        setattr(kind, name, forward(name))
    for name in properties.split():
        setattr(kind, name, property(forward(name)))
    return kind


sys.meta_path.append(_Forwarder())
keep_old_paths(__name__)
