"""Recognise the runs and study results that were stored while YAML made numbers of ids.

Some of those numbers still named the right person, such as 1 for 01. What was stored under them
counts, unless the data has ids that look alike.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from emgzoo.data.datamodule import RecordingsDataModule
from emgzoo.readers import Source

_BY_YAML = re.compile(r"0+[0-7]")  # 08 stayed text, and 010 became another person, 8
_BY_RECIPE_PARSER = re.compile(r"[0-9]+")
_FRACTION = re.compile(r"(0|[1-9][0-9]*)\.([0-9]*[1-9]|0)")


def _retyped(value: Any, whole: re.Pattern[str]) -> Any:
    if isinstance(value, dict):
        return {key: _retyped(item, whole) for key, item in value.items()}
    if isinstance(value, list):
        return [_retyped(item, whole) for item in value]
    if isinstance(value, str) and whole.fullmatch(value):
        return int(value)
    if isinstance(value, str) and _FRACTION.fullmatch(value):
        return float(value)
    return value


def as_yaml_read(settings: Any) -> Any:
    return _retyped(settings, _BY_YAML)


def as_recipes_stored(settings: Any) -> Any:
    return _retyped(settings, _BY_RECIPE_PARSER)


def _as_labelled_then(source: Source) -> Source:
    for option in ("subject", "session"):
        if (label := getattr(source.options, option)) is not None:
            then: dict[str, Any] = {option: str(as_yaml_read(label))}
            own = then if getattr(source, option) == label else {}
            source = replace(source, options=replace(source.options, **then), **own)
    return source


def retyped_content_key(data: RecordingsDataModule, sources: Sequence[Source]) -> str | None:
    """The key that `data.sources()` then had. None if a number could stand for two of its ids."""
    if any(ids.has_look_alikes for ids in data.offered_ids.values()):
        return None
    return data.content_key([_as_labelled_then(source) for source in sources])
