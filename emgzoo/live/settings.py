"""What a live run was started with, beyond its model, source and sinks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from emgzoo.postures.table import PostureSource


@dataclass(frozen=True, eq=False)
class Settings:
    out: Path
    engine: str | None
    adapt: bool
    postures: PostureSource | None
    gestures: Sequence[str] | None
    source_flags: list[str]  # that name the same source on another day
    who: dict[str, str]  # the subject and the session, as far as they were given


def source_flags(source: object, options: dict[str, Any]) -> list[str]:
    flags = ["--source", str(source)]
    for name, value in options.items():
        if name == "session":
            continue
        several = isinstance(value, list | tuple)
        flags += [f"--{name.replace('_', '-')}", *map(str, value if several else [value])]
    return flags
