"""Names of a package that are imported on first use, which keeps `import emgzoo` fast."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, modules: Mapping[str, str], packages: tuple[str, ...] = ()
) -> Callable[[str], Any]:
    """A module's `__getattr__`. `modules` says where below the package each name is defined."""

    def find(name: str) -> Any:
        if name in packages:
            return import_module(f"{package}.{name}")
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find
