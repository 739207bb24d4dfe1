"""A recording that has been found but not yet read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from emgzoo.readers.options import ReadOptions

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
    _loader: Callable[[], list["Recording"]] = field(repr=False, compare=False)

    def load(self) -> list["Recording"]:
        return self._loader()
