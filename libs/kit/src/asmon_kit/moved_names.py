"""Keeps a package's released names importable after their modules have moved.

Each package lists them in its `_released`, which is imported only when an old name is asked for:

- `MOVED` gives each old module's new home.
- `ELSEWHERE` gives, for some old modules, the names that went to another home or were renamed, as `module:name`.
"""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any


def keep_released_names(package: str) -> None:
    """Call it in the package's `__init__`. A module that exists is always found first."""
    sys.meta_path.append(_Finder(package))


class _Finder(MetaPathFinder):
    def __init__(self, package: str) -> None:
        self._package = package

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != self._package or old.startswith("_"):
            return None
        table = import_module(f"{package}._released")
        if old in table.MOVED:
            return ModuleSpec(name, _Loader(package, table.MOVED[old], table.ELSEWHERE.get(old, {})))
        is_old_folder = any(module.startswith(f"{old}.") for module in table.MOVED)
        return ModuleSpec(name, None, is_package=True) if is_old_folder else None


class _Loader(Loader):
    """Makes a module that reads and writes each name at its present home."""

    def __init__(self, package: str, home: str, elsewhere: Mapping[str, str]) -> None:
        self._package, self._home, self._elsewhere = package, home, elsewhere

    def _module(self, name: str) -> ModuleType:
        return import_module(name if name.startswith("asmon_") else f"{self._package}.{name}")

    def _place(self, name: str) -> tuple[ModuleType, str]:
        module, _, new_name = self._elsewhere.get(name, self._home).partition(":")
        return self._module(module), new_name or name

    def exec_module(self, module: ModuleType) -> None:
        place, home = self._place, self._module(self._home)
        public = sorted(name for name in {*vars(home), *self._elsewhere} if not name.startswith("_"))
        vars(module).update(__all__=public, __doc__=home.__doc__)

        class MovedModule(ModuleType):
            def __getattr__(self, name: str) -> Any:
                return getattr(*place(name))

            def __setattr__(self, name: str, value: Any) -> None:
                setattr(*place(name), value)

            def __delattr__(self, name: str) -> None:
                delattr(*place(name))

            def __dir__(self) -> list[str]:
                return public

        module.__class__ = MovedModule

    def get_code(self, name: str) -> CodeType:
        """`python -m` asks for this."""
        home = self._module(self._home).__file__ or ""
        return compile(Path(home).read_bytes(), home, "exec")
