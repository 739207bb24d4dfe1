"""Architecture names, known without importing torch: each is a module of `emgzoo/models`."""

import pkgutil
from importlib import import_module
from pathlib import Path
from typing import Any

from emgzoo.errors import unknown


def list_architectures() -> list[str]:
    """The names of everything a recipe can train."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent / "models")])
    return sorted(module.name.replace("_", "-") for module in modules if module.name != "core")


def architecture_class(name: object) -> Any:
    """The one model class that the file of this name defines."""
    if not isinstance(name, str) or name not in list_architectures():
        raise unknown("architecture", name, list_architectures())
    module = import_module(f"emgzoo.models.{name.replace('-', '_')}")
    return next(v for v in vars(module).values() if getattr(v, "architecture", None) == name)
