"""A recording that has been found but not yet read."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from emgzoo.readers.options import ReadOptions
from emgzoo.storage.limits import check_limit, check_memory

if TYPE_CHECKING:
    from emgzoo.recording import Recording


@dataclass(frozen=True)
class Source:
    """One file, zip member or tar archive. Its details are those that names alone give."""

    name: str
    files: tuple[Path, ...]  # every file on disk that the result depends on
    member: str | None
    format: str
    subject: str | None
    session: str | None
    exercise: int | None
    options: ReadOptions
    load: Callable[[], list["Recording"]] = field(repr=False, compare=False)
    picks: tuple[str, ...] = ()  # as its Entry has them


def load_each(sources: Iterable[Source], where: str, as_one: bool = False) -> list["Recording"]:
    """Files that each fit in memory may not fit together. `as_one` holds them to one's limit."""
    recordings, held = [], 0
    for source in sources:
        loaded = source.load()
        size = sum(getattr(field, "nbytes", 0) for each in loaded for field in vars(each).values())
        recordings += loaded
        held += size
        check_memory(held, where)
        if as_one:
            check_limit("recording_bytes", held, where)
    return recordings
