"""Check a recipe's keys and values against the classes that they are for.

The parser would refuse the same mistakes, but with a dump of every type that it tried.
"""

import inspect
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, get_args, get_origin

from emgzoo.errors import EmgzooError, unknown

# What other tools call our keys.
_ALIASES = {
    "lr": "learning_rate",
    "wd": "weight_decay",
    "bs": "batch_size",
    "epochs": "max_epochs",
    "steps": "max_steps",
    "gpus": "devices",
    "workers": "num_workers",
    "seed": "seed_everything",
}
_PLAIN: dict[Any, tuple[tuple[type, ...], str, str]] = {
    bool: ((bool,), "true or false", "true or false"),
    int: ((int,), "a whole number", "whole numbers"),
    float: ((int, float), "a number", "numbers"),
    str: ((str,), "text", "names"),
    Path: ((str,), "a path", "paths"),
}
_LISTS = (list, tuple, Sequence)


def parameters_of(owner: type) -> dict[str, inspect.Parameter]:
    """The named arguments of a class, with those that it passes on to its bases."""
    return {
        name: argument
        for base in reversed(owner.__mro__[:-1])
        for name, argument in list(inspect.signature(base.__init__).parameters.items())[1:]  # type: ignore[misc]
        if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
    }


def arguments_of(owner: type) -> dict[str, Any]:
    return {name: argument.annotation for name, argument in parameters_of(owner).items()}


def _choices(annotation: Any) -> tuple[Any, ...]:
    is_union = get_origin(annotation) in (types.UnionType, typing.Union)
    return get_args(annotation) if is_union else (annotation,)


def _nested_class(annotation: Any) -> Any:
    return next((choice for choice in _choices(annotation) if is_dataclass(choice)), None)


def _fits(value: Any, annotation: Any) -> bool:
    """A type that is not plain is left to the parser, and counts as fitting."""

    def fits(choice: Any) -> bool:
        if choice is types.NoneType:
            return value is None
        if choice in _PLAIN:
            return isinstance(value, _PLAIN[choice][0]) and isinstance(value, bool) == (
                choice is bool
            )
        if get_origin(choice) in _LISTS:
            return isinstance(value, list | tuple) and all(
                _fits(v, get_args(choice)[0]) for v in value
            )
        if get_origin(choice) is typing.Literal:
            return value in get_args(choice)
        is_settings = get_origin(choice) in (dict, Mapping) or is_dataclass(choice)
        return isinstance(value, dict) or not is_settings

    return any(map(fits, _choices(annotation)))


def _in_words(annotation: Any) -> Iterator[str]:
    for choice in _choices(annotation):
        if choice in _PLAIN:
            yield _PLAIN[choice][1]
        elif get_origin(choice) in _LISTS:
            items = [_PLAIN[item][2] for item in _choices(get_args(choice)[0]) if item in _PLAIN]
            yield f"a list of {' or '.join(items) or 'settings'}"
        elif get_origin(choice) is typing.Literal:
            yield from map(str, get_args(choice))
        elif choice is not types.NoneType:
            yield "'key: value' lines"


def unknown_key(key: str, known: Sequence[str], elsewhere: Sequence[str] = ()) -> EmgzooError:
    """Also suggests a key that other tools call otherwise, or one that is in another section."""
    name = key.rpartition(".")[2]
    for choice in (*known, *elsewhere):
        if choice.rpartition(".")[2] in (name, _ALIASES.get(name)):
            return EmgzooError(f"unknown key '{key}'; did you mean '{choice}'?")
    return unknown("key", key, known, listed="." not in key)


def with_lists(
    section: str, settings: dict[str, Any], owner: type, elsewhere: Sequence[str] = ()
) -> dict[str, Any]:
    """The settings with a lone value made a list where only a list will do. Keys must be known."""
    known, result = arguments_of(owner), {}
    for key, value in settings.items():
        if key not in known:
            raise unknown_key(
                f"{section}.{key}", sorted(f"{section}.{n}" for n in known), elsewhere
            )
        if isinstance(value, dict) and (nested := _nested_class(known[key])):
            value = (
                value if "class_path" in value else with_lists(f"{section}.{key}", value, nested)
            )
        elif value is not None and not _fits(value, known[key]):
            is_written_list = isinstance(value, str) and value.startswith("[")
            value = [value] if _fits([value], known[key]) and not is_written_list else value
        result[key] = value
    return result


def misfits(section: str, settings: dict[str, Any], known: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each value that is not of its key's type."""
    for key, value in settings.items():
        name, annotation = f"{section}.{key}".lstrip("."), known.get(key, Any)
        if isinstance(value, dict) and (nested := _nested_class(annotation)):
            yield from misfits(name, value, arguments_of(nested))
        elif not _fits(value, annotation):
            *others, last = dict.fromkeys(_in_words(annotation))
            yield f"{name} is {value!r}; give {', '.join(others)}{', or ' * bool(others)}{last}"
