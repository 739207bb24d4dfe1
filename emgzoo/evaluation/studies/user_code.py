"""The user's own code that a study names: importing it, and noticing when it has been edited."""

import ast
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module, invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from torch import nn

from emgzoo.data.cache.store import digest
from emgzoo.errors import EmgzooError
from emgzoo.models.registry import find_architecture, is_registered, register_architecture
from emgzoo.training.recipe import parsed_section

# Results have never depended on the versions of these.
_LIBRARIES = {
    *("emgzoo", "torch", "torchmetrics", "lightning", "pytorch_lightning", "lightning_fabric"),
    *("numpy", "scipy", "sklearn", "wandb", *sys.stdlib_module_names),
} - {"__main__"}
_DOTTED = re.compile(r"[^\W\d]\w*([.:][^\W\d]\w*)+")


def _package(module: str) -> str:
    return module.partition(".")[0]


@contextmanager
def importable(*folders: Path) -> Iterator[None]:
    """Find modules in these too, and forget them afterwards, so that an edit takes effect."""
    places = [str(folder.absolute()) for folder in folders]
    before = sys.modules.keys() | _LIBRARIES
    sys.path += places  # last, so that a stray file cannot stand in for a library
    invalidate_caches()
    try:
        yield
    finally:
        for place in places:
            del sys.path[len(sys.path) - 1 - sys.path[::-1].index(place)]
        new = sys.modules.keys() - before
        for package in set(map(_package, new)) - before:
            modules = [name for name in new if _package(name) == package]
            files = [Path(getattr(sys.modules[name], "__file__", None) or "") for name in modules]
            homes = [Path(place, name) for place in places for name in (package, f"{package}.py")]
            if any(file.is_relative_to(home) for file in files for home in homes):
                for name in modules:
                    del sys.modules[name]
                parsed_section.cache_clear()  # which holds the defaults of their classes


def model_class(path: object, required: bool = False) -> type | None:
    """The class that a name or a dotted path stands for. Whatever builds it explains a None.

    It is registered, since what an unregistered subclass saves would be scored as its parent.
    """
    if path is None:
        return None
    module, _, name = str(path).rpartition(".")
    try:
        found = getattr(import_module(module), name) if module else find_architecture(name)
    except Exception as error:  # the user's module can fail in any way
        if not required:
            return None
        raise EmgzooError(
            f"{path} cannot be imported ({type(error).__name__}: {error}); check its spelling, "
            "and that its module runs and is beside the study or on PYTHONPATH"
        ) from error
    if not isinstance(found, type):
        return None
    if issubclass(found, nn.Module) and not is_registered(found):
        with suppress(EmgzooError):  # saving then warns
            register_architecture(found)
    return found


def _dotted_paths(value: Any) -> Iterator[str]:
    if isinstance(value, str) and _DOTTED.fullmatch(value):
        yield value.replace(":", ".")
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _dotted_paths(item)


def _modules_along(path: str) -> Iterator[ModuleSpec]:
    """The packages and the module that a dotted path leads through. None of them is run."""
    package, *rest = path.split(".")
    spec = None
    with suppress(ImportError, ValueError):
        spec = None if package in _LIBRARIES else find_spec(package)
    while spec:
        yield spec
        if not (rest and spec.submodule_search_locations):
            return
        folders, name = list(spec.submodule_search_locations), f"{spec.name}.{rest.pop(0)}"
        spec = PathFinder.find_spec(name.rpartition(".")[2], folders)
        if spec:
            spec.name = name


def _is_installed(file: Path) -> bool:
    places = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
    return any(map(file.is_relative_to, places))


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def _read(file: Path, package: str) -> tuple[str, list[str]]:
    """A module's code without its comments and layout, and what it imports."""
    content = file.read_bytes()
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # or it is compiled
        return content.hex(), []
    return ast.unparse(tree), list(_imports(tree, package))


def _sources(paths: set[str]) -> dict[str, str]:
    """Of the packages that are named, and of all that they import and that is not installed."""
    named, sources, left = set(map(_package, paths)), {}, list(paths)
    while left:
        for spec in _modules_along(left.pop()):
            file = Path(spec.origin or "")
            is_own = _package(spec.name) in named or not _is_installed(file)
            if is_own and spec.name not in sources and file.is_file():
                sources[spec.name], imported = _read(file, spec.parent or "")
                left += imported
    return sources


def code_key(settings: dict[str, Any], *architectures: str | None) -> str:
    """Changes with the user's code that these settings lead to. It is empty if there is none."""
    sections = [settings.get(name) for name in ("model", "trainer", "finetune")]
    sections += [settings["data"].get(name) for name in ("class_path", "augment", "episodes")]
    paths = set(_dotted_paths(sections))
    model = settings.get("model")
    named = [model.get("class_path") if isinstance(model, dict) else None, *architectures]
    classes = [found for name in named if (found := model_class(name))]
    bases = [b for c in classes for b in c.__mro__ if _package(b.__module__) not in _LIBRARIES]
    sources = _sources(paths | {base.__module__ for base in bases})
    for base in bases:
        script = Path(getattr(sys.modules.get(base.__module__), "__file__", None) or "")
        if base.__module__ not in sources and script.is_file():
            sources[base.__module__] = _read(script, "")[0]
        elif base.__module__ not in sources:
            raise EmgzooError(
                f"{base.__name__} is not in a file, so the study cannot tell when it is edited; "
                "move it to a module beside the study's file"
            )
    return digest(sources) if sources else ""
