"""Features announce themselves on import: models, jobs, checks, views and commands."""

import importlib
import pkgutil
from types import ModuleType


def import_all(package: ModuleType, *, skip: tuple[str, ...] = ()) -> list[ModuleType]:
    """Import every module below `package`, in name order, and return them."""
    modules = []
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        if found.name not in skip:
            modules.append(importlib.import_module(found.name))
            if found.ispkg:
                modules.extend(import_all(modules[-1], skip=skip))
    return modules
