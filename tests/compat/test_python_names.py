"""Every public Python name of each release still imports, and still takes the arguments that it took."""

import dataclasses
import inspect
import sys
from importlib import import_module
from unittest.mock import patch

import griffe
import pytest

from tests.compat import RELEASES, unpack_source
from tests.support.commands import shell

BY_PLACE = ("positional-only", "positional or keyword")


def broken_arguments(old, new):
    """Yield what would stop a call that the release's function took."""
    now = inspect.signature(new).parameters
    named = {name: each for name, each in now.items() if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
    then = [each for each in old.parameters if each.name not in ("self", "cls") and "variadic" not in each.kind.value]
    places = [name for name in named if name not in ("self", "cls")]
    for place, each in enumerate(then):
        if each.name not in named or (each.kind.value in BY_PLACE and places.index(each.name) != place):
            yield f"{old.path} has lost or moved its argument {each.name}"
    optional_or_new = set(places) - {each.name for each in then if each.default is None}
    yield from (
        f"{old.path} now needs {name}" for name in optional_or_new if named[name].default is inspect.Parameter.empty
    )


def broken_members(old, new):
    fields = {each.name for each in dataclasses.fields(new)} if dataclasses.is_dataclass(new) else set()
    fields |= set(getattr(new, "model_fields", ()))
    for name, member in old.members.items():
        is_set_by_init = (
            old.is_class and member.is_attribute and member.labels == {"instance-attribute"}
            if not member.is_alias
            else False
        )
        if member.is_alias or member.is_module or (name.startswith("_") and name != "__init__") or name in fields:
            continue
        if member.is_attribute and member.value is None and not hasattr(new, name):
            continue  # It is only declared.
        if is_set_by_init and not hasattr(new, name):
            sources = "".join(inspect.getsource(each) for each in new.__mro__ if each.__module__.startswith("asmon"))
            yield from [f"{member.path} is gone"] * (f"self.{name}" not in sources and f"{name}:" not in sources)
        elif not hasattr(new, name):
            yield f"{member.path} is gone"
        elif member.is_class:
            yield from broken_members(member, getattr(new, name))
        elif member.is_function and member.lineno and callable(getattr(new, name)):
            yield from broken_arguments(member, getattr(new, name))


def modules_in(package):
    yield package
    for module in package.modules.values():
        if not module.is_alias and module.name not in ("alembic", "fork_server"):
            yield from modules_in(module)


@pytest.mark.parametrize("version", RELEASES)
def test_a_releases_names_keep_working(version, tmp_path):
    folders = [package for source in unpack_source(version, tmp_path) for package in source.glob("asmon_*")]
    packages = [
        griffe.load(each.name, search_paths=[each.parent], allow_inspection=False, try_relative_path=False)
        for each in folders
    ]
    modules = [module for package in packages for module in modules_in(package)]
    assert len(modules) > 100 and all(
        module.filepath.is_relative_to(tmp_path) for module in modules if module.name == "__main__"
    )
    broken = [each for module in modules for each in broken_members(module, import_module(module.path))]
    assert not broken, "\n".join(broken)


def test_an_old_name_is_the_new_object_and_can_be_patched():
    from asmon_kit import money as old
    from asmon_kit.market import money as new
    from asmon_kit.money import php

    assert php is new.php and "php" in dir(old)
    with patch("asmon_kit.money.php", "a stand-in"):
        assert new.php == "a stand-in"
    assert new.php is php
    with pytest.raises(ModuleNotFoundError):
        import_module("asmon_kit.never_released")


def test_a_moved_module_still_runs_by_its_old_name():
    assert "Usage" not in shell(sys.executable, "-m", "asmon_kit.money").stderr
