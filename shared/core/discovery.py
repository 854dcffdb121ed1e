"""Importing every module of a package. Models, jobs, checks, views and commands are declared when they are imported."""

import importlib
import pkgutil
from functools import cache
from types import ModuleType


@cache
def _below(path: tuple[str, ...], name: str) -> list[pkgutil.ModuleInfo]:
    return list(pkgutil.iter_modules(path, f"{name}."))


def import_all(package: ModuleType, *, skip: tuple[str, ...] = ()) -> list[ModuleType]:
    """Import every module below `package`, in name order, and return them."""
    modules = []
    for found in _below(tuple(package.__path__), package.__name__):
        if found.name not in skip:
            modules.append(importlib.import_module(found.name))
            if found.ispkg:
                modules.extend(import_all(modules[-1], skip=skip))
    return modules
